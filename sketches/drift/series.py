"""One series of windows (a key field and a group): panes go in, and verdicts come out."""

import json
from collections.abc import Iterator, MutableMapping
from dataclasses import asdict, replace
from typing import Self

from entrobeam.sketches.base import MergeableSketch
from entrobeam.sketches.drift.history import History
from entrobeam.sketches.drift.settings import STORED, DriftSettings
from entrobeam.sketches.drift.step import step
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.envelope import seal, unseal
from entrobeam.sketches.errors import UnsupportedError
from entrobeam.sketches.tiered.sketch import TieredSketch
from entrobeam.sketches.timeline import Timeline
from entrobeam.sketches.wire import Reader, Writer

Panes = MutableMapping[int, TieredSketch]


class Series:
    def __init__(
        self,
        timeline: Timeline,
        settings: DriftSettings,
        stored: TieredSketch | None = None,
        panes: Panes | None = None,
    ) -> None:
        self.timeline, self.settings, self.stored = timeline, settings, stored
        self.panes: Panes = {} if panes is None else panes
        self.next_window: int | None = None
        self.last_pane: int | None = None
        self._closed = False
        self._oldest = 0
        self._history = History()
        self._lag = settings.lag(timeline)

    def add(self, pane: int, sketch: MergeableSketch) -> bool:
        if not isinstance(sketch, TieredSketch):
            raise UnsupportedError(f"method {sketch.family} cannot give drift; use method tiered")
        first = self.timeline.windows_of(pane)[0]
        if self.next_window is None:
            self.next_window, self._oldest = first, pane
        elif not self._closed:
            self.next_window, self._oldest = min(self.next_window, first), min(self._oldest, pane)
        elif first < self.next_window:
            return False
        self._oldest = min(self._oldest, pane)
        self.last_pane = pane if self.last_pane is None else max(self.last_pane, pane)
        held = self.panes.get(pane)
        merged = (held or sketch).copy()
        if held:
            merged.merge(sketch)
        merged.compact()
        self.panes[pane] = merged
        return True

    @property
    def due(self) -> int | None:
        return None if self.next_window is None else self.timeline.panes_of(self.next_window).stop

    def close(self, before: int) -> Iterator[Verdict]:
        while (
            self.next_window is not None and self.timeline.panes_of(self.next_window).stop <= before
        ):
            verdict, self._history = self._judge(self.next_window)
            self.next_window += 1
            self._closed = True
            keep = self.timeline.panes_of(self.next_window - self._lag).start
            for pane in range(self._oldest, keep):
                self.panes.pop(pane, None)
            self._oldest = max(self._oldest, keep)
            yield verdict

    def finish(self, last_pane: int) -> Iterator[Verdict]:
        return self.close(self.timeline.panes_of(self.timeline.windows_of(last_pane)[-1]).stop)

    def peek(self, window: int) -> Verdict:
        return replace(self._judge(window)[0], provisional=True)

    def to_bytes(self, with_panes: bool = True) -> bytes:
        out = Writer()
        state = [
            self.next_window,
            self.last_pane,
            self._closed,
            self._oldest,
            asdict(self._history),
        ]
        out.blob(json.dumps(state).encode())
        panes = sorted(self.panes) if with_panes else []
        out.pack("I", len(panes))
        for pane in panes:
            out.pack("q", pane)
            out.blob(self.panes[pane].to_bytes())
        return seal(out.finish())

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        timeline: Timeline,
        settings: DriftSettings,
        stored: TieredSketch | None = None,
        panes: Panes | None = None,
    ) -> Self:
        series, source = cls(timeline, settings, stored, panes), Reader(unseal(data))
        series.next_window, series.last_pane, series._closed, series._oldest, _ = json.loads(
            bytes(source.blob())
        )
        for _ in range(source.unpack("I")[0]):
            (pane,) = source.unpack("q")
            series.panes[pane] = TieredSketch.from_bytes(bytes(source.blob()))
        return series

    def _judge(self, window: int) -> tuple[Verdict, History]:
        reference = (
            self.stored if self.settings.reference == STORED else self._merged(window - self._lag)
        )
        return step(
            self._history, window, self._merged(window), reference, self.timeline, self.settings
        )

    def _merged(self, window: int) -> TieredSketch | None:
        held = [
            sketch for pane in self.timeline.panes_of(window) if (sketch := self.panes.get(pane))
        ]
        if not held:
            return None
        merged = held[0].copy()
        for sketch in held[1:]:
            merged.merge(sketch)
        return merged
