"""Why a window alerted, in plain words."""

from collections.abc import Iterator, Sequence

from entrobeam.sketches.drift.change import SURGE, Change, rose
from entrobeam.sketches.drift.settings import DriftSettings
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.measures import JS
from entrobeam.sketches.results import Mover

_NAMED = 3  # keys
_NAME_LENGTH = 80


def describe_change(change: Change, limits: Sequence[float], source: str) -> tuple[str, ...]:
    """What moved, and then each signal that is past its limit. `source` names the earlier side."""
    excess, surge, one_off, leap = (signal.value for signal in change.signals)
    culprits = [
        mover
        for mover in change.movers
        if _term(mover) >= excess / 10 or (leap > limits[3] and _rise(mover) ** 2 >= leap / 20)
    ]
    reasons = [_describe_mover(mover) for mover in culprits[:_NAMED] if _clear(mover, change)]
    explained = sum(mover.share_b for mover in culprits if rose(mover))
    if one_off > limits[2]:
        reasons.append(
            f"keys seen only once take {one_off:.1%} more of the events than in {source}, "
            f"as in a scan (limit {limits[2]:.1%})"
        )
    if surge > limits[1] and (explained < surge / 2 or not reasons):
        reasons.append(
            f"keys that are new, or {SURGE} times as frequent as in {source}, take at least "
            f"{surge:.1%} more of the events than chance gives (limit {limits[1]:.1%})"
        )
    if excess > limits[0]:
        reasons.append(
            f"the keys differ from {source} by {excess:.3g} bits more than chance gives "
            f"(limit {limits[0]:.3g})"
        )
    elif leap > limits[3]:
        reasons.append(
            f"a few keys rose further from {source} than is usual here "
            f"(a leap of {leap**0.5:.1%}, limit {limits[3] ** 0.5:.1%})"
        )
    return tuple(reasons)


def broken_thresholds(verdict: Verdict, settings: DriftSettings) -> Iterator[str]:
    """An estimate breaks a threshold when all of its interval does."""
    for name, estimate, least, most in (
        ("js", verdict.js, None, settings.max_js),
        ("the excess", verdict.excess, None, settings.max_excess),
        ("entropy", verdict.entropy, settings.min_entropy, settings.max_entropy),
    ):
        if estimate and most is not None and estimate.lower > most:
            yield f"{name} is {estimate.value:.4g} bits, above the threshold of {most:g}"
        if estimate and least is not None and estimate.upper < least:
            yield f"{name} is {estimate.value:.4g} bits, below the threshold of {least:g}"
    if settings.min_events is not None and verdict.events < settings.min_events:
        yield f"{verdict.events:,} events are below the threshold of {settings.min_events:,}"


def _term(mover: Mover) -> float:
    return float(JS.term(mover.share_a, mover.share_b))  # type: ignore[arg-type]


def _rise(mover: Mover) -> float:
    return max(mover.share_b - mover.share_a, 0.0)


def _clear(mover: Mover, change: Change) -> bool:
    """Whether this key alone moved by more than four deviations of chance."""
    return _term(mover) > 4 * change.signals.excess.skew


def _describe_mover(mover: Mover) -> str:
    name = "the missing key"
    if mover.key is not None:
        name = f'"{mover.key[:_NAME_LENGTH]}{"…" if mover.key[_NAME_LENGTH:] else ""}"'
    if not mover.share_a_upper:
        return f"{name} is new, with {_percent(mover.share_b)} of the events"
    if not mover.share_b_upper:
        return f"{name} is gone, from {_percent(mover.share_a)} of the events"
    before = _percent(mover.share_a) if mover.share_a else f"under {_percent(mover.share_a_upper)}"
    now = _percent(mover.share_b) if mover.share_b else f"under {_percent(mover.share_b_upper)}"
    return f"{name} {'rose' if rose(mover) else 'fell'} from {before} to {now} of the events"


def _percent(share: float) -> str:
    return (
        f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%" if share >= 1e-6 else "0.0001%"
    )
