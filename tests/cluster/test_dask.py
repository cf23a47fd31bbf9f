import apache_beam as beam
import pytest

from entrobeam.pipelines.jobs.execution.runners import Runner, run_to_end
from entrobeam.sketches.errors import UnsupportedError
from entrobeam.transforms import Entropy
from entrobeam.transforms.dask_limits import check_pipeline
from tests.cluster import batch_jobs
from tests.cluster.conftest import serve
from tests.cluster.runners import Dask
from tests.support import entrobeam, entrobeam_process


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    yield from serve(Dask, tmp_path_factory)


@pytest.fixture
def logs(tmp_path):
    return batch_jobs.write_logs(tmp_path)


@pytest.mark.parametrize("job", batch_jobs.EXACT_JOBS)
def test_exact_results_equal_the_local_ones(dask, logs, job):
    before = dask.tasks_done()
    batch_jobs.check_exact(job, logs, dask.flags)
    assert all(done > before[worker] for worker, done in dask.tasks_done().items())


@pytest.mark.parametrize("method", ["tiered", "two-pass"])
def test_estimates(dask, logs, method):
    batch_jobs.check_estimate(method, logs, dask.flags)


def test_a_workers_error_is_told_plainly(dask, logs):
    outcome = entrobeam_process("entropy", logs, "--key=url", "--strict", *dask.flags)
    assert outcome.status == 1
    assert "leave out --strict" in outcome.err
    assert "Traceback" not in outcome.err


def test_dask_is_not_left_to_start_a_cluster_of_its_own(logs):
    pytest.importorskip("distributed")
    outcome = entrobeam("entropy", logs, "--key=url", "--runner=DaskRunner", "--dry_run=true")
    assert outcome.status == 2
    assert "--dask_client_address" in outcome.err


@pytest.fixture
def keys():
    pytest.importorskip("distributed")
    return Runner(["--runner=dask"]).pipeline() | beam.Create(["a", "b"])


def test_windows_are_refused(keys):
    with pytest.raises(UnsupportedError, match="ignores windows"):
        keys | beam.WindowInto(beam.window.FixedWindows(60)) | Entropy.Globally()


def test_batches_that_dask_would_drop_are_refused(keys):
    with pytest.raises(UnsupportedError, match="end of a bundle"):
        keys | Entropy.Globally(method="two-pass")


def test_a_side_input_is_refused(keys):
    filtered = keys | beam.Filter(lambda key, known: key in known, beam.pvalue.AsList(keys))
    with pytest.raises(UnsupportedError, match="side input"):
        filtered | Entropy.Globally()


def test_a_users_own_pipeline(dask, tmp_path):
    def append(estimate, path=tmp_path / "results"):
        with path.open("a") as file:
            print(estimate.value, file=file)

    pipeline = Runner([*dask.flags, "--dask_partition_size=10"]).pipeline()
    _ = pipeline | beam.Create(list("aabc") * 10) | Entropy.Globally() | beam.Map(append)
    run_to_end(pipeline, dask.flags)

    assert (tmp_path / "results").read_text() == "1.5\n"


def test_a_second_branch_is_refused(keys):
    _ = keys | "One" >> beam.Map(str)
    check_pipeline(keys.pipeline)
    _ = keys | "Two" >> beam.Map(str)
    with pytest.raises(UnsupportedError, match="last branch"):
        check_pipeline(keys.pipeline)
