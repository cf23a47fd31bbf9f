"""Finding files, and unpacking them."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import tarfile
import zipfile

import pyarrow as pa
import pytest

from entrobeam.pipelines.reading.inputs import find_files, is_stored_sketch
from entrobeam.pipelines.reading.plan import plan_reading
from entrobeam.pipelines.reading.rows import ReadOptions, Selection
from entrobeam.sketches.errors import DataError, EntrobeamError, UsageError
from entrobeam.sketches.storage.envelope import seal
from tests.pipelines.reading.support import plan_of, read, read_splits
from tests.support import ROOT

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
}


def names(inputs, under):
    return [os.path.relpath(file.path, under) for file in find_files(list(map(str, inputs)), "")]


def test_folders_and_globs_leave_out_markers_and_hidden_files(write, tmp_path):
    for name in ["b.csv", "a.csv", "_SUCCESS", ".a.csv.crc", "d [1]/c.csv", "_temporary/e.csv"]:
        write("k\n1\n", name)
    (tmp_path / "loop").symlink_to(tmp_path)
    assert names([tmp_path], tmp_path) == ["a.csv", "b.csv", "d [1]/c.csv"]
    (tmp_path / "loop").unlink()
    assert names([tmp_path / "*"], tmp_path) == ["a.csv", "b.csv", "d [1]/c.csv"]
    assert names([tmp_path / "**/*.csv"], tmp_path) == ["a.csv", "b.csv", "d [1]/c.csv"]
    assert names([tmp_path / "d [1]/c.csv", tmp_path / "_SUCCESS"], tmp_path) == [
        "d [1]/c.csv",
        "_SUCCESS",
    ]


@pytest.mark.parametrize("name", ["nope.csv", "*.nope", ""])
def test_nothing_to_read(tmp_path, name):
    with pytest.raises(DataError, match="no file"):
        find_files([str(tmp_path / name)], "")


def test_standard_input_and_pipes_can_be_read_twice(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"k,n\na,1\n?\n"))))
    reader, writer = os.pipe()
    os.write(writer, b'{"k":"b"}\n')
    os.close(writer)
    files = find_files(["-", f"/dev/fd/{reader}"], str(tmp_path))
    os.close(reader)
    plan = plan_reading(files, Selection(("k",)), ReadOptions())
    for _ in range(2):
        result = read_splits(plan, plan.splits)
        assert (result.keys, result.rejects[0].source) == (["a", "b"], "standard input")
    with pytest.raises(UsageError, match="only once"):
        find_files(["-", "-"], str(tmp_path))


def test_stored_sketches_are_known_by_name_or_by_content(write):
    paths = [write(b"", "a.ebs"), write(seal(b""), "b"), write("k\n", "c")]
    assert [is_stored_sketch(file) for file in find_files(list(map(str, paths)), "")] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("suffix", PACKERS)
def test_compressed_files_with_several_members(write, suffix):
    pack = PACKERS[suffix]
    data = pack(b"k,n\na,1\nb") + pack(b",2\n")
    for name in (f"a.csv.2.{suffix}", "a.csv"):
        assert read(write(data, name), "k", split_bytes=3).clean == ["a", "b"]
    assert read(write(pack(b""), f"a.csv.{suffix}"), "k").clean == []
    assert read(write("k\na\n", f"plain.csv.{suffix}"), "k").clean == ["a"]


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("lost", [1, 4, 5000])
def test_a_cut_off_file_fails_by_name(write, suffix, lost):
    data = PACKERS[suffix](b"k\n" + b"".join(b"%d\n" % (n * n) for n in range(30_000)))
    with pytest.raises(DataError, match=f"cut.{suffix} is cut off"):
        read(write(data[:-lost], f"cut.{suffix}"), "k")


def test_utf16_that_is_cut_off_fails_by_name(write):
    with pytest.raises(DataError, match=r"data\.csv is cut off"):
        read(write("k\nab\n".encode("utf-16")[:-1]), "k")


def test_archives_and_binary_files_are_refused(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write("k\n1\n"))
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(write("k\n1\n"))
    write(bytes(range(256)) * 9, "a.bin")
    for name, message in [("a.zip", "zip"), ("a.tgz", "tar"), ("a.bin", "binary")]:
        with pytest.raises(DataError, match=f"{name} .* {message}"):
            plan_of(tmp_path / name)


def test_a_log_is_read_to_the_size_it_had(write):
    path = write("k\na\n")
    plan = plan_of(path, "k")
    path.write_text("k\na\nb\n")
    assert read_splits(plan, plan.splits).clean == ["a"]
    path.write_text("k")
    with pytest.raises(DataError, match="got shorter"):
        read_splits(plan, plan.splits)
    path.unlink()
    with pytest.raises(EntrobeamError, match="cannot read"):
        read_splits(plan, plan.splits)


def test_urls_go_through_beams_file_systems(write, tmp_path, monkeypatch):
    import pyarrow.parquet as pq
    from apache_beam.io.localfilesystem import LocalFileSystem

    class Mirror(LocalFileSystem):
        """mirror://x is the local file x, listed as an object store lists: all below a prefix."""

        @classmethod
        def scheme(cls):
            return "mirror"

        def _list(self, prefix):
            from apache_beam.io.filesystem import FileMetadata

            urls = {f"mirror://{path}": path for path in tmp_path.rglob("*") if path.is_file()}
            return [
                FileMetadata(url, path.stat().st_size)
                for url, path in urls.items()
                if url.startswith(prefix)
            ]

        def has_dirs(self):
            return False

        def exists(self, url):
            return os.path.isfile(url.removeprefix("mirror://"))

        def size(self, url):
            return os.path.getsize(url.removeprefix("mirror://"))

        def metadata(self, url):
            return self._list(url)[0]

        def _path_open(self, url, mode, *_, **__):
            return open(url.removeprefix("mirror://"), mode)

    write("k,n\na,1\nb,2\n", "in/1.csv")
    write(gzip.compress(b'{"k":"c"}\n'), "in/day/2.gz")
    write("not data", "in/_SUCCESS")
    pq.write_table(pa.table({"k": ["d"]}), tmp_path / "in/z.parquet")
    root = f"mirror://{tmp_path}"
    assert read(f"{root}/in", "k", split_bytes=5).clean == ["a", "b", "c", "d"]
    assert read(f"{root}/in/*.csv", "k").clean == read(f"{root}/in/1.csv", "k").clean == ["a", "b"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"x\n")))
    (spooled,) = find_files(["-"], root)
    assert (spooled.path.startswith(root), spooled.size, spooled.head(9)) == (True, 2, b"x\n")
    with pytest.raises(DataError, match="no file or folder"):
        find_files([f"{root}/nope"], "")
    with pytest.raises(UsageError, match="no file system"):
        find_files(["nope://x"], "")


def test_flags_import_no_arrow_and_local_files_no_beam(write):
    script = (
        "import sys, entrobeam.pipelines.flags.input\n"
        "assert not {'numpy', 'pyarrow'} & set(sys.modules)\n"
        "from tests.pipelines.reading.support import read\n"
        "assert read(sys.argv[1], 'k').clean == ['1'] and 'apache_beam' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, write("k\n1\n")], check=True, cwd=ROOT)


@pytest.mark.parametrize("has_isal", [True, False])
def test_either_inflater_reads_whole_gzip_and_refuses_damaged(write, monkeypatch, has_isal):
    if not has_isal:
        monkeypatch.setitem(sys.modules, "entrobeam.pipelines.reading.inflate", None)
    keys = [str(n * n) for n in range(30_000)]
    data = gzip.compress(b"k\n") + gzip.compress("\n".join(keys).encode())
    assert read(write(data, "a.csv.gz"), "k").clean == keys
    for place in (len(data) // 2, -6, -2):  # in the text, its checksum and its length
        damaged = bytearray(data)
        damaged[place] ^= 0x10
        with pytest.raises(DataError, match="cut off or corrupt"):
            read(write(bytes(damaged), "b.csv.gz"), "k")
    for tail in (b"\x1f", b"\x1f\x8b", b"\x1f\x8b\x08\0\0\0\0\0\0\x03", b"more text\n", bytes(99)):
        with pytest.raises(DataError, match="cut off or corrupt"):
            read(write(data + tail, "c.csv.gz"), "k")
