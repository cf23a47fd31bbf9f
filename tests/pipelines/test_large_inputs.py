"""What is done only for large inputs, brought about on small ones: it must change no result."""

import gzip
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from entrobeam.pipelines.jobs import many_groups
from entrobeam.pipelines.jobs.execution import buckets, spill
from entrobeam.pipelines.reading import plan, read_ahead, text_split
from entrobeam.pipelines.reading.inputs import InputFile
from entrobeam.pipelines.reading.read_ahead import reading_ahead
from tests.support import entrobeam, exact_entropy, zipf_keys

ROWS = 24_000


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Twelve minutes in many small blocks of gzip, with some rows that come a minute late."""
    monkeypatch.setattr(text_split, "BLOCK_BYTES", 32 << 10)
    monkeypatch.setattr(read_ahead, "_LEAST", 16 << 10)
    rng = np.random.default_rng(0)
    times = 1_700_000_040 + np.arange(ROWS) * 720 // ROWS
    times[9000::997] -= 60
    columns = times, zipf_keys(0.7, 3000, ROWS, 1), rng.integers(0, 400, ROWS), times % 7 + 1
    lines = [f"{time},/{url},g{group},{n}\n" for time, url, group, n in zip(*columns, strict=True)]
    (path := tmp_path / "log.csv.gz").write_bytes(
        gzip.compress("".join(["ts,url,g,n\n", *lines]).encode())
    )
    return path


def counting(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or real(*given))
    return calls


def test_blocks_of_many_groups_are_joined(log, monkeypatch):
    command = "entropy", log, *"--key url --number ts --by g --weight n --json".split()
    monkeypatch.setattr(many_groups, "_MOST_BYTES", 300_000)
    joins = counting(monkeypatch, many_groups, "_joined")
    joined = entrobeam(*command).rows
    assert len(joins) > 1
    monkeypatch.setattr(many_groups, "_MANY", ROWS)
    assert entrobeam(*command).rows == joined


def test_drift_gives_the_same_from_sketches_on_disk(log, monkeypatch):
    command = "drift", log, *"--key url --time ts --window 2m --every 1m --json".split()
    loads = counting(monkeypatch, spill, "_load")
    spilled = entrobeam(*command).rows
    assert len(loads) >= 12
    monkeypatch.setattr(spill, "LEAST_EVENTS", ROWS)
    assert entrobeam(*command).rows == spilled


def test_a_parquet_dictionary_is_counted_by_its_indices(tmp_path):
    keys = [None if key == 3 else f"/{key}" for key in zipf_keys(1.0, 50, ROWS, 0)]
    pq.write_table(pa.table({"url": keys}), path := tmp_path / "a.parquet", row_group_size=5000)
    (found,) = entrobeam("entropy", path, *"--key url --missing drop --json".split()).rows
    assert found["missing"] == keys.count(None)
    assert found["value"] == pytest.approx(exact_entropy([key for key in keys if key]))


def test_the_next_block_is_read_meanwhile_and_its_error_waits_its_turn():
    began = threading.Event()

    def read(size, blocks=[b"a"]):  # noqa: B006
        if blocks:
            return blocks.pop()
        began.set()
        raise OSError("cut off")

    with reading_ahead(read) as read_next:
        assert read_next(1 << 22) == b"a"
        assert began.wait(30)
        with pytest.raises(OSError, match="cut off"):
            read_next(1 << 22)


def test_a_look_at_the_top_reads_nothing_ahead():
    sizes = []
    with reading_ahead(lambda size: sizes.append(size) or b"a") as read_next:
        read_next(4096)
    assert sizes == [4096]


@pytest.mark.parametrize(
    "flags",
    [
        "entropy {log} --key url --key n --by g --top 2 --missing drop --null /1",
        "entropy {log} --key url --by n --weight n --time ts --window 2m --every 1m",
        "entropy {log} --key url --by n --weight n --time ts --window 2m --missing drop --null /1",
        "compare {log} {other} --key url --by n --time ts --window 4m --null /1",
    ],
)
def test_buckets_of_cells_give_the_same_results(log, monkeypatch, tmp_path, flags):
    (other := tmp_path / "other.csv").write_text(
        "ts,url,g,n\n1700000040,/1,g,1\n1700000040,/2,g,9\n"
    )
    command = *flags.format(log=log, other=other).split(), "--json"
    expected = entrobeam(*command).rows
    monkeypatch.setattr(buckets, "LEAST_CELLS", 1)
    monkeypatch.setattr(buckets, "_BUCKET_BITS", 2)
    dealt = counting(monkeypatch, buckets, "arrange")
    assert entrobeam(*command).rows == expected
    assert dealt and len(expected) > 20


@pytest.mark.parametrize(
    ("path", "mebibytes", "pieces"),
    [("a.csv", 128, 4), ("a.csv", 1024, 8), ("a.csv", 4096, 16), ("s3://b/a.csv", 4096, 128)],
)
def test_only_a_large_local_input_gets_larger_splits(monkeypatch, path, mebibytes, pieces):
    monkeypatch.setattr(plan.os, "cpu_count", lambda: 2)
    size = mebibytes << 20
    assert plan._count_pieces(InputFile(path, path, size), size) == pieces
