"""Writing results to a terminal or a pipe, as tables or as JSON."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from entrobeam.pipelines.notes import printable
from entrobeam.sketches.results import Estimate

_LINES_AT_ONCE = 256
_encode_json = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def json_line(fields: dict[str, Any]) -> str:
    return _encode_json(fields) + "\n"


def print_json(objects: Iterable[dict[str, Any]]) -> None:
    """Many lines are written at once, as the output may have no buffer of its own."""
    lines = map(json_line, objects)
    while text := "".join(islice(lines, _LINES_AT_ONCE)):
        sys.stdout.write(text)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: set[str]) -> None:
    print(format_table(headers, rows, numeric))


def format_table(headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: set[str]) -> str:
    """The columns named in `numeric` are aligned to the right."""
    from tabulate import tabulate

    cells = [[printable(cell) for cell in row] for row in rows]
    align = ["right" if header in numeric else "left" for header in headers] if rows else None
    titles = [printable(header) for header in headers]
    return tabulate(cells, titles, colalign=align, disable_numparse=True)


def estimate_fields(estimate: Estimate | None, name: str, prefix: str) -> dict[str, float | None]:
    """`name`, and the interval's ends after `prefix`. What is undefined or infinite is None."""
    lower, upper = prefix + "lower", prefix + "upper"
    if estimate is None:
        return {name: None, lower: None, upper: None}
    return {
        name: estimate.value if math.isfinite(estimate.value) else None,
        lower: estimate.lower if math.isfinite(estimate.lower) else None,
        upper: estimate.upper if math.isfinite(estimate.upper) else None,
    }


def show_number(value: float) -> str:
    return f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.4f}"


def show_value(estimate: Estimate | None) -> str:
    return "undefined" if estimate is None else show_number(estimate.value)


def show_interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return ""
    if estimate.exact:
        return "exact"
    return f"{show_number(estimate.lower)} to {show_number(estimate.upper)}"


def show_count(estimate: Estimate | None) -> str:
    return "" if estimate is None else f"{'' if estimate.exact else '~'}{estimate.value:,.0f}"


def show_share(share: float) -> str:
    return f"{share:.2%}" if share >= 1e-3 or not share else f"{share:.4%}"
