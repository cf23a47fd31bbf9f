"""The results of `entropy` as JSON objects and as tables, and the parts that `compare` reuses."""

from collections.abc import Iterator
from typing import Any

from entrobeam.pipelines.jobs.job import Results
from entrobeam.pipelines.jobs.labels import Label
from entrobeam.pipelines.notes import show_key
from entrobeam.pipelines.output import console
from entrobeam.pipelines.reading.rows import Field
from entrobeam.sketches.judging import show_quantity
from entrobeam.sketches.numeric.results import NumberSummary, Quantiles
from entrobeam.sketches.results import Estimate, Summary

Row = dict[str, str]  # cells by column title, not yet escaped

_MOST_NOTES = 5
_LEVELS = {0.0: "least", 0.1: "10%", 0.5: "median", 0.9: "90%", 0.99: "99%", 1.0: "greatest"}
_USUALLY_NONE = ("missing", "unreadable", "infinite", "rejected")
NUMERIC = {
    *("entropy (bits)", "value", "excess", "effect", "events", "events a", "events b"),
    *("distinct", "count", "share", "share a", "share b", *_USUALLY_NONE, *_LEVELS.values()),
}


def summary_objects(results: Results[Summary], confidence: float) -> Iterator[dict[str, Any]]:
    """An object for each result, and then one for each field that was set aside."""
    for label, found in results.by_label.items():
        counts = count_fields(found.events, found.distinct, found.missing, results)
        if isinstance(found, NumberSummary):
            yield {
                "measure": "quantiles",
                **label.fields(),
                "kind": "number",
                **value_fields(None, "", None, confidence),
                "exact": all(each.exact for each in found.quantiles.values()),
                "range": None,
                **counts,
                "unreadable": found.unreadable,
                "infinite": found.infinite,
                **quantile_fields(found.quantiles, "quantiles"),
            }
        else:
            yield {
                "measure": "entropy",
                **label.fields(),
                "kind": "key",
                **value_fields(found.entropy, "bits", None, confidence),
                **counts,
                **_top_fields(found),
            }
    for name, field in results.fields.items():
        if not field.measured:
            yield unmeasured_object(name, field, results, confidence) | {"reasons": [field.reason]}


def unmeasured_object(
    name: str | None, field: Field, results: Results[Any], confidence: float
) -> dict[str, Any]:
    """It has every JSON field that all objects share, so a consumer never meets a missing one."""
    return {
        "measure": None,
        "key": name,
        "kind": field.kind,
        **value_fields(None, "", None, confidence),
        "range": None,
        **count_fields(None, None, None, results),
    }


def quantile_fields(quantiles: Quantiles, name: str) -> dict[str, dict[str, float] | None]:
    """The values and their certain bounds, each by level. None if there is no finite value."""
    return {
        name + suffix: {f"{level:g}": getattr(each, part) for level, each in quantiles.items()}
        or None
        for suffix, part in (("", "value"), ("_lower", "lower"), ("_upper", "upper"))
    }


def top_notes(results: Results[Summary], wanted: int) -> list[str]:
    """A warning for each list of top keys from which a true top key may be missing."""
    notes = []
    for label, found in results.by_label.items():
        others, top = found.unlisted, found.top
        if others is None or (len(top) == wanted and top[-1].lower >= others):
            continue
        if top and top[0].lower >= others:
            fact, most = "the list may lack a top key: one not listed may have up to", others
        else:
            fact = "no key stands out: none has more than"
            most = max([others, *(key.upper for key in top)])
        share = console.show_share(most / found.events)
        notes.append(
            f"{', '.join(label_columns(label).values())}: {fact} {most:,} events ({share})"
        )
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"likewise for {len(notes) - _MOST_NOTES:,} more results"]
    return [*notes, "to find the top keys, raise --capacity or use --method exact"] if notes else []


def print_summaries(results: Results[Summary], confidence: float) -> None:
    print(format_tables(*summary_tables(results, confidence)))


def summary_tables(results: Results[Summary], confidence: float) -> list[list[Row]]:
    """Four tables: the key fields, the numbers, the fields set aside, and the top keys."""
    keys = [
        {
            **label_columns(label),
            "entropy (bits)": console.show_value(found.entropy),
            interval_title(confidence): console.show_interval(found.entropy),
            "events": f"{found.events:,}",
            "distinct": console.show_count(found.distinct),
            "missing": f"{found.missing:,}",
            "rejected": f"{results.rejected:,}",
        }
        for label, found in results.by_label.items()
        if not isinstance(found, NumberSummary)
    ]
    numbers = [
        {
            **label_columns(label, "number"),
            "events": f"{found.events:,}",
            **number_columns(found.quantiles, found.missing, found.unreadable, found.infinite),
            "rejected": f"{results.rejected:,}",
        }
        for label, found in results.by_label.items()
        if isinstance(found, NumberSummary)
    ]
    aside = [
        {"set aside": name, "kind": field.kind, "why": field.reason}
        for name, field in results.fields.items()
        if not field.measured
    ]
    top = [
        {
            **label_columns(label),
            "top key": show_key(key.key),
            "count": f"{key.lower:,}" + (f" to {key.upper:,}" if key.upper > key.lower else ""),
            "share": console.show_share(key.share),
        }
        for label, found in results.by_label.items()
        for key in found.top
    ]
    return [keys, numbers, aside, top]


def number_columns(quantiles: Quantiles, missing: int, unreadable: int, infinite: int) -> Row:
    values = {level: quantiles[level].value for level in _LEVELS if quantiles}
    # Values that lie close together get the digits that tell the 10th percentile from the 90th.
    spread = values[0.9] - values[0.1] if values else 0.0
    return {
        **{
            title: show_quantity(values[level], spread / 10) if values else ""
            for level, title in _LEVELS.items()
        },
        "missing": f"{missing:,}",
        "unreadable": f"{unreadable:,}",
        "infinite": f"{infinite:,}",
    }


def label_columns(label: Label, title: str = "key") -> Row:
    fields = label.fields()
    columns = {"window start": fields["window_start"]} if label.window else {}
    columns[title] = label.key or ""
    if label.group is not None:
        columns["group"] = show_key(fields["group"])
    return columns


def value_fields(
    estimate: Estimate | None, unit: str, top: float | None, confidence: float
) -> dict[str, Any]:
    return {
        **console.estimate_fields(estimate, "value", ""),
        "exact": estimate is None or estimate.exact,
        "confidence": confidence,
        "unit": unit or None,
        "range": [0, top],
    }


def _top_fields(found: Summary) -> dict[str, Any]:
    top = [key.to_dict() for key in found.top]
    if found.unlisted is not None:
        return {"top": top, "unlisted_upper": found.unlisted}
    return {"top": top} if top else {}


def count_fields(
    events: int | None, distinct: Estimate | None, missing: int | None, results: Results[Any]
) -> dict[str, Any]:
    if distinct is None and events == 0:
        distinct = Estimate.certain(0)
    return {
        "events": events,
        "distinct": distinct and round(distinct.value),
        "distinct_lower": distinct and round(distinct.lower),
        "distinct_upper": distinct and round(distinct.upper),
        "missing": missing,
        "rejected": results.rejected,
        "filtered": results.filtered,
        "method": results.method,
    }


def informative_columns(rows: list[Row]) -> list[str]:
    """The column titles, less those of empty columns and of counts of faults that are all 0."""
    quiet = dict.fromkeys(_USUALLY_NONE, "0")
    titles = rows[0] if rows else {}
    return [name for name in titles if any(row[name] != quiet.get(name, "") for row in rows)]


def format_tables(*tables: list[Row]) -> str:
    return "\n\n".join(
        console.format_table(titles, [[row[name] for name in titles] for row in rows], NUMERIC)
        for rows in tables
        if (titles := informative_columns(rows))
    )


def interval_title(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"
