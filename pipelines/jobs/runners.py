"""Choosing and setting up the Beam runner."""

import os
from collections.abc import Sequence

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

# Beam's own DirectRunner would first try to download Prism.
_IN_PROCESS = {"", "direct", "directrunner", "fnapirunner"}


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def scratch_parent(beam_args: Sequence[str]) -> str | None:
    """Where the workers and this process can both keep files; None for the temporary folder."""
    return PipelineOptions(list(beam_args)).get_all_options(drop_default=True).get("temp_location")


def new_pipeline(beam_args: Sequence[str], tasks: int) -> beam.Pipeline:
    """A pipeline for a batch job that has `tasks` pieces of input."""
    options = PipelineOptions(list(beam_args))
    if (options.view_as(StandardOptions).runner or "").lower() not in _IN_PROCESS:
        return beam.Pipeline(options=options)
    if not any(argument.startswith("--direct_num_workers") for argument in beam_args):
        # Threads will do, as Arrow and numpy release the interpreter's lock.
        options.view_as(DirectOptions).direct_num_workers = max(1, min(local_cores(), tasks))
    return beam.Pipeline(FnApiRunner(), options)


def run_to_end(pipeline: beam.Pipeline) -> None:
    pipeline.run().wait_until_finish()
