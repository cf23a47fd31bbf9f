"""From what the user typed (files, folders, globs, URLs, `-`) to a list of files."""

import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import IO

from entrobeam.pipelines.files import explained, file_systems, is_url, open_file
from entrobeam.sketches.errors import DataError, UsageError
from entrobeam.sketches.storage.envelope import MAGIC


@dataclass(frozen=True)
class InputFile:
    """A file that can be read more than once. `name` is what messages call it."""

    path: str
    name: str
    size: int

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The stored bytes."""
        with explained("read", self.name), open_file(self.path, "rb") as file:
            yield file

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)


def find_files(inputs: Sequence[str], scratch: str) -> list[InputFile]:
    """The files, in order. Pipes are copied into the folder `scratch`, to be read again."""
    if list(inputs).count("-") > 1:
        raise UsageError("standard input can be read only once; give - once")
    files = []
    for name in inputs:
        with explained("read", name):
            found = _find(name, scratch)
        if not found:
            raise DataError(
                f"there are no files in {name}; check the path "
                "(names that start with . or _ are left out)"
            )
        files += found
    return files


def is_stored_sketch(file: InputFile) -> bool:
    return file.name.lower().endswith(".ebs") or file.head(len(MAGIC)) == MAGIC


def _find(name: str, scratch: str) -> list[InputFile]:
    if name == "-":
        return [_spool(sys.stdin.buffer, "standard input", scratch)]
    if is_url(name):
        return _find_remote(name)
    if os.path.isfile(name) or os.path.isdir(name):
        return list(_walk(name))
    if os.path.exists(name):
        with open(name, "rb") as pipe:
            return [_spool(pipe, name, scratch)]
    if not glob.has_magic(name):
        raise DataError(f"there is no file or folder {name}; check the path")
    pattern = os.path.expanduser(name)
    matches = [path for path in glob.glob(pattern, recursive=True) if _is_wanted(path, pattern)]
    # `**` matches both a folder and the files in it
    return list({file.path: file for path in sorted(matches) for file in _walk(path)}.values())


def _walk(path: str, above: tuple[str, ...] = ()) -> Iterator[InputFile]:
    real = os.path.realpath(path)
    if os.path.isdir(path):
        if real not in above:  # a link can lead back up
            for name in sorted(os.listdir(path)):
                if not _is_hidden(name):
                    yield from _walk(os.path.join(path, name), (*above, real))
    elif os.path.isfile(path) or not os.path.exists(path):  # a broken link is an error
        with explained("read", path):
            size = os.path.getsize(path)
        yield InputFile(os.path.abspath(path), path, size)


def _find_remote(url: str) -> list[InputFile]:
    try:
        file_systems().get_filesystem(url)
    except ValueError:
        raise UsageError(
            f"Beam has no file system for {url}; install its extra, as apache-beam[gcp] for gs:// "
            "or apache-beam[aws] for s3://, or pipe the data in and give -"
        ) from None
    for pattern in (url, url.rstrip("/") + "/**"):
        found = [
            InputFile(match.path, match.path, match.size_in_bytes)
            for match in file_systems().match([pattern])[0].metadata_list
            if not match.path.endswith("/") and _is_wanted(match.path, pattern)
        ]
        if found:
            return sorted(found, key=lambda file: file.path)
    return []


def _is_wanted(path: str, pattern: str) -> bool:
    """Whether each hidden name in a path that a pattern matched was asked for by the pattern."""
    asked = [part for part in pattern.split("/") if _is_hidden(part)]
    hidden = filter(_is_hidden, path.split("/"))
    return all(any(fnmatch(name, part) for part in asked) for name in hidden)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_"))


def _spool(pipe: IO[bytes], name: str, scratch: str) -> InputFile:
    path = f"{scratch.rstrip('/')}/input-{secrets.token_hex(8)}"
    with explained("write", path), open_file(path, "wb") as copy:
        shutil.copyfileobj(pipe, copy, 1 << 20)
        return InputFile(path, name, copy.tell())
