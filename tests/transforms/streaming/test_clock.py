import pytest

from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.timeline import DAY, Timeline
from entrobeam.transforms.streaming.clock import Clock, Schedule, wall_clock

DAYS = Schedule(Timeline(DAY, DAY))


def test_a_drain_closes_no_window_that_has_yet_to_begin():
    today, clock, closed = wall_clock() // DAY, Clock(DAYS), []
    clock.expect(today - 2)
    while clock.due is not None:
        closed.append(clock.due)
        clock.close(clock.due)

    assert closed == list(range(today - 2, wall_clock() // DAY + 1))


@pytest.mark.parametrize("wrong", [{"lateness": -1}, {"early": 0}, {"forget_after": 0}])
def test_a_schedule_that_cannot_be_kept_is_refused(wrong):
    with pytest.raises(UsageError):
        Schedule(DAYS.timeline, **wrong)
