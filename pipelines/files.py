"""Whole files, local or on any of Beam's file systems. Local paths do not import Beam."""

import os
import re
import secrets
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from entrobeam.sketches.errors import EntrobeamError, UsageError


def is_url(path: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", path) is not None


def file_systems() -> Any:
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def read_file(path: str) -> bytes:
    with explained("read", path), open_file(path, "rb") as file:
        return file.read()


@contextmanager
def write_atomically(path: str, durable: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole, and never if the block fails.

    A `durable` one also survives a power cut.
    """
    with explained("write", path):
        if _is_device(path):  # such as /dev/stdout, which must not be replaced
            with open(path, "wb") as device:
                yield device
            return
        remote = is_url(path)
        target = path if remote else os.path.realpath(path)
        folder, name = os.path.split(target)
        draft = os.path.join(folder, f".{name[:100]}.{secrets.token_hex(4)}.tmp")
        try:
            with open_file(draft, "wb") as file:
                yield file
                if durable and not remote:
                    file.flush()
                    os.fsync(file.fileno())
            if remote:
                file_systems().rename([draft], [target])
            elif durable:
                _replace(draft, target)
            else:
                os.replace(draft, target)
        except BaseException:
            with suppress(OSError):
                file_systems().delete([draft]) if remote else os.remove(draft)
            raise


def check_writable(path: str, sparing: Sequence[str] = ()) -> None:
    """Fail before a long run if its local output has nowhere to go, or is a log in `sparing`."""
    if is_url(path) or _is_device(path):
        return
    if not path.endswith(".ebs") and os.path.realpath(path) in map(os.path.realpath, sparing):
        raise UsageError(f"{path} is an input, and would be overwritten; name another output")
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise EntrobeamError(f"cannot write {path}: it is a folder; name a file")
    if not os.access(folder, os.W_OK):
        raise EntrobeamError(f"cannot write {path}: {folder} is not a writable folder; create it")


def _is_device(path: str) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _replace(draft: str, target: str) -> None:
    with suppress(FileNotFoundError):
        os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
    os.replace(draft, target)
    with suppress(OSError):  # makes the rename durable; not every system can sync a folder
        folder = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def open_file(path: str, mode: str) -> Any:
    if not is_url(path):
        return open(path, mode)
    opener = file_systems().open if mode == "rb" else file_systems().create
    return opener(path, compression_type="uncompressed")


@contextmanager
def explained(action: str, path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EntrobeamError(
            f"cannot {action} {path}: {error.strerror or error}; check the path and its permissions"
        ) from None
