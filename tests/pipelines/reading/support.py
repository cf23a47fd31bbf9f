"""Reads files through the public interface, into plain lists."""

from dataclasses import dataclass, field

from entrobeam.pipelines.reading.inputs import find_files
from entrobeam.pipelines.reading.plan import plan_reading, read_split
from entrobeam.pipelines.reading.rows import ReadOptions, Selection


@dataclass
class Read:
    columns: dict = field(default_factory=dict)
    groups: list = field(default_factory=list)
    weights: list = field(default_factory=list)
    times: list = field(default_factory=list)
    rejects: list = field(default_factory=list)
    notes: tuple = ()

    def add(self, rows):
        for name, keys in rows.keys.items():
            self.columns.setdefault(name, []).extend(texts(keys))
        self.groups += [] if rows.groups is None else texts(rows.groups)
        self.weights += [] if rows.weights is None else rows.weights.tolist()
        self.times += [] if rows.times is None else rows.times.tolist()
        self.rejects += rows.rejects
        return self

    @property
    def keys(self):
        """The values of the only key."""
        (values,) = self.columns.values()
        return values

    @property
    def clean(self):
        """The same, where nothing may have been rejected."""
        assert self.rejects == []
        return self.keys

    @property
    def places(self):
        return [reject.place for reject in self.rejects]


def texts(keys):
    return [key.decode("utf-8", "backslashreplace") for key in keys.to_pylist()]


def plan_of(path, *keys, by=None, weight=None, time=None, split_bytes=None, **options):
    files = find_files([str(path)], "no-scratch-is-needed")
    return plan_reading(
        files, Selection(keys, by, weight, time), ReadOptions(**options), split_bytes
    )


def read_splits(plan, splits):
    result = Read({key: [] for key in plan.keys}, notes=plan.notes)
    for split in splits:
        size = 0
        for rows in read_split(split):
            result.add(rows)
            size += rows.bytes_read
        assert size == split.size
    return result


def read(path, *keys, **settings):
    plan = plan_of(path, *keys, **settings)
    return read_splits(plan, plan.splits)
