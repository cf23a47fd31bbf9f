"""Verdicts gathered by series, and runs of alerts gathered into incidents."""

import math
from dataclasses import dataclass

from entrobeam.pipelines.jobs.job import Results
from entrobeam.pipelines.jobs.labels import Label
from entrobeam.pipelines.output.console import show_key
from entrobeam.sketches.drift.verdict import Verdict


@dataclass(frozen=True)
class Incident:
    """Windows of one series that alerted in a row. `ending` is the window after them, if any."""

    series: Label
    verdicts: tuple[Verdict, ...]
    ending: Verdict | None

    @property
    def start(self) -> int:
        return self.verdicts[0].window_start

    @property
    def end(self) -> int:
        return self.verdicts[-1].window_end

    @property
    def size(self) -> float:
        """Its highest score. Silence outranks any change."""
        return max(map(_size, self.verdicts))

    @property
    def shown(self) -> tuple[Verdict, ...]:
        """Its first window and, if that one shows only the edge of it, its worst."""
        first, worst = self.verdicts[0], max(self.verdicts, key=_size)
        return (first, worst) if _size(worst) > 2 * _size(first) > 0 else (first,)

    @property
    def outcome(self) -> str:
        if self.ending is None:
            return "still alerting at the end of the input"
        return {
            "settled": "then taken as the new normal",
            "empty": "then no events",
        }.get(self.ending.status, "then back to normal")


def by_series(results: Results[Verdict]) -> dict[Label, list[Verdict]]:
    series: dict[Label, list[Verdict]] = {}
    for label, verdict in results.by_label.items():
        series.setdefault(label._replace(window=None), []).append(verdict)
    return series


def find_incidents(results: Results[Verdict]) -> list[Incident]:
    """The earliest comes first."""
    incidents = []
    for label, verdicts in by_series(results).items():
        run: list[Verdict] = []
        for verdict in [*verdicts, None]:
            if verdict and verdict.alert:
                run.append(verdict)
            elif run:
                incidents.append(Incident(label, tuple(run), verdict))
                run = []
    return sorted(incidents, key=lambda incident: incident.start)


def series_name(label: Label) -> str:
    group = "" if label.group is None else f" in {show_key(label.fields()['group'])}"
    return f"{label.key or 'keys'}{group}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _size(verdict: Verdict) -> float:
    return (verdict.score or 0.0) if verdict.events else math.inf
