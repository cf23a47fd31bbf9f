"""Running a small pipeline, and getting its output back."""

import pickle
import tempfile
import uuid
from pathlib import Path

import apache_beam as beam

from tests.support import local_pipeline


def run(build):
    """The elements of the PCollection that `build(pipeline)` gives."""
    with tempfile.TemporaryDirectory() as folder:
        with local_pipeline() as pipeline:
            _ = build(pipeline) | "Keep" >> beam.Map(_keep, folder)
        return [pickle.loads(path.read_bytes()) for path in Path(folder).iterdir()]


def _keep(element, folder):
    Path(folder, uuid.uuid4().hex).write_bytes(pickle.dumps(element))


def create(pipeline, *streams):
    """One PCollection, or a pair."""
    made = [pipeline | f"Create{n}" >> beam.Create(list(each)) for n, each in enumerate(streams)]
    return made[0] if len(made) == 1 else tuple(made)


def applied(transform, *streams):
    return run(lambda pipeline: create(pipeline, *streams) | transform)


def stamped(timed, window, label=""):
    """From (time, element) to elements in windows."""
    return (
        timed
        | f"Stamp{label}" >> beam.MapTuple(lambda at, one: beam.window.TimestampedValue(one, at))
        | f"Window{label}" >> beam.WindowInto(window)
    )


def with_window_start(element, window=beam.DoFn.WindowParam):
    return int(window.start), element
