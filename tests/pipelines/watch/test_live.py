"""`entrobeam watch -` in a process of its own, on a pipe that stays open."""

import signal
import time

import pytest

from tests.pipelines.watch.helpers import (
    FLAGS,
    START,
    Running,
    events_by_window,
    record,
    reported,
    traffic,
    watch,
)


def test_a_live_stream_that_falls_silent_gets_empty_windows_and_an_alert(tmp_path):
    flags = *FLAGS[:4], "--window", "1s", "--min-events", 1, "--early", "1h"
    with Running(tmp_path, "-", *flags) as running:
        running.send([record(time.time())] * 50)
        rows = [row for row in running.await_rows(4) if not row["provisional"]]
    assert [(row["events"], row["alert"]) for row in rows[:3]] == [
        (50, False),
        (0, True),
        (0, True),
    ]


def test_a_pause_in_a_replay_closes_nothing(tmp_path):
    records = [record(START + n / 10) for n in range(60)]
    with Running(tmp_path, "-", *FLAGS[:4], "--window", "1s", "--lateness", "0") as running:
        running.send(records[:35])
        running.await_rows(3)
        time.sleep(3)
        assert len(running.rows) == 3
        running.send(records[35:])
        assert running.finish() == 0
    assert reported(running.rows) == sorted(events_by_window(records, 1).items())


def test_a_stray_quote_does_not_hold_a_csv_stream_up(tmp_path):
    rows = [f"{START + n},/".encode() for n in range(150)]
    with Running(tmp_path, "-", *FLAGS, "--format", "csv") as running:
        running.send([b"ts,url", f'{START},"oops'.encode(), *rows])
        assert [row["events"] for row in running.await_rows(2)] == [60, 60]
        assert "line 2:" in running.err


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_the_open_windows_and_frees_the_folder(tmp_path, stop):
    records, flags = traffic(4), (*FLAGS, "--state", tmp_path / "state")
    with Running(tmp_path, "-", *flags) as running:
        running.send(records[:100])
        running.await_rows(2)
        second = watch(b"", *flags)
        assert (second.status, "in use by another process" in second.err) == (1, True)
        running.process.send_signal(stop)
        assert running.process.wait(20) == 0
    assert "1 still open and kept in the state" in running.err
    assert watch(records[100:], *flags, "-o", running.output).status == 0
    assert running.rows == watch(records, *FLAGS, "--json").rows
