"""The optional packages, and what to say where one is absent."""

import importlib

from entrobeam.sketches.errors import UsageError


def install_command(extra: str) -> str:
    return f"pip install 'entrobeam[{extra}]'"


def missing_extra(extra: str, needed_by: str) -> UsageError:
    return UsageError(f"{needed_by} needs the extra `{extra}`; run `{install_command(extra)}`")


def import_extra(module: str, extra: str, needed_by: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        raise missing_extra(extra, needed_by) from None
