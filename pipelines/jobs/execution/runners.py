"""Choosing and setting up the Beam runner, and refusing what it cannot do rightly."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, SetupOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from entrobeam.pipelines.extras import import_extra
from entrobeam.pipelines.files import is_url
from entrobeam.pipelines.notes import say
from entrobeam.sketches.errors import UsageError
from entrobeam.transforms.dask_limits import check_pipeline

# Beam's own DirectRunner would first try to download Prism.
_IN_PROCESS = {"", "direct", "switchingdirect", "fnapi"}
_DASK = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam has no short name for it
_SAMPLING_PERIOD_MS = 5
_SETUP_FILE = Path(__file__).parents[3] / "setup.py"
_SHIPS_THE_PACKAGE = (
    "setup_file",
    "extra_packages",
    "requirements_file",
    "sdk_container_image",
    "worker_harness_container_image",
    "environment_config",
    "environment_options",
)


class Runner:
    """Beam's options. `name` is the runner's in lower case and without "runner", as `flink`."""

    def __init__(self, beam_args: Sequence[str]) -> None:
        self.options = PipelineOptions(list(beam_args))
        # Beam takes tens of milliseconds to parse its options, even if there are none.
        self._given = self.options.get_all_options(drop_default=True) if beam_args else {}
        named = self._given.get("runner") or ""
        self.name = named.rpartition(".")[2].lower().removesuffix("runner").removeprefix("test")
        if self.name == "dask":
            # Importing the runner adds its options.
            import_extra("apache_beam.runners.dask.dask_runner", "dask", "DaskRunner")
            self._given = self.options.get_all_options(drop_default=True)

    def given(self, option: str) -> Any:
        """None unless the user has set it."""
        return self._given.get(option)

    @property
    def in_process(self) -> bool:
        return self.name in _IN_PROCESS

    @property
    def dry_run(self) -> bool:
        return bool(self.given("dry_run"))

    @property
    def only_stages(self) -> bool:
        """Whether the job is stored, for someone else to start."""
        return bool(self.given("template_location") or self.given("output_executable_path"))

    @property
    def remote_workers(self) -> bool:
        """Whether the workers may be on other machines, or in containers."""
        if self.name == "dask":
            return bool(self.given("address") or self.given("scheduler_file"))
        if self.name not in ("flink", "spark", "prism", "portable"):
            return self.name == "dataflow"
        if self.given("environment_type"):
            return self.given("environment_type") != "LOOPBACK"
        master = self.given("flink_master") or self.given("spark_master_url") or "[local]"
        return self.name == "portable" or not master.startswith(("local[", "[local]"))

    def pipeline(self) -> beam.Pipeline:
        """On a runner other than the one in this process."""
        if self.name == "dataflow":
            self.check_dataflow()
        if self.remote_workers and self.name != "dask":
            self._ship_package()
        return _checked_pipeline(_DASK if self.name == "dask" else None, self.options)

    def start(self, pipeline: beam.Pipeline) -> Any:
        """Beam's result. A dry run builds the job and gives None."""
        if not self.dry_run:
            return pipeline.run()
        if self.name == "dataflow":
            graph = pipeline.run().job.proto_pipeline
        else:  # the others would ignore the option, and run
            graph = pipeline.to_runner_api()
        say(f"dry run: built a job of {len(graph.components.transforms)} transforms, and ran none")
        return None

    def check_dataflow(self) -> None:
        missing = [f"--{name}" for name in ("project", "region") if not self.given(name)]
        if not (self.given("temp_location") or "").startswith("gs://"):
            missing.append("--temp_location gs://BUCKET/FOLDER")
        if missing:  # else Beam would ask gcloud, or create a bucket
            raise UsageError(f"Dataflow needs {' and '.join(missing)}")

    def _ship_package(self) -> None:
        if any(map(self.given, _SHIPS_THE_PACKAGE)):
            return
        if not _SETUP_FILE.exists():
            image = "--sdk_container_image" if self.name == "dataflow" else "--environment_config"
            raise UsageError(
                f"the workers need entrobeam; give {image} with an image built from "
                "deploy/worker, or --extra_package with its wheel"
            )
        self.options.view_as(SetupOptions).setup_file = str(_SETUP_FILE)


def is_in_process(beam_args: Sequence[str]) -> bool:
    return Runner(beam_args).in_process


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def scratch_parent(beam_args: Sequence[str]) -> str | None:
    """Where a batch job's workers and this process can both keep files; None for anywhere."""
    runner = Runner(beam_args)
    if runner.only_stages or runner.given("no_wait_until_finish"):
        raise UsageError(
            "this command waits for its job and prints the results, so it cannot be a template "
            "or be left to run; only `entrobeam watch` can"
        )
    if runner.given("streaming"):
        raise UsageError("this is a batch job; leave out --streaming, or use `entrobeam watch`")
    if runner.name == "dataflow":
        runner.check_dataflow()
    if runner.name == "dask" and not runner.remote_workers:
        # Dask would start a cluster of its own, with a dashboard open to the network.
        raise UsageError("give --dask_client_address, or leave out --runner to use this machine")
    if runner.remote_workers and not runner.given("temp_location"):
        raise UsageError(
            "the workers hand their results back through files; give --temp_location, a folder "
            "or URL that they and this machine all reach by the same name"
        )
    return None if runner.dry_run else runner.given("temp_location")


def check_inputs(beam_args: Sequence[str], paths: Iterable[str]) -> None:
    """Refuse files that the workers are sure not to reach."""
    runner = Runner(beam_args)
    local = next((path for path in paths if not is_url(path)), None)
    if local and runner.name == "dataflow" and not runner.dry_run:
        raise UsageError(f"Dataflow's workers cannot read {local}; copy it to a gs:// bucket")


def new_pipeline(beam_args: Sequence[str], tasks: int) -> beam.Pipeline:
    """A pipeline for a batch job that has `tasks` pieces of input."""
    runner = Runner(beam_args)
    if runner.name == "dask" and not any(map(runner.given, ["npartitions", "partition_size"])):
        # Dask would take 128 pieces to a task, and so leave most inputs to one worker.
        runner = Runner([*beam_args, f"--dask_partition_size={-(-tasks // 1024)}"])
    if not runner.in_process:
        return runner.pipeline()
    if not any(argument.startswith("--direct_num_workers") for argument in beam_args):
        # Threads will do, as Arrow and numpy release the interpreter's lock.
        runner.options.view_as(DirectOptions).direct_num_workers = max(1, min(local_cores(), tasks))
        logging.getLogger(FnApiRunner.__module__).addFilter(_is_not_advice_on_workers)
    return _checked_pipeline(FnApiRunner(), runner.options)


def _checked_pipeline(runner: Any, options: PipelineOptions) -> beam.Pipeline:
    try:
        return beam.Pipeline(runner, options)
    except (ValueError, ImportError) as error:  # Beam refuses one of the options.
        raise UsageError(" ".join(str(error).split())) from None


def _is_not_advice_on_workers(record: logging.LogRecord) -> bool:
    """Beam warns of several workers in one process, which the user did not ask for."""
    return not str(record.msg).startswith("If direct_num_workers is not equal to 1")


@contextmanager
def _sampling_often() -> Iterator[None]:
    """A bundle cannot end until Beam's state sampler wakes, which by default takes up to 200 ms.

    No option sets that period, so the constructor's default is changed while the job runs.
    """
    try:
        from apache_beam.runners.worker.statesampler import DEFAULT_SAMPLING_PERIOD_MS, StateSampler
    except ImportError:  # Beam does not promise to keep these names.
        yield
        return
    constructor, usual = StateSampler.__init__, (DEFAULT_SAMPLING_PERIOD_MS,)
    if constructor.__defaults__ != usual:  # Another job has changed it, or another Beam has.
        yield
        return
    constructor.__defaults__ = (_SAMPLING_PERIOD_MS,)
    try:
        yield
    finally:
        constructor.__defaults__ = usual


def run_to_end(pipeline: beam.Pipeline, beam_args: Sequence[str]) -> None:
    """After a dry run there is nothing to show, and the program ends."""
    runner = Runner(beam_args)
    check_pipeline(pipeline)
    with _sampling_often() if runner.in_process else nullcontext():
        result = runner.start(pipeline)
    if result is None:
        raise SystemExit(0)
    try:
        result.wait_until_finish()
    except KeyboardInterrupt:
        if runner.remote_workers:  # no one is left to collect the results
            result.cancel()
        raise
    finally:
        if runner.name == "dask":
            result.client.close()
