"""The pure step from (history, a window's sketch) to (verdict, new history)."""

from entrobeam.sketches.drift.history import History
from entrobeam.sketches.drift.settings import DriftSettings
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.measures import JS
from entrobeam.sketches.tiered.sketch import TieredSketch
from entrobeam.sketches.timeline import Timeline


def step(
    history: History,
    window: int,
    sketch: TieredSketch | None,
    reference: TieredSketch | None,
    timeline: Timeline,
    settings: DriftSettings,
) -> tuple[Verdict, History]:
    start, end = timeline.bounds(window)
    if sketch is None or not sketch.events:
        return Verdict(
            window_start=start, window_end=end, status="alert", reasons=("no events",)
        ), history
    pair = reference.compare(sketch) if reference else None
    excess = pair.excess(JS, settings.confidence) if pair else None
    alert = bool(pair and excess and excess.lower > 0.01 + 8 * pair.chance_spread(JS))
    verdict = Verdict(
        window_start=start,
        window_end=end,
        status="alert" if alert else "quiet",
        reasons=("the keys changed by more than chance",) if alert else (),
        events=sketch.events,
        missing=sketch.missing,
        entropy=sketch.entropy(settings.confidence),
        distinct=sketch.distinct(settings.confidence),
        js=pair.divergence(JS, settings.confidence) if pair else None,
        excess=excess,
        movers=tuple(reference.movers(sketch, settings.movers)) if reference else (),
    )
    return verdict, history
