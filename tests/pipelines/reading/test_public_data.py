"""Public files, against values computed from plain counts."""

import json
from collections import Counter

import pyarrow.parquet as pq
import pytest

from tests.pipelines.reading.support import read
from tests.support import exact_entropy, public_data

DAY = 86_400_000_000
SPECTRUM = (
    "comma_in_quotes empty empty_crlf escaped_quotes json newlines newlines_crlf "
    "quotes_and_newlines simple simple_crlf utf8"
)


def summary(keys):
    counts = Counter(keys)
    return pytest.approx(exact_entropy(counts), abs=1e-9), counts.total(), len(counts)


def by(groups, keys):
    grouped = {group: [] for group in sorted(set(groups))}
    for group, key in zip(groups, keys, strict=True):
        grouped[group].append(key)
    return [summary(keys) for keys in grouped.values()]


@pytest.mark.parametrize(
    ("name", "key", "expected"),
    [
        ("access.log", "ip", (9.191644769, 10000, 1753)),
        ("access.log", "status", (0.579261538, 10000, 8)),
        ("flights.csv.gz", "tailnum", (11.288467030, 336776, 4044)),
        ("david_copperfield.txt", "word", (10.353321313, 357848, 33203)),
        ("parquet/int32_with_null_pages.parquet", "int32_field", (7.737380137, 1000, 726)),
        ("parquet/alltypes_tiny_pages.parquet", "date_string_col", (9.511752654, 7300, 730)),
    ],
)
def test_whole_files(name, key, expected):
    assert summary(read(public_data(name), key, split_bytes=300_000).clean) == expected


def test_access_log_by_day():
    log = read(public_data("access.log"), "ip", time="time")
    assert by([time // DAY for time in log.times], log.clean) == [
        (7.345523538, 1632, 341),
        (7.848320973, 2893, 627),
        (7.849527352, 2896, 561),
        (7.740784000, 2579, 505),
    ]


def test_a_line_cut_off_in_its_last_field_counts():
    assert read(public_data("access.log"), "agent").clean[8898].endswith("google.com/bot.html")


def test_flights_by_origin_and_by_distance():
    flights = read(public_data("flights.csv.gz"), "dest", by="origin", weight="distance")
    assert by(flights.groups, flights.clean) == [
        (5.732835402, 120835, 86),
        (5.325990707, 111279, 70),
        (4.965907911, 104662, 68),
    ]
    miles = Counter()
    for key, weight in zip(flights.keys, flights.weights, strict=True):
        miles[key] += weight
    assert summary(miles) == (5.326856605, 350217607, 105)


@pytest.mark.parametrize("name", SPECTRUM.split())
@pytest.mark.parametrize("split_bytes", [None, 3])
def test_csv_spectrum(name, split_bytes):
    records = json.loads(public_data(f"csv-spectrum/{name}.json").read_bytes())
    table = read(public_data(f"csv-spectrum/{name}.csv"), *records[0], split_bytes=split_bytes)
    assert table.rejects == []
    assert table.columns == {key: [record[key] for record in records] for key in records[0]}


@pytest.mark.parametrize(
    "name",
    [
        "alltypes_dictionary",
        "alltypes_tiny_pages",
        "int32_with_null_pages",
        "nulls.snappy",
        "rle-dict-snappy-checksum",
    ],
)
def test_every_parquet_column_has_the_counts_of_its_values(name):
    path = public_data(f"parquet/{name}.parquet")
    table = pq.ParquetFile(path, coerce_int96_timestamp_unit="us").read().flatten()
    for column, keys in read(path, *table.column_names).columns.items():
        assert list(Counter(keys).values()) == list(Counter(table[column].to_pylist()).values())
