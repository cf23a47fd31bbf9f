"""Dealing a batch of rows out to its cells: one for each field, group and pane."""

from collections.abc import Callable, Hashable, Iterable, Iterator

from entrobeam.pipelines.jobs.labels import Cell
from entrobeam.pipelines.jobs.runs import arrange
from entrobeam.pipelines.reading.rows import Rows
from entrobeam.sketches.base import KEY, NUMBER, MergeableSketch
from entrobeam.sketches.errors import LimitError
from entrobeam.sketches.events.batch import KeyBatch
from entrobeam.sketches.events.murmur import hash_keys
from entrobeam.sketches.events.numbers import NumberBatch
from entrobeam.sketches.methods import new_sketch
from entrobeam.sketches.settings import Settings
from entrobeam.sketches.windowing.timeline import Timeline

Batch = KeyBatch | NumberBatch


def split_cells(
    rows: Rows,
    timeline: Timeline | None,
    settings: Settings,
    drop_missing: bool,
    ordered: bool = True,
) -> Iterator[tuple[Cell, Batch]]:
    """Each key column is hashed once, and then cut, as is each column of numbers.

    Unless they must stay `ordered`, the rows of one key may be given as one row with a weight.
    """
    if not len(rows):
        return
    runs = arrange(rows, timeline)
    order, starts, places = runs.order, runs.starts.tolist(), runs.places()
    ends = [*starts[1:], len(rows)]
    batch_of = KeyBatch.of if ordered or len(places) > 1 else KeyBatch.unordered
    for field, whole in _whole_batches(rows, settings, batch_of):
        if order is not None:
            whole = whole.take(order)
        for (group, pane), start, end in zip(places, starts, ends, strict=True):
            batch = whole.take(slice(start, end))
            yield (field, group, pane), batch.without_missing() if drop_missing else batch


def add_to_sketches(
    sketches: dict[Cell, MergeableSketch],
    batches: Iterable[tuple[Cell, Batch]],
    settings: Settings,
) -> None:
    for cell, batch in batches:
        if cell not in sketches:
            sketches[cell] = new_sketch(settings, NUMBER if isinstance(batch, NumberBatch) else KEY)
        sketches[cell].add(batch)


class CellLimit:
    """Counts the cells met so far, and refuses more than `limit`."""

    def __init__(self, timeline: Timeline | None, limit: int) -> None:
        self._timeline, self._limit = timeline, limit
        self._overlap = -(-timeline.size // timeline.every) if timeline else 1
        self._places: set[Hashable] = set()

    def __len__(self) -> int:
        """The groups times panes that have been met."""
        return len(self._places)

    def look_ahead(self, batches: Iterable[Rows]) -> None:
        """Counts cells from the top of the input, so that too many are refused before any work.

        It stops at the first block that has less than one new cell in 20 rows.
        """
        for rows in batches:
            known = len(self._places)
            if len(rows):
                places = arrange(rows, self._timeline).packed_places()
                self.count(hash_keys(places, 0).tolist(), rows.width)
            if 20 * (len(self._places) - known) < len(rows):
                return

    def count(self, places: Iterable[Hashable], fields: int) -> None:
        """Anything may stand for a group and pane, if it is the same at each call."""
        self._places.update(places)
        if max(len(self._places), self._overlap) * fields > self._limit:
            raise LimitError(
                f"there are more than {self._limit:,} results (key fields x groups x windows); "
                "group --by a coarser field, take a longer --window, or raise --max-results"
            )


def _whole_batches(
    rows: Rows, settings: Settings, batch_of: Callable[..., KeyBatch]
) -> Iterator[tuple[str, Batch]]:
    for field, keys in rows.keys.items():
        yield field, batch_of(keys, rows.weights, settings.seed, settings.keep_text)
    yield from rows.numbers.items()
