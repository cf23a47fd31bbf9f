"""Whole commands on public data, against answers worked out from plain counts."""

import csv
import gzip

import pytest

from tests.support import TERMS, entrobeam, public_data

DAYS = [(7.345523538, 1632, 341), (7.848320973, 2893, 627), (7.849527352, 2896, 561)]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        (
            "access.log",
            "--key ip --key status",
            [(9.191644769, 10000, 1753), (0.579261538, 10000, 8)],
        ),
        ("access.log", "--key ip --time time --window 1d", [*DAYS, (7.740784, 2579, 505)]),
        ("flights.csv.gz", "--key tailnum", [(11.28846703, 336776, 4044)]),
        (
            "flights.csv.gz",
            "--key dest --by origin",
            [(5.732835402, 120835, 86), (5.325990707, 111279, 70), (4.965907911, 104662, 68)],
        ),
        ("flights.csv.gz", "--key dest --weight distance", [(5.326856605, 350217607, 105)]),
        ("david_copperfield.txt", "--format words --method exact", [(10.353321313, 357848, 33203)]),
        ("parquet/int32_with_null_pages.parquet", "--key int32_field", [(7.737380137, 1000, 726)]),
        (
            "parquet/alltypes_tiny_pages.parquet",
            "--key date_string_col",
            [(9.511752654, 7300, 730)],
        ),
    ],
)
def test_entropy(name, flags, expected):
    rows = entrobeam("entropy", public_data(name), *flags.split(), "--json").rows
    assert [(row["events"], row["distinct"]) for row in rows] == [case[1:] for case in expected]
    assert [row["value"] for row in rows] == pytest.approx([c[0] for c in expected], abs=1e-9)
    assert all(row["exact"] and not row["rejected"] for row in rows)


def test_a_novel_is_past_the_default_capacity_and_within_the_interval():
    flags = "--format", "words", "--confidence", "0.9999", "--json"
    (row,) = entrobeam("entropy", public_data("david_copperfield.txt"), *flags).rows
    assert row["lower"] - 1e-9 <= 10.353321313 <= row["upper"] + 1e-9 < row["lower"] + 0.01
    assert row["distinct_lower"] <= 33203 <= row["distinct_upper"]


def test_destinations_from_two_airports(tmp_path):
    with gzip.open(public_data("flights.csv.gz"), "rt") as file:
        flights = [(row["origin"], row["dest"]) for row in csv.DictReader(file)]
    for airport in ("JFK", "LGA"):
        lines = [f"{origin},{dest}\n" for origin, dest in flights if origin == airport]
        (tmp_path / f"{airport}.csv").write_text("origin,dest\n" + "".join(lines))
    metrics = [f"--metric={name}" for name in TERMS]
    files = tmp_path / "JFK.csv", tmp_path / "LGA.csv"
    rows = entrobeam("compare", *files, "--key", "dest", *metrics, "--json").rows
    expected = [0.386021443, 0.693916118, 0.845945968, 1.108745797, 0.042535863]
    assert [row["value"] for row in rows] == pytest.approx(expected, abs=1e-9)
    assert rows[0]["movers"][0]["key"] == "LAX"
