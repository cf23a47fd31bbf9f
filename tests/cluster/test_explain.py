"""Both passes of `explain` on other runners. The samples are small, so both are needed."""

import json

import apache_beam as beam
import pyarrow as pa
import pytest

from entrobeam.pipelines.jobs.execution.runners import Runner, run_to_end
from entrobeam.transforms import Explain
from tests.cluster.test_dask import dask as dask
from tests.cluster.test_prism import prism as prism
from tests.pipelines.test_explain import DURING, brief, expected, hours, write
from tests.support import entrobeam_process
from tests.transforms.test_explain import AFTER, BEFORE, FOUND, KEYS, batches, sides


@pytest.mark.parametrize("runner", ["dask", "prism"])
def test_the_command_counts_exactly(runner, request, tmp_path):
    served = request.getfixturevalue(runner)
    flags = (
        served.flags if runner == "dask" else ["--runner=PrismRunner", f"--prism_location={served}"]
    )
    logs = [write(tmp_path / f"{hour}.csv", hours(hour, hour + 21)) for hour in (0, 21)]
    asked = ["--time=ts", f"--during={DURING}", "--samples=1500", "--json"]
    assert brief(entrobeam_process("explain", *logs, *asked, *flags).rows) == expected(0)


def test_the_transform_counts_exactly_on_dask(dask, tmp_path):
    def append(explanation, path=tmp_path / "results"):
        with path.open("a") as file:
            print(json.dumps(explanation.to_dict()), file=file)

    pipeline = Runner([*dask.flags, "--dask_npartitions=4"]).pipeline()
    inputs = sides(pipeline, pa.table(BEFORE).to_pylist(), batches(AFTER))
    _ = inputs | Explain(KEYS, samples=2000) | beam.Map(append)
    run_to_end(pipeline, dask.flags)

    (line,) = (tmp_path / "results").read_text().splitlines()
    assert brief(json.loads(line)["findings"]) == FOUND
