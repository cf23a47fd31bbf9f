"""The job behind `drift`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from entrobeam.pipelines.jobs.execution.run import Run
from entrobeam.pipelines.jobs.gaps import mention_gap
from entrobeam.pipelines.jobs.job import Job, Results
from entrobeam.pipelines.jobs.labels import Label, in_order
from entrobeam.pipelines.notes import list_some, say, show_key
from entrobeam.pipelines.reading.inputs import is_stored_sketch
from entrobeam.pipelines.reading.rows import Field
from entrobeam.sketches.drift.detector import Detector
from entrobeam.sketches.drift.settings import STORED
from entrobeam.sketches.drift.verdict import Verdict
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.events.keys import decode_key
from entrobeam.sketches.windowing.policy import Policy
from entrobeam.sketches.windowing.replay import Replay

_LISTED = 5  # gaps, groups or fields in one message


@dataclass(frozen=True)
class DriftResults(Results[Verdict]):
    """`end` is the end of the input's last window, not counting those of stray times."""

    end: int = 0

    def latest(self, duration: int) -> Self:
        """The results of the windows that end within the input's last `duration` microseconds."""
        kept = {
            label: verdict
            for label, verdict in self.by_label.items()
            if self.end - duration < verdict.window_end <= self.end
        }
        return replace(self, by_label=kept)


def drift(
    job: Job, detector: Detector, inputs: Sequence[str], policy: Policy | None = None
) -> DriftResults:
    """A verdict for each field, group and window. Series are named (field, group)."""
    timeline = detector.timeline
    with Run(job) as run:
        files = run.find(inputs)
        if stored := next(filter(is_stored_sketch, files), None):
            raise UsageError(f"drift reads logs; give {stored.name} as --reference instead")
        plan = run.plan(files)
        from entrobeam.pipelines.jobs import graphs

        found = run.collect(graphs.verdicts(run.read([plan]), detector, policy or Policy(timeline)))
    end = 0
    if replay := found.pop(graphs.REPLAY, None):
        _mention_gaps(replay)
        end = timeline.bounds(timeline.windows_of(timeline.pane_at(replay.end))[-1])[1]
    grouped = job.selection.by is not None
    verdicts = {
        Label(key, group if grouped else None, (verdict.window_start, verdict.window_end)): verdict
        for (key, group, _), verdict in found.items()
    }
    if detector.settings.reference == STORED:
        _mention_unmatched(
            {group for key, group, _ in found if (key, group) not in detector.stored}
        )
    ordered = in_order(verdicts, plan.keys)
    _mention_set_aside(run.fields)
    return DriftResults(
        ordered,
        job.settings.method,
        run.tally.rejected,
        end=end,
        fields=run.fields,
        filtered=run.tally.filtered,
        weighted=job.selection.weight is not None,
        drops_missing=job.selection.drop_missing,
    )


def _mention_gaps(replay: Replay) -> None:
    for gap in replay.gaps[:_LISTED]:
        mention_gap(gap, replay.policy.timeline)
    if others := replay.gaps[_LISTED:]:
        say(f"there are {len(others):,} more such gaps")


def _mention_set_aside(fields: dict[str, Field]) -> None:
    aside = [f"{name} ({each.reason})" for name, each in fields.items() if each.set_aside]
    if aside:
        more = f"; and {len(aside) - _LISTED:,} more" if len(aside) > _LISTED else ""
        say(f"set aside, unless named with --key or --number: {'; '.join(aside[:_LISTED])}{more}")


def _mention_unmatched(groups: set[bytes]) -> None:
    if groups:
        names = list_some([show_key(decode_key(group)) for group in sorted(groups)], _LISTED)
        say(f"the reference lacks these groups, which are not compared: {names}")
