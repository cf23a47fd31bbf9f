"""The program as a process: signals, pipes, terminals, memory and imports."""

import os
import pty
import resource
import signal
import subprocess
import sys
import termios
import time

import pytest

from entrobeam.pipelines.cli.app import COMMANDS
from entrobeam.pipelines.files import write_atomically
from entrobeam.pipelines.jobs.execution import progress
from tests.support import PROGRAM, entrobeam_process, sketch_of


def test_standard_input():
    outcome = entrobeam_process("entropy", "-", "--key", "k", "--json", input="k,v\na,1\nb,2\n")
    assert [row["value"] for row in outcome.rows] == [1]
    assert outcome.err == ""


def test_help_and_stored_sketches_do_not_import_beam(tmp_path):
    (tmp_path / "a.ebs").write_bytes(sketch_of(["a", "b"]).to_bytes())
    commands = [["--help"], *([name, "--help"] for name in COMMANDS)]
    commands += [["entropy", "a.ebs"], ["compare", "a.ebs", "a.ebs"], ["merge", "a.ebs", "-ob.ebs"]]
    script = (
        "import sys; from entrobeam.pipelines.cli.app import main\n"
        f"print([main(command) for command in {commands}], 'apache_beam' in sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert shown.splitlines()[-1] == f"{[0] * len(commands)} False"


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    (tmp_path / "a.ebs").write_bytes(sketch_of(range(5000)).to_bytes())
    command = [*PROGRAM, "entropy", tmp_path / "a.ebs", "--top", "5000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_it_quietly_and_leaves_earlier_output_whole(tmp_path, stop):
    scratch, logs, output = tmp_path / "scratch", tmp_path / "logs", tmp_path / "out.ebs"
    scratch.mkdir()
    logs.mkdir()
    for part in range(20):  # a sketch for each of so many groups keeps the workers busy
        (logs / f"{part}.csv").write_text("k,g\n" + "".join(f"a,{n}\n" for n in range(10_000)))
    output.write_text("earlier")
    with subprocess.Popen(
        [*PROGRAM, "sketch", logs, "--key", "k", "--by", "g", "-o", output],
        stderr=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(scratch.glob("*/tally-*")):
            time.sleep(0.02)
        process.send_signal(stop)
        assert (process.stderr.read(), process.wait()) == (b"", 130)
    assert output.read_text() == "earlier"
    assert not list(scratch.glob("entrobeam-*/*"))


def test_too_many_groups_are_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "ids.csv").write_text("k,id\n" + "".join(f"a,{n}\n" for n in range(1_200_000)))
    cap = 1500 * 2**20
    outcome = entrobeam_process(
        *("entropy", tmp_path / "ids.csv", "--key", "k", "--by", "id"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
    )
    assert outcome.status == 1
    assert "more than 1,000,000 results" in outcome.err


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 80))
    with open(writer, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
        with progress.progress_bar("run", 1000):
            time.sleep(0.2)  # the bar is redrawn ten times a second at most
            progress.advance("run", 500)
        shown = b""
        terminal.write("end\n")
        while b"end" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert b"50%" in shown


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(str(path)) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out", "old")]
