"""The page for `compare`."""

from collections.abc import Sequence

from markupsafe import Markup

from entrobeam.pipelines.jobs.job import Results
from entrobeam.pipelines.jobs.labels import Label
from entrobeam.pipelines.report import page
from entrobeam.pipelines.report.charts import GREY, Line, Panel, time_chart
from entrobeam.sketches.measures import Measure
from entrobeam.sketches.results import Difference


def write_compare_report(
    path: str,
    results: Results[Difference],
    measures: Sequence[Measure],
    inputs: tuple[str, str],
    confidence: float,
) -> None:
    def size(label: Label) -> float:
        found, name = results.by_label[label], measures[0].name
        estimate = found.excesses.get(name) or found.divergences[name]
        return estimate.value if estimate else -1.0

    ranked = sorted(results.by_label, key=size, reverse=True)
    series: dict[Label, dict[tuple[int, int], Difference]] = {}
    for label in ranked:
        if label.window:
            series.setdefault(label._replace(window=None), {})[label.window] = results.by_label[
                label
            ]
    page.write_page(
        path,
        "compare.html.j2",
        a=page.name_inputs(inputs[:1]),
        b=page.name_inputs(inputs[1:]),
        measures=measures,
        confidence=confidence,
        rejected=results.rejected,
        count=len(ranked),
        shown=[(label, results.by_label[label]) for label in ranked[: page.MOST_DETAILS]],
        charts=[
            (label, _chart(f"chart{rank}", series[label], measures))
            for rank, label in enumerate(list(series)[: page.MOST_CHARTS])
        ],
    )


def _chart(
    name: str, by_window: dict[tuple[int, int], Difference], measures: Sequence[Measure]
) -> Markup:
    windows = sorted(by_window)
    found = [by_window[window] for window in windows]
    panels = [
        Panel(
            ", ".join(filter(None, [measure.name, measure.unit])),
            [
                Line(measure.name, [each.divergences[measure.name] for each in found], GREY),
                Line("excess over chance", [each.excesses.get(measure.name) for each in found]),
            ],
        )
        for measure in measures
    ]
    volumes = [
        Line("A", [each.events_a for each in found], GREY),
        Line("B", [each.events_b for each in found]),
    ]
    return time_chart(name, windows, [*panels, Panel("Events", volumes)])
