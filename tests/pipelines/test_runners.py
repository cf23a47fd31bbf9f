"""How a runner is set up, and what is refused before any is reached."""

import apache_beam as beam
import pytest
from apache_beam.runners.worker import statesampler
from apache_beam.utils.counters import CounterFactory

from entrobeam.pipelines.jobs.execution import runners
from entrobeam.pipelines.jobs.execution.runners import Runner, check_inputs
from entrobeam.sketches.errors import UsageError
from tests.support import ROOT, entrobeam

DATAFLOW = ["--runner=DataflowRunner", "--project=p", "--region=r", "--temp_location=gs://b/t"]
PORTABLE = ["--runner=PortableRunner", "--job_endpoint=localhost:1"]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text("url\na\nb\n")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("flags", "mend"),
    [
        (["--runner=DataflowRunner", "--project=p", "--dry_run=true"], "--region and --temp_loc"),
        (PORTABLE, "give --temp_location"),
        (["--template_location=somewhere"], "cannot be a template"),
        (["--no_wait_until_finish"], "be left to run"),
        (["--streaming"], "leave out --streaming"),
        (["--runner=Nonesuch"], "Unexpected pipeline runner"),
    ],
)
def test_a_batch_job_that_could_give_no_results_is_refused(log, flags, mend):
    outcome = entrobeam("entropy", log, *flags)

    assert (outcome.status, outcome.out) == (2, "")
    assert mend in outcome.err


def test_a_dry_run_builds_the_job_and_shows_no_results(log):
    outcome = entrobeam("entropy", log, "--dry_run=true")

    assert (outcome.status, outcome.out) == (0, "")
    assert "dry run" in outcome.err


def test_dataflow_is_not_given_local_files():
    check_inputs(DATAFLOW, ["gs://b/log.csv"])
    with pytest.raises(UsageError, match="cannot read /logs/a"):
        check_inputs(DATAFLOW, ["gs://b/log.csv", "/logs/a"])


@pytest.mark.parametrize(
    ("flags", "remote"),
    [
        ([], False),
        (["--runner=PrismRunner"], False),
        (["--runner=flink"], False),
        (["--runner=flink", "--flink_master=localhost:8081"], True),
        (["--runner=flink", "--flink_master=localhost:8081", "--environment_type=LOOPBACK"], False),
        (["--runner=spark", "--spark_master_url=local[2]"], False),
        (["--runner=apache_beam.runners.dataflow.DataflowRunner"], True),
        (PORTABLE, True),
    ],
)
def test_where_the_workers_are(flags, remote):
    assert Runner(flags).remote_workers == remote


def test_remote_workers_are_sent_the_checkout_unless_they_have_an_image():
    def setup_file(*flags):
        runner = Runner([*PORTABLE, *flags])
        runner.pipeline()
        return runner.options.get_all_options()["setup_file"]

    assert setup_file() == str(ROOT / "setup.py")
    assert setup_file("--environment_config=an-image") is None


def test_with_no_checkout_remote_workers_need_an_image(monkeypatch, tmp_path):
    monkeypatch.setattr(runners, "_SETUP_FILE", tmp_path / "setup.py")
    with pytest.raises(UsageError, match="--environment_config"):
        Runner(PORTABLE).pipeline()


def test_beams_state_sampler_wakes_often_only_while_a_local_job_runs():
    def fail_with_period(_):
        raise RuntimeError(f"every {statesampler.get_current_tracker().sampling_period_ms} ms")

    pipeline = runners.new_pipeline([], 1)
    _ = pipeline | beam.Create([0]) | beam.Map(fail_with_period)
    with pytest.raises(RuntimeError, match="every 5 ms"):
        runners.run_to_end(pipeline, [])

    later = statesampler.StateSampler("later", CounterFactory())
    assert later.sampling_period_ms == statesampler.DEFAULT_SAMPLING_PERIOD_MS
