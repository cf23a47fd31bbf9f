"""The jobs behind `entropy`, `compare`, `sketch` and `merge`.

Logs are measured on the runner. Once a stored sketch is among the inputs, the logs beside it are
sketched to match it, and the results are read here.
"""

from collections.abc import Sequence
from typing import Any

from entrobeam.pipelines.jobs.execution.run import Run
from entrobeam.pipelines.jobs.job import Job, Results
from entrobeam.pipelines.jobs.labels import in_order, require_same_keys
from entrobeam.pipelines.jobs.stored import SketchSet
from entrobeam.pipelines.reading.inputs import InputFile, is_stored_sketch
from entrobeam.sketches.errors import MergeError, UsageError
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.methods import new_sketch, require_entropy, require_measures
from entrobeam.sketches.results import Difference, Summary


def entropy(job: Job, inputs: Sequence[str], top: int = 0) -> Results[Summary]:
    def graph(events: Any) -> Any:
        from entrobeam.transforms.stages import summarise

        return summarise(events, job.settings, job.confidence, top)

    with Run(job) as run:
        files = run.find(inputs)
        if not any(map(is_stored_sketch, files)):
            require_entropy(job.settings, top)
            return run.results(graph, [run.plan(files)], Summary(0, 0, None))
        (found,) = _sketch_sets(run, [files])
    summaries = {at: sketch.summary(job.confidence, top) for at, sketch in found.sketches.items()}
    return Results(in_order(summaries, found.keys), _method(run, found), found.rejected)


def compare(
    job: Job, a: Sequence[str], b: Sequence[str], measures: Sequence[Measure], movers: int
) -> Results[Difference]:
    def graph(events: Any) -> Any:
        from entrobeam.transforms.stages import contrast

        return contrast(events, job.settings, measures, job.confidence, movers)

    with Run(job) as run:
        sides = run.find_pair(a, b)
        if not any(is_stored_sketch(file) for files in sides for file in files):
            require_measures(job.settings, measures)
            nothing = Difference(0, 0, 0, 0, {measure.name: None for measure in measures})
            return run.results(graph, [run.plan(files) for files in sides], nothing)
        p, q = _sketch_sets(run, sides)
    if None in p.keys + q.keys:  # a sketch with no label stands for the other side's key field
        named = [key for key in p.keys + q.keys if key is not None]
        p, q = p.select(named), q.select(named)
    p.require_alike(q)
    require_same_keys(p.keys, q.keys)
    differences = {}
    for label in p.sketches | q.sketches:
        sketches = p.sketches.get(label), q.sketches.get(label)
        first, second = (sketch or new_sketch(run.job.settings) for sketch in sketches)
        differences[label] = first.difference(second, measures, job.confidence, movers)
    return Results(in_order(differences, p.keys), _method(run, p), p.rejected + q.rejected)


def sketch(job: Job, inputs: Sequence[str]) -> SketchSet:
    """Logs and stored sketches, merged label by label."""
    with Run(job) as run:
        (found,) = _sketch_sets(run, [run.find(inputs)])
    found.sketches = in_order(found.sketches, found.keys)
    return found


def merge(inputs: Sequence[str], groups: bool, windows: bool) -> SketchSet:
    with Run(Job()) as run:
        found = _load(run.find(inputs)).rolled_up(groups, windows)
    found.sketches = in_order(found.sketches, found.keys)
    return found


def _sketch_sets(run: Run, sides: Sequence[Sequence[InputFile]]) -> list[SketchSet]:
    """Each side's stored sketches and logs, together. At most two sides."""
    sets = [_load([file for file in files if is_stored_sketch(file)]) for files in sides]
    sets = [found.select(run.job.selection.keys) if found.sketches else found for found in sets]
    logs = [[file for file in files if not is_stored_sketch(file)] for files in sides]
    if stored := [found for found in sets if found.sketches]:
        run.job = stored[0].matching(run.job)
    if not any(logs):
        _refuse_reading_flags(run.job, sets)
        return sets

    job, reading = run.job, [side for side, files in enumerate(logs) if files]
    empty = new_sketch(job.settings)
    plans = [run.plan(logs[side]) for side in reading]
    made = run.results(lambda events: events.sketches("Sketch", job.settings), plans, None)
    for position, side in enumerate(reading):
        fresh = SketchSet({}, 0 if position else made.rejected, job.selection.drop_missing)
        for label, value in made.by_label.items():
            if value is not None:
                fresh.add(label, value[position] if len(reading) == 2 else value)
            elif job.selection.by is None and job.timeline is None:
                fresh.add(label, empty.copy())
        sets[side].absorb(fresh)
    return sets


def _load(files: Sequence[InputFile]) -> SketchSet:
    merged = SketchSet()
    for file in files:
        try:
            merged.absorb(SketchSet.load(file.path, file.name))
        except MergeError as error:
            raise MergeError(f"cannot merge {file.name} with {files[0].name}: {error}") from None
    return merged


def _refuse_reading_flags(job: Job, sets: Sequence[SketchSet]) -> None:
    selection = job.selection
    counted = any(found.sketches and not found.drops_missing for found in sets)
    if selection.by or selection.weight or job.timeline or (selection.drop_missing and counted):
        raise UsageError(
            "a stored sketch keeps the groups, windows, weights and missing keys that it was made "
            "with; give --by, --window, --weight and --missing to `entrobeam sketch`"
        )


def _method(run: Run, found: SketchSet) -> str:
    return found.example.family if found.example else run.job.settings.method
