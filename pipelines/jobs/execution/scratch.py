"""A run's private folder, through which workers hand results back to the command.

Files work on every runner, and a part that is retried overwrites its own. Only what this run's
workers wrote is ever unpickled.
"""

import os
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from entrobeam.pipelines.files import file_systems, is_url, read_file, write_atomically


@dataclass(frozen=True)
class Scratch:
    folder: str

    @classmethod
    def create(cls, parent: str | None = None) -> "Scratch":
        """Under `parent`, which every worker must reach; by default in the temporary folder."""
        if parent and is_url(parent):
            return cls(f"{parent.rstrip('/')}/entrobeam-{secrets.token_hex(8)}")
        if parent:
            os.makedirs(parent, exist_ok=True)
        return cls(os.path.abspath(tempfile.mkdtemp(prefix="entrobeam-", dir=parent)))

    def write(self, name: str, data: bytes) -> None:
        with write_atomically(f"{self.folder}/{name}", durable=False) as file:
            file.write(data)

    def put(self, name: str, value: Any) -> None:
        self.write(name, pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def paths(self, prefix: str) -> list[str]:
        """The files whose names start so, in the order of their names."""
        if is_url(self.folder):
            (found,) = file_systems().match([f"{self.folder}/{prefix}*"])
            return sorted(file.path for file in found.metadata_list)
        names = sorted(name for name in os.listdir(self.folder) if name.startswith(prefix))
        return [f"{self.folder}/{name}" for name in names]

    def values(self, prefix: str) -> Iterator[Any]:
        with ThreadPoolExecutor(16 if is_url(self.folder) else 1) as pool:
            yield from map(pickle.loads, pool.map(read_file, self.paths(prefix)))

    def remove(self) -> None:
        if not is_url(self.folder):
            shutil.rmtree(self.folder, ignore_errors=True)
            return
        with suppress(OSError):
            file_systems().delete([f"{self.folder}/"])
