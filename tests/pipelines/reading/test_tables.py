"""CSV, TSV and Zeek, as people have them."""

import pytest

from entrobeam.sketches.errors import DataError, UsageError
from tests.pipelines.reading.support import plan_of, read

CLEAN = 'id,city,n\n1,Zürich,5\n2,"Köln, Süd",6\n3,,7\n4,Zürich,8\n'
CITIES = ["Zürich", "Köln, Süd", "", "Zürich"]


def with_delimiter(mark):
    return CLEAN.replace(",", mark).replace(f"Köln{mark}", "Köln,")


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big end first": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("5\n", "5\r\n").replace("6\n", "6\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": with_delimiter(";"),
    "tabs": with_delimiter("\t"),
    "pipes": with_delimiter("|"),
    "sep line": "sep=^\r\n" + with_delimiter("^"),
    "blank rows": "\n" + CLEAN.replace("5\n", "5\n\n  \n") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": CLEAN.replace("\n", ",\n").replace("n,\n", "n\n"),
    "trailing separator in the header": CLEAN.replace("n\n", "n,\n", 1),
    "spaces and case in names": CLEAN.replace("id,city,n", "ID, City ,N"),
    "header as a comment": "# " + CLEAN,
    "unnamed first column": CLEAN.removeprefix("id"),
    "all quoted": '"id","city"\n"1","Zürich"\n"2","Köln, Süd"\n"3",""\n"4","Zürich"\n',
    "header again": CLEAN.replace("3,", "\ufeffid,city,n\n3,"),
}
NOTED = {
    "Windows-1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "one stray byte": (CLEAN.encode().replace("ü".encode(), b"\xfc", 1), "Windows-1252"),
    "title": ("Sales by city\n\n" + CLEAN, "skipped 2 lines"),
    "title that is a field's name": ("city\n" + CLEAN, "skipped 1 line"),
    "long preamble": ("About\n" * 9 + CLEAN, "skipped 9 lines"),
    "row of nothing": (CLEAN.replace("5\n", "5\n,,\n"), "not counted as missing"),
    "padded title": ("Sales,,\n,,\n" + CLEAN, "skipped 2 lines"),
    "comments": ("# by: a, b, c\n# on: Monday\n" + CLEAN, "skipped 2 lines"),
    "group names": ("Place,,Counts\n" + CLEAN, "skipped 1 line"),
    "units": (CLEAN.replace("n\n", "n\n-,,(kg)\n", 1), "row of units"),
    "totals": (CLEAN + "Total,,26\n", "row of totals"),
    "space after separators": (CLEAN.replace(",", ", ").replace(",  S", ", S"), "--keep-spaces"),
}


@pytest.mark.parametrize("name", ["data.csv", "DATA.CSV.1", "data"])
@pytest.mark.parametrize("form", SAME)
def test_forms_that_read_as_the_clean_one(write, form, name):
    table = read(write(SAME[form], name), "city")
    assert (table.clean, table.notes) == (CITIES, ())


@pytest.mark.parametrize("form", NOTED)
def test_forms_that_read_the_same_with_a_note(write, form):
    content, note = NOTED[form]
    table = read(write(content), "city")
    assert table.clean == CITIES
    assert [note in each for each in table.notes] == [True]


@pytest.mark.parametrize(
    ("encoding", "city"), [("latin-1", "Zürich"), ("cp1251", "Омск"), ("shift_jis", "ポ表")]
)
def test_a_named_encoding(write, encoding, city):
    path = write(f"n|{city}\n1|{city}\n".encode(encoding))
    assert read(path, city, encoding=encoding).clean == [city]


def test_cells_are_never_retyped(write):
    cells = ["007", "7", "1.0", "1", "NA", "null", "9007199254740993", "1e3", 'a"b', "a\\"]
    assert read(write("i,k\n" + "".join(f"1,{cell}\n" for cell in cells)), "k").clean == cells


def test_spaces_stay_inside_quotes_or_on_request(write):
    path = write('i,k\n1," a "\n2, a \n')
    assert read(path, "k").clean == [" a ", "a"]
    assert read(path, "k", keep_spaces=True).clean == [" a ", " a "]


def test_values_that_look_alike_are_pointed_out(write):
    table = read(write("i,k\n1,New York\n2,New\u00a0York\n"), "k")
    assert len(set(table.clean)) == 2
    assert "'New\\xa0York'" in table.notes[0]


def test_each_file_has_its_own_order_and_delimiter(write, tmp_path):
    write("a,b\n1,x\n", "in/1.csv")
    write("B;extra;A\ny;0;2\n", "in/2.csv")
    assert read(tmp_path / "in", "a", "b").columns == {"a": ["1", "2"], "b": ["x", "y"]}


def test_fields_by_number(write):
    bare = write("1,x\n2,y\n", "bare.csv")
    assert read(bare, "2").clean == ["x", "y"]
    assert read(bare, "k", columns=("i", "k")).clean == ["x", "y"]
    assert read(bare, "2", header=True).clean == ["y"]
    headed = write("i,k\n1,x\n2,y\n")
    assert read(headed, "2").clean == ["x", "y"]
    assert "taken for a header" in read(headed, "2").notes[0]
    assert read(headed, "2", header=False).clean == ["k", "x", "y"]
    assert read(write("name,2024\na,1\n"), "2024").clean == ["1"]


@pytest.mark.parametrize(
    ("content", "key", "message"),
    [
        ("id,2024\n1,5\n2,6\n", "1", "--header or --no-header"),
        ("0,1\n5,6\n", "1", "--header or --no-header"),
        ("1,5;2,5\n3,5;4,5\n", "1", "--delimiter"),
        ("a,a\n1,2\n", "a", "more than one field"),
        ("Ab,aB\n1,2\n", "ab", "more than one field"),
        ("time;url\n1;x\n", "uri", r"did you mean 'url'.*fields are: time, url"),
        ("time,url\n1,x\n2,y\n", "x", "no field 'x'.*--skip-lines"),
        ("a,b\n1,2\n", None, "--key; the fields of .* are: a, b"),
        ("\x1b[2J,b\n1,2\n", "c", r"'\\x1b\[2J', b"),
    ],
)
def test_what_cannot_be_settled_is_refused_before_any_work(write, content, key, message):
    with pytest.raises(UsageError, match=message):
        plan_of(write(content), *filter(None, [key]))


def test_an_exact_name_wins(write):
    path = write("k,K,a,b,a+b\n1,2,3,4,5\n")
    assert read(path, "K", "a+b", "b+a").columns == {"K": ["2"], "a+b": ["5"], "b+a": ["4+3"]}


def test_different_pairs_never_join_to_one_key(write):
    parts = ["", "+", "\\", "a", "a+", "+a", "a\\", "\\+"]
    path = write("i,a,b\n" + "".join(f"1,{a},{b}\n" for a in parts for b in parts))
    keys = read(path, "a+b").clean
    assert (len(set(keys)), keys[0]) == (len(parts) ** 2, "")


def test_one_column_needs_no_key(write):
    assert read(write('url\n/a;b\n""\n/c;d\n')).columns == {"url": ["/a;b", "", "/c;d"]}


def test_a_bare_list_keeps_its_first_row(write):
    assert read(write("17\n4\n")).columns == {"1": ["17", "4"]}
    assert read(write("red\nblue\nred\n")).clean == ["red", "blue", "red"]


def test_skip_lines(write):
    assert read(write("Exported,today\na,b\n1,x\n"), "b", skip_lines=1).clean == ["x"]


def test_bad_rows_are_rejected_whole_and_by_line(write):
    table = read(write('a,b\n1,x\n2\n3,y,z\n4,"open\n5,y\n6,"q"r\n7,"z"\n'), "b")
    assert table.keys == ["x", "y", "z"]
    assert table.places == ["line 3", "line 4", "line 5", "line 7"]
    assert [reject.record for reject in table.rejects] == [b"2", b"3,y,z", b'4,"open', b'6,"q"r']
    assert table.rejects[1].reason == "has 3 cells where the table has 2"
    assert "--no-quotes" in table.rejects[2].reason


def test_a_short_row_and_a_long_one_do_not_cancel(write):
    table = read(write("a,b,c\n1,x,1\n2,y\n3,z,3,3\n4,w,4\n"), "b", skip_lines=0)
    assert (table.keys, table.places) == (["x", "w"], ["line 3", "line 4"])


def test_quotes_in_unquoted_tsv_swallow_no_rows(write):
    path = write('a\tb\n1\t"so it began\n2\tx\n3\tand ended"\n', "a.tsv")
    assert (read(path, "a").keys, read(path, "a").places) == (["2", "3"], ["line 2"])
    assert read(path, "b", quotes=False).clean == ['"so it began', "x", 'and ended"']
    assert read(write('a\tb\n1\t"x\ny"\n', "b.tsv"), "b").clean == ["x\ny"]


@pytest.mark.parametrize("content", ["", "\n\n", "\ufeff", "a,b\n", "a,b"])
def test_files_with_no_rows(write, content):
    assert read(write(content), "a").clean == []


ZEEK = (
    "#separator \\x09\n#empty_field\t(empty)\n#unset_field\t-\n#fields\tts\tid.orig_h\tquery\n"
    '#types\ttime\taddr\tstring\n1.5\t::1\t"a b\n2.25\t::2\t-\n3\t::3\t(empty)\n#close\t2024\n'
)


def test_zeek(write):
    log = read(write(ZEEK, "dns.log"), "query", by="id.orig_h", time="ts")
    assert (log.clean, log.groups) == (['"a b', "", ""], ["::1", "::2", "::3"])
    assert log.times == [1_500_000, 2_250_000, 3_000_000]
    with pytest.raises(DataError, match="#fields"):
        plan_of(write("a\tb\n"), "a", format="zeek")
    with pytest.raises(DataError, match="#separator"):
        plan_of(write(ZEEK.replace("x09", "x"), "dns.log"), "query")
