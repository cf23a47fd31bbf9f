"""The job behind `explain`: of two inputs, or of two time ranges in one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from entrobeam.pipelines.jobs.execution.run import Run
from entrobeam.pipelines.jobs.job import Job
from entrobeam.pipelines.jobs.periods import ExplainRequest
from entrobeam.pipelines.reading.inputs import InputFile, is_stored_sketch
from entrobeam.sketches.errors import UsageError
from entrobeam.sketches.explain.findings import Explanation
from entrobeam.sketches.explain.settings import ExplainSettings

# The number of a request, which is 0 for two inputs, and the group, which is None without --by.
ExplanationKey = tuple[int, bytes | None]


@dataclass(frozen=True)
class Explanations:
    """One for each request and group that has events, in order. `fields` were searched."""

    by_request: dict[ExplanationKey, Explanation]
    fields: tuple[str, ...]
    rejected: int
    filtered: int


def explain(
    job: Job,
    settings: ExplainSettings,
    sides: Sequence[Sequence[str]],
    requests: Sequence[ExplainRequest] = (),
    all_fields: bool = False,
    group: str | None = None,
) -> Explanations:
    """Compare two sides, in one `group` or in each; or the time ranges of `requests` in one side.

    With `all_fields`, every field is searched, and not only those that the job names.
    """
    with Run(replace(job, advises=False)) as run:
        files = run.find_pair(*sides) if sides[1:] else [run.find(sides[0])]
        _refuse_sketches(files)
        plans = run.plan_all(files, for_causes=all_fields or not job.selection.measured)
        from entrobeam.pipelines.jobs import graphs

        found = run.collect(graphs.explanations(run.read(plans), settings, requests, group))
    fields = tuple(name for name, field in run.fields.items() if field.measured)
    keys = sorted(found, key=lambda key: (key[0], key[1] or b""))
    by_request = {key: _in_order(found[key], fields) for key in keys}
    return Explanations(by_request, fields, run.tally.rejected, run.tally.filtered)


def _refuse_sketches(sides: Sequence[Sequence[InputFile]]) -> None:
    if stored := next((file for files in sides for file in files if is_stored_sketch(file)), None):
        raise UsageError(
            f"{stored.name} is a sketch, which keeps each field apart; explain needs the logs"
        )


def _in_order(found: Explanation, fields: Sequence[str]) -> Explanation:
    """Conditions come in the order of the input's fields, whatever their kinds."""
    findings = (
        replace(each, where={name: each.where[name] for name in fields if name in each.where})
        for each in found.findings
    )
    return replace(found, findings=tuple(findings))
