"""The demo's folder. Its files have common names, so it must not take a user's for its own."""

from pathlib import Path

from entrobeam.pipelines.files import explained
from entrobeam.sketches.errors import UsageError

_MARK = ".entrobeam-demo"
_FILES = ("access.log", "events.csv", "before.csv", "after.csv", "report.html")


def claim_folder(name: str) -> None:
    folder = Path(name)
    taken = [file for file in _FILES if (folder / file).exists()]
    if taken and not (folder / _MARK).exists():
        raise UsageError(f"the demo would overwrite {folder / taken[0]}; choose another --dir")
    with explained("create", name):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
