"""Rows dealt out to groups and panes, by the kernel and by numpy, held to a plain dictionary."""

import numpy as np
import pyarrow as pa
import pytest

from entrobeam.pipelines.jobs.runs import arrange, unpack_place
from entrobeam.pipelines.reading.rows import Rows
from entrobeam.sketches.windowing.timeline import Timeline

SECOND = 10**6


@pytest.mark.parametrize("seed", range(60))
def test_each_run_has_the_rows_of_one_group_and_pane_in_order(both, seed):
    rng = np.random.default_rng(seed)
    count, kinds = int(rng.choice([1, 2, 50, 3000])), int(rng.choice([1, 3, 2000]))
    words = [b"", *(rng.bytes(rng.integers(1, 40)) for _ in range(kinds))]
    groups = pa.array(words, rng.choice([pa.binary(), pa.large_binary()]))
    groups = groups.take(rng.integers(0, kinds, count + 1))[1:]
    groups = [groups, groups.dictionary_encode(), None][seed % 3]
    reach = int(rng.choice([1, 5, 2**36]))
    times = rng.integers(-reach, reach, count) * SECOND
    times = np.sort(times) if seed % 5 == 0 else times
    timeline = Timeline(SECOND, SECOND) if seed % 4 else None

    def dealt():
        runs = arrange(Rows({"k": pa.repeat(b"", count)}, groups, None, times), timeline)
        assert list(map(unpack_place, runs.packed_places().to_pylist())) == runs.places()
        order = np.arange(count) if runs.order is None else runs.order
        members = [each.tolist() for each in np.split(order, runs.starts[1:])]
        return runs.order is None, list(zip(runs.places(), members, strict=True))

    expected = {}
    for row in range(count):
        group = b"" if groups is None else groups[row].as_py()
        expected.setdefault((group, times[row] // SECOND if timeline else 0), []).append(row)
    compiled, plain = both(dealt)
    assert compiled == plain
    assert dict(compiled[1]) == expected and len(compiled[1]) == len(expected)


def test_columns_of_other_lengths_are_refused_without_a_panic(kernel):
    groups = np.array([0, 1, 2], np.int32), np.zeros(2, np.uint8)
    for columns in ((groups, None), (None, np.zeros(2, np.int64))):
        with pytest.raises(ValueError, match="do not fit"):
            kernel.arrange(3, *columns)
