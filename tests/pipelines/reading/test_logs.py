"""Access logs, logfmt, patterns, lines and words."""

import numpy as np
import pytest

from entrobeam.pipelines.reading.formats import access
from entrobeam.sketches.errors import UsageError
from tests.pipelines.reading.support import plan_of, read

TIME = "17/May/2015:10:05:03 +0200"
USUAL = dict(
    zip(
        access.FIELDS,
        ["1.2.3.4", "-", TIME, "GET", "/a", "HTTP/1.1", "200", "5", "r", "a b"],
        strict=True,
    )
)
LINE = f'1.2.3.4 - - [{TIME}] "GET /a HTTP/1.1" 200 5 "r" "a b"'
NO_REQUEST = {"method": "", "path": "", "protocol": ""}
ACCESS = [
    ("", "", {}),
    (' "r" "a b"', "", {"referrer": "", "agent": ""}),
    ("1.2.3.4", "2001:db8::1", {"ip": "2001:db8::1"}),
    ("1.2.3.4", "www.example.com:443 1.2.3.4", {}),
    ("1.2.3.4", "1.2.3.4, 5.6.7.8", {"ip": "1.2.3.4, 5.6.7.8"}),
    ("1.2.3.4", "web_1  | 1.2.3.4", {}),
    ("1.2.3.4", "May  7 10:05:03 host nginx[12]: 1.2.3.4", {}),
    ("- [", "ann [", {"user": "ann"}),
    ("- [", "ann lee [", {"user": "ann lee"}),
    ("/a", '/a\\"b', {"path": '/a\\"b'}),
    ("/a", '/a \\" 404 1 b', {"path": '/a \\" 404 1 b'}),
    (" HTTP/1.1", "", {"protocol": ""}),
    ("GET /a HTTP/1.1", "-", NO_REQUEST),
    ("GET /a HTTP/1.1", "", NO_REQUEST),
    ("GET /a HTTP/1.1", "\\x16\\x03", NO_REQUEST | {"path": "\\x16\\x03"}),
    (" 5 ", " - ", {"bytes": "-"}),
    ('"r"', '"r\\\\"', {"referrer": "r\\\\"}),
    ("a b", 'a \\"b\\"', {"agent": 'a \\"b\\"'}),
    ('"a b"', '"a b" "10.0.0.1" 0.003', {}),
    ('"a b"', '"a b', {}),
    ('"r" "a b"', "1234", {"referrer": "", "agent": ""}),
]


@pytest.mark.parametrize("path", ["by spaces", "by pattern"])
def test_access_lines(write, monkeypatch, path):
    by_spaces = access._by_spaces
    if path == "by pattern":
        monkeypatch.setattr(
            access,
            "_by_spaces",
            lambda lines, wanted: (by_spaces(lines, wanted)[0], np.zeros(len(lines), bool)),
        )
    text = "\n".join(LINE.replace(old, new, 1) for old, new, _ in ACCESS)
    log = read(write(text, "access.log"), *access.FIELDS)
    assert log.rejects == []
    for row, (_, new, changed) in enumerate(ACCESS):
        assert {name: values[row] for name, values in log.columns.items()} == USUAL | changed, new


def test_a_line_cut_off_before_its_size_is_rejected(write):
    cuts = [LINE[:size] for size in range(1, LINE.index(" 5 ") + 2)]
    log = read(write("\n".join(f"{cut}\n{LINE}" for cut in cuts), "access.log"), "ip")
    assert [reject.record.decode() for reject in log.rejects] == cuts
    assert len(log.keys) == len(cuts)


def test_access_weights_times_and_errors(write):
    path = write(f"{LINE}\n\n{LINE.replace(' 5 ', ' - ')}\n", "access.log.1")
    log = read(path, "method+path", weight="bytes", time="time")
    assert (log.clean, log.weights) == (["GET+/a"] * 2, [5, 0])
    assert log.times == [1431849903_000_000] * 2
    with pytest.raises(UsageError, match="are: ip, user, time, method"):
        plan_of(path)
    assert read(path, "line").clean[0] == LINE


def test_logfmt(write):
    lines = {
        'level=info msg="k=no" k=1': "1",
        'k="a b"\txk=2 k.x=3': "a b",
        'k="say \\"hi\\"\\n" z=1': 'say "hi"\n',
        "2024-01-01 INFO k=/a?k=b flag": "/a?k=b",
        "k=1 k=2": "2",
        "k= z=1": "",
        "z=1": "",
    }
    log = read(write("\n".join([*lines, "panic!", 'k="open', "", "k=last"]), "app.log"), "k")
    assert (log.keys, log.places) == ([*lines.values(), "last"], ["line 8", "line 9"])
    with pytest.raises(UsageError, match="fields are: level, msg, k, xk"):
        plan_of(write("\n".join(lines), "app.log"), "nope")


def test_a_pattern_reads_syslog(write):
    pattern = (
        r"^(?P<time>\w{3} +\d+ [\d:]+) (\S+) (?<program>[^(\[:]+)(\[(?P<pid>\d+)\])?: (?P<c>.)"
    )
    text = "Mar  1 12:00:00 host sshd[12]: é\nnoise\n\nMar 10 00:00:01 host cron: ran\n"
    log = read(
        write(text, "syslog"), "program", "pid", "c", pattern=pattern, time="time", year=2024
    )
    assert log.columns == {"program": ["sshd", "cron"], "pid": ["12", ""], "c": ["é", "r"]}
    assert log.times == [1709294400_000_000, 1710028801_000_000]
    assert log.places == ["line 2"]


@pytest.mark.parametrize("pattern", ["(", r"\d+", "(?P<a>(?=x))", "(?P<a>x)(?P<a>y)", ""])
def test_a_bad_pattern(write, pattern):
    with pytest.raises(UsageError, match="--pattern"):
        plan_of(write("x"), "a", pattern=pattern)


def test_lines_and_words(write):
    path = write("the cat,  sat\r\n\n the\tend", "a.txt")
    assert read(path).columns == {"line": ["the cat,  sat", "", " the\tend"]}
    assert read(path, format="words").columns == {"word": ["the", "cat,", "sat", "the", "end"]}
    assert read(path, "word").clean == read(path, format="words").clean
    assert read(write("word\nsmith\n", "a.txt"), "word").clean == ["word", "smith"]
    assert read(write("word,n\nsmith,1\n", "a.txt"), "word").clean == ["smith"]


def test_a_table_that_is_read_as_lines_is_pointed_out(write):
    assert "give --key" in read(write("a,b\n1,2\n", "data")).notes[0]
