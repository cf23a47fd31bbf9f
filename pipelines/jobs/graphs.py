"""The Beam graph of each batch job, from the events in files to keyed results.

A job imports this module only when it has logs to read, as Beam is slow to import. The code
of drift, explanations and closeness is likewise imported only by their own graphs.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import apache_beam as beam

from entrobeam.pipelines.jobs.execution.file_events import FileEvents
from entrobeam.pipelines.jobs.execution.spill import Parts
from entrobeam.pipelines.jobs.labels import Cell
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.numeric.sketch import NumberSketch
from entrobeam.transforms.stages import contrast, summarise

if TYPE_CHECKING:
    from entrobeam.pipelines.jobs.periods import ExplainRequest
    from entrobeam.sketches.drift.detector import Detector
    from entrobeam.sketches.explain.settings import ExplainSettings
    from entrobeam.sketches.windowing.policy import Policy

REPLAY = "replay"  # the key of the Replay among the results of `verdicts`


def summaries(events: FileEvents, top: int) -> beam.PCollection:
    """(cell, Summary or NumberSummary)."""
    job, parts = events.job, []
    if events.has_keys:
        parts.append(summarise(events, job.settings, job.confidence, top))
    if events.has_numbers:
        read = beam.Map(_number_summary, job.confidence)
        parts.append(events.number_sketches() | "Numbers.Results" >> read)
    return _together(events, parts)


def differences(
    events: FileEvents, measures: Sequence[Measure], movers: int, number_measures: Sequence[str]
) -> beam.PCollection:
    """(cell, Difference or NumberDifference)."""
    job, parts = events.job, []
    if events.has_keys:
        parts.append(contrast(events, job.settings, measures, job.confidence, movers))
    if events.has_numbers:
        read = beam.Map(_number_difference, number_measures, job.confidence)
        parts.append(events.number_sketches() | "Numbers.Results" >> read)
    return _together(events, parts)


def verdicts(events: FileEvents, detector: "Detector", policy: "Policy") -> beam.PCollection:
    """((field, group, window's start), Verdict), and (REPLAY, how the windows were closed)."""
    from entrobeam.transforms.drift.batch import JudgeSeries

    return (
        events.timed_panes("Sketch", events.job.settings)
        | "Series" >> beam.MapTuple(_by_series)
        | JudgeSeries(detector, policy, events.job.max_cells, itemgetter(0), Parts.merged)
        | "Label" >> beam.MapTuple(_by_window)
    )


def explanations(
    events: FileEvents,
    settings: "ExplainSettings",
    requests: Sequence["ExplainRequest"],
    group: str | None,
) -> beam.PCollection:
    """((the request's number, group), Explanation)."""
    from entrobeam.pipelines.jobs.execution.pieces import SplitReader
    from entrobeam.transforms.explain import passes

    reader = SplitReader(events.job, events.scratch, tuple(requests), group)
    return passes.explanations(events.tasks("First"), events.tasks("Second"), reader, settings)


def closeness_tests(
    events: FileEvents, epsilon: float, delta: float, domain: int | None
) -> beam.PCollection:
    """(cell, (Totals, ClosenessResult or None))."""
    from entrobeam.transforms.paper.closeness import judge

    return judge(events, events.job.settings.seed, epsilon, delta, domain)


def _together(events: FileEvents, parts: Sequence[beam.PCollection]) -> beam.PCollection:
    if len(parts) == 1:
        return parts[0]
    return parts | "Kinds" >> beam.Flatten(pipeline=events.pipeline)


def _number_summary(keyed: tuple[Cell, NumberSketch], confidence: float) -> tuple[Cell, Any]:
    cell, sketch = keyed
    return cell, sketch.summary(confidence)


def _number_difference(
    keyed: tuple[Cell, Sequence[NumberSketch]], measures: Sequence[str], confidence: float
) -> tuple[Cell, Any]:
    cell, (first, second) = keyed
    return cell, first.difference(second, measures, confidence)


def _by_series(cell: Cell, timed: Any) -> tuple[Any, Any]:
    key, group, pane = cell
    return ((key, group), pane), timed


def _by_window(name: Any, found: Any) -> tuple[Any, Any]:
    return (*name, found.window_start) if isinstance(found, Verdict) else REPLAY, found
