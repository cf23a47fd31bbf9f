"""The results of `drift` and `watch`, as JSON objects and as table rows."""

from dataclasses import asdict
from typing import Any

from entrobeam.pipelines import console
from entrobeam.pipelines.jobs.labels import Label
from entrobeam.pipelines.presenting import label_columns
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.timeline import format_time

NUMERIC = {"events", "distinct", "entropy", "js", "excess", "limit"}


def verdict_label(key: str, group: bytes | None, verdict: Verdict) -> Label:
    return Label(key, group, (verdict.window_start, verdict.window_end))


def verdict_object(label: Label, verdict: Verdict) -> dict[str, Any]:
    distinct = console.estimate_fields(verdict.distinct, "distinct", "distinct_")
    estimates = verdict.entropy, verdict.js
    start = verdict.baseline_start
    return {
        **verdict_label(label.key or "", label.group, verdict).fields(),
        "alert": verdict.alert,
        "status": verdict.status,
        "reasons": list(verdict.reasons),
        "events": verdict.events,
        "missing": verdict.missing,
        **{name: round(count or 0) for name, count in distinct.items()},
        **console.estimate_fields(verdict.entropy, "entropy", "entropy_"),
        **console.estimate_fields(verdict.js, "js", "js_"),
        **console.estimate_fields(verdict.excess, "excess", "excess_"),
        "excess_limit": verdict.excess_limit,
        "exact": all(estimate.exact for estimate in estimates if estimate),
        "reference_events": verdict.reference_events,
        "baseline_start": None if start is None else format_time(start),
        "baseline_excess": verdict.baseline_excess.value if verdict.baseline_excess else None,
        "movers": [asdict(mover) for mover in verdict.movers],
        "provisional": verdict.provisional,
    }


def verdict_row(label: Label, verdict: Verdict) -> dict[str, str]:
    """Cells by column title. They are not escaped yet: see `console.printable`."""
    status = verdict.status.upper() if verdict.alert else verdict.status
    return {
        **label_columns(verdict_label(label.key or "", label.group, verdict)),
        "events": f"{verdict.events:,}",
        "distinct": console.show_count(verdict.distinct),
        "entropy": _number(verdict.entropy and verdict.entropy.value),
        "js": _number(verdict.js and verdict.js.value),
        "excess": _number(verdict.excess and verdict.excess.value),
        "limit": _number(verdict.excess_limit),
        "status": f"{status} (so far)" if verdict.provisional else status,
    }


def _number(value: float | None) -> str:
    return "" if value is None else f"{round(value, 4) + 0.0:.4f}"
