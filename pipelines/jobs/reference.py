"""A stored .ebs file as the reference for drift."""

from typing import cast

from entrobeam.pipelines.jobs.job import Job
from entrobeam.pipelines.jobs.stored import SketchSet
from entrobeam.sketches.drift.detector import require_drift
from entrobeam.sketches.errors import DataError, MergeError
from entrobeam.sketches.tiered.sketch import TieredSketch


def with_stored_reference(job: Job, path: str) -> tuple[dict[tuple[str, bytes], TieredSketch], Job]:
    """The file's sketches by (key field, group), and the job whose sketches can meet them.

    The file's windows are merged, and so are its groups if the job has none.
    """
    grouped = job.selection.by is not None
    found = SketchSet.load(path).select(job.selection.keys).rolled_up(not grouped, windows=True)
    if not any(sketch.events for sketch in found.sketches.values()):
        raise DataError(f"the reference {path} has no events; sketch a stretch that has some")
    if None in found.keys:
        raise DataError(f"the reference {path} does not name its key field; give one with --key")
    if grouped and any(label.group is None for label in found.sketches):
        raise MergeError(f"the reference {path} has no groups; sketch it with the same --by")
    if job.selection.drop_missing and found.drops_missing is False:
        raise MergeError(f"the reference {path} counts missing keys; use the same --missing")
    job = found.matching(job)
    require_drift(job.settings)
    return {
        (str(label.key), label.group or b""): cast(TieredSketch, sketch)
        for label, sketch in found.sketches.items()
    }, job
