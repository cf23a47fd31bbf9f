"""Parses the messages of a live source, one record each."""

from collections.abc import Sequence

import numpy as np

from entrobeam.pipelines.reading.plan import read_table, to_rows
from entrobeam.pipelines.reading.rows import ReadOptions, Rows, Selection


class MessageParser:
    def __init__(self, selection: Selection, options: ReadOptions) -> None:
        self._selection, self._format = selection, options.format or "jsonl"
        self.keys = selection.keys

    def parse(self, messages: Sequence[bytes]) -> tuple[Rows, np.ndarray]:
        table = read_table(b"\n".join(messages), self._format)
        return to_rows(table, self._selection), np.arange(len(messages))
