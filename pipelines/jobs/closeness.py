"""The job behind `closeness`."""

from collections.abc import Sequence

from entrobeam.pipelines.jobs.execution.run import Run
from entrobeam.pipelines.jobs.job import Job, Results
from entrobeam.pipelines.reading.inputs import is_stored_sketch
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.paper.closeness import ClosenessResult, TriangleTest
from entrobeam.sketches.paper.shards import Totals

Outcome = tuple[Totals, ClosenessResult | None]


def closeness(
    job: Job, a: Sequence[str], b: Sequence[str], epsilon: float, delta: float, domain: int | None
) -> Results[Outcome]:
    if job.selection.numbers or job.selection.ignore:
        raise UsageError(
            "closeness tests the keys that --key names; for numbers or a whole table, "
            "use `entrobeam compare`"
        )
    TriangleTest(1 if domain is None else domain, epsilon, delta)  # refuses bad settings now
    with Run(job) as run:
        sides = run.find_pair(a, b)
        if any(is_stored_sketch(file) for files in sides for file in files):
            raise UsageError(
                "closeness draws events, which a stored sketch does not keep; "
                "use `entrobeam compare --metric triangle`"
            )
        events = run.read(run.plan_all(sides, surveys=False))
        from entrobeam.pipelines.jobs import graphs

        nothing = Totals((0, 0), (0, 0)), None
        return run.results(graphs.closeness_tests(events, epsilon, delta, domain), nothing)
