import pytest

from tests.sketches.paper.inputs import seeded_coins  # noqa: F401
from tests.support import entrobeam, public_data


@pytest.fixture
def logs(tmp_path):
    """Region `same` differs only in scale. In `moved`, the weight goes to other keys."""
    for name, scale, heavy in (("a.csv", 1, 0), ("b.csv", 10**12, 1)):
        rows = [f"same,{key},{scale}\n" for key in range(2000)]
        rows += [f"moved,{key},{9 if key % 2 == heavy else 1}\n" for key in range(2000)]
        rows += ["alone,1,1\n"] * heavy
        (tmp_path / name).write_text("region,url,n\n" + "".join(rows))
    return tmp_path / "a.csv", tmp_path / "b.csv", "--key", "url", "--delta", "0.0001"


@pytest.mark.parametrize("domain", [[], ["--domain", 2000]])
def test_a_verdict_for_each_group(logs, domain):
    flags = ["--by", "region", "--weight", "n", "--epsilon", 0.5, *domain, "--json"]
    outcome = entrobeam("closeness", *logs, *flags)
    alone, moved, same = outcome.rows
    assert (alone["verdict"], moved["verdict"], same["verdict"]) == (None, "far", "close")
    assert alone.keys() == same.keys()
    assert (same["events_a"], same["events_b"], same["domain"]) == (2000, 2000 * 10**12, 2000)
    assert same["close_below"] == pytest.approx(0.25 / 2000 ** (1 / 3))
    assert "no verdict" in outcome.err


def test_the_table_says_what_the_verdict_means(logs):
    outcome = entrobeam("closeness", *logs, "--epsilon", 0.5)
    assert "verdict" in outcome.out
    assert outcome.out.splitlines()[-1].split()[:4] == ["url", "close", "below", "0.5000"]


def test_a_seed_repeats_a_run(logs):
    runs = [
        entrobeam("closeness", *logs, "--epsilon", 1, "--seed", n, "--json").rows for n in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]


def test_the_flights_of_two_airports_are_far(tmp_path):
    from pyarrow import compute, csv

    flights = csv.read_csv(public_data("flights.csv.gz")).select(["origin", "dest"])
    for origin in ("JFK", "LGA"):  # their triangle divergence is 0.846
        csv.write_csv(flights.filter(compute.field("origin") == origin), tmp_path / f"{origin}.csv")
    flags = ["--key", "dest", "--epsilon", 0.5, "--delta", 0.0001, "--json"]
    (row,) = entrobeam("closeness", tmp_path / "JFK.csv", tmp_path / "LGA.csv", *flags).rows
    assert row["verdict"] == "far"
    assert row["heavy_limit"] < row["heavy_triangle"] < 0.846  # the heavy keys' part of it


def test_refusals(logs, tmp_path):
    stored = tmp_path / "a.ebs"
    entrobeam("sketch", logs[0], "--key", "url", "-o", stored)
    for arguments, message in (
        (logs, "--epsilon"),
        ((*logs, "--epsilon", 2), "below 2"),
        ((*logs, "--epsilon", 1e-4), "raise epsilon"),
        ((*logs, "--epsilon", 1, "--method", "exact"), "--method"),
        ((stored, *logs[1:], "--epsilon", 1), "compare --metric triangle"),
    ):
        outcome = entrobeam("closeness", *arguments)
        assert (outcome.status, outcome.out) == (2, "")
        assert message in outcome.err
