"""Running one Beam graph over planned files, and bringing its results back."""

import secrets
from typing import Any

import apache_beam as beam

from entrobeam.pipelines.jobs.execution.file_events import FileEvents
from entrobeam.pipelines.jobs.execution.progress import progress_bar
from entrobeam.pipelines.jobs.execution.runners import run_to_end
from entrobeam.pipelines.jobs.execution.scratch import Scratch
from entrobeam.pipelines.notes import say
from entrobeam.pipelines.stores.ranges import downloads_of_runs
from entrobeam.sketches import native
from entrobeam.sketches.errors import EntrobeamError

_RESULTS_PER_FILE = 10_000
_LONG_RUN = 1 << 29  # bytes of input, from which the compiled kernel would save seconds


def collect(events: FileEvents, results: beam.PCollection) -> dict[Any, Any]:
    """Runs the pipeline of `events`, and gives the (key, value) pairs in `results`.

    The graph has one leaf, so that any runner can run it.
    """
    if events.size >= _LONG_RUN and (advice := native.advice()):
        say(advice)
    scratch = events.scratch
    prefix = f"results-{secrets.token_hex(4)}-"
    _ = results | "Collect" >> beam.ParDo(_CollectFn(scratch, prefix))
    if events.passes == 1:  # No download need be kept for a second pass.
        downloads_of_runs[scratch.folder].room = 0
    try:
        with progress_bar(scratch.folder, events.passes * events.size):
            run_to_end(events.pipeline, events.job.beam_args)
    except Exception as error:
        raise next(scratch.values("failure"), None) or explain(error) from error
    return {key: value for part in scratch.values(prefix) for key, value in part}


def explain(error: BaseException) -> EntrobeamError:
    """One of our errors, wherever the runner has wrapped it; else the runner's last word."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, EntrobeamError):
        cause = cause.__cause__ or cause.__context__
    if cause is not None:
        return type(cause)(str(cause).partition(" [while running")[0])
    last_line = (str(error).strip().splitlines() or [type(error).__name__])[-1]
    return EntrobeamError(f"the run failed: {last_line}; --verbose shows the runner's log")


class _CollectFn(beam.DoFn):
    """A retried bundle writes its results again; they are keyed, so they still count once."""

    def __init__(self, scratch: Scratch, prefix: str) -> None:
        self.scratch, self.prefix = scratch, prefix

    def start_bundle(self) -> None:
        self.results: list[Any] = []

    def process(self, result: tuple[Any, Any]) -> None:
        self.results.append(result)
        if len(self.results) >= _RESULTS_PER_FILE:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if self.results:
            self.scratch.put(self.prefix + secrets.token_hex(8), self.results)
        self.results = []
