import numpy as np

from benchmarks.drift import HOUR
from tests.sketches.drift.support import alerts, judge, quiet, struck


def days(volumes, count):
    return [["a"] * volume for volume in volumes] * count


def test_an_outage_alerts_throughout_and_the_return_does_not():
    windows = quiet(50, 500)
    windows[20:40] = [[]] * 20
    verdicts = judge(windows)
    assert alerts(verdicts) == list(range(20, 40))
    assert verdicts[25].reasons[0].startswith("no events since 1970-01-01T20:00:00Z")
    assert (verdicts[25].events, verdicts[25].entropy, verdicts[25].js) == (0, None, None)
    assert verdicts[40].status == "recovered"


def test_silence_alerts_in_the_warm_up():
    assert alerts(judge([["a"] * 100, [], ["a"] * 100])) == [1]


def test_keys_that_changed_during_a_silence_are_seen():
    windows = struck(quiet(24), [22, 23])
    windows[20:22] = [[], []]
    verdicts = judge(windows)
    assert alerts(verdicts) == [20, 21, 22, 23]
    assert (verdicts[22].js, verdicts[22].baseline_start) == (None, 19 * HOUR)


def test_quiet_nights_are_reported_but_only_an_outage_by_day_alerts():
    windows = days([5, 20, *[60] * 12, 20, 8, 3, *[0] * 7], 5)
    windows[3 * 24 + 8] = []
    verdicts = judge(windows)
    assert alerts(verdicts) == [3 * 24 + 8]
    assert sum(verdict.status == "empty" for verdict in verdicts) == 5 * 7


def test_a_stream_that_stops_each_evening_alerts_on_its_first_night_only():
    assert alerts(judge(days([500] * 10 + [0] * 14, 4))) == list(range(10, 24))


def test_a_thin_stream_alerts_only_on_a_long_silence():
    volumes = np.random.default_rng(0).poisson(1.5, 300)
    found = alerts(judge(days([*volumes, *[0] * 60], 1)))
    assert found == list(range(found[0], 360))
    assert 305 < found[0] < 345


def test_a_second_outage_alerts_too():
    windows = days([500] * 60, 1)
    windows[20] = windows[21] = windows[27] = windows[55] = []
    assert alerts(judge(windows)) == [20, 21, 27, 55]
