"""Each way of saving a table gives the right values, or an error that names the cause."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mtpca.io.reading import read_table
from mtpca.support.errors import InputError, MTPCAWarning

pytestmark = pytest.mark.filterwarnings("error::mtpca.MTPCAWarning")

NAN = np.nan
CLEAN = """name,height,income,smoker,fit
Zoë,1.5,12000,yes,True
José,1.72,-2500,no,False
Ann Lee,,1300000,yes,True
Bo,1.8,800,,False
"""
EXPECTED = pd.DataFrame(
    {
        "name": ["Zoë", "José", "Ann Lee", "Bo"],
        "height": [1.5, 1.72, NAN, 1.8],
        "income": [12000, -2500, 1300000, 800],
        "smoker": ["yes", "no", "yes", NAN],
        "fit": [True, False, True, False],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def column(*cells, **options):
    return read("id\tx\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells)), **options)["x"]


SILENT_FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("12000", "12.000").replace("1300000", "1.300.000"),
    "thousands spaces": EUROPEAN.replace("12000", "12\xa0000").replace("1300000", "1 300 000"),
    "thousands commas": CLEAN.replace("12000", '"12,000"').replace("1300000", '"1,300,000"'),
    "currency": CLEAN.replace("12000", '"$12,000.00"').replace("-2500", "($2500)"),
    "names in single quotes": "'name','height','income','smoker','fit'" + CLEAN[CLEAN.index("\n") :],
    "spaces": CLEAN.replace(",", " , ").replace("Ann Lee", '"Ann  Lee"'),
    "case": CLEAN.replace("0,yes", "0,YES", 1).replace("True", "TRUE"),
    "loose accents": CLEAN.replace("é", "e\u0301"),
    "empty rows around": "\n\n" + CLEAN + ",,,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "separator after data only": CLEAN.replace("e\n", "e,\n"),
    **{
        f"gap {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", "NaN", "NULL", "?", ".", "#N/A")
    },
}
WARNED_FORMS = [
    (CLEAN.encode("cp1252"), "cp1252"),
    ("Survey, spring\n\n" + CLEAN, "line 3, skipping 'Survey spring'"),
    ("Survey,,,,\nExported,2024,,,\n" + CLEAN, "line 3"),
    ("Who,Measures,,Habits,\n" + CLEAN, "line 2"),
    (CLEAN.replace("fit\n", "fit\n,m,EUR,,\n"), "line 2, which looks like units"),
    (CLEAN.replace("fit\n", "fit\n,-,-,,\n"), "line 2, which looks like units"),
    (CLEAN.replace("fit\n", "fit\n---,---,--:,---,---\n"), "line 2, which looks like units"),
    (CLEAN.replace("fit\n", "fit\nWho?,How tall?,What do you earn?,Smoke?,Fit?\n"), "line 2, which looks"),
    (CLEAN + ",5.02,1310300,,\n", "line 6.*totals"),
    (CLEAN.replace("Bo", ",,,,\nBo"), "empty rows.*line 5"),
    (CLEAN + "Total,5.02,1310300,,\n", "line 6.*totals"),
    (CLEAN + "\nSource: a survey, 2024\n", "line 7.*footnote"),
    (CLEAN.replace("Lee,,", "Lee,#DIV/0!,"), "#DIV/0!.*line 4"),
    (CLEAN.replace("Lee,,", "Lee,-,"), "line 4.*missing"),
]


@pytest.mark.parametrize("form", SILENT_FORMS)
def test_form_equals_the_clean_file(form):
    assert_frame_equal(read(SILENT_FORMS[form]), EXPECTED, check_exact=True)


@pytest.mark.parametrize(("content", "message"), WARNED_FORMS)
def test_what_is_skipped_or_guessed_is_told(content, message):
    with pytest.warns(MTPCAWarning, match=message):
        assert_frame_equal(read(content), EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert_frame_equal(read_table("-"), EXPECTED)


def test_other_code_pages():
    text = "город,число\nМосква,1\nНовосибирск,2\nЕкатеринбург,3\nНижний Новгород,4\n"
    with pytest.warns(MTPCAWarning, match="encoding="):
        assert_frame_equal(read(text.encode("cp1251")), read(text))
    assert_frame_equal(read(text.encode("koi8-r"), encoding="koi8-r"), read(text))


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "姓名 北京"),
        ("gbk", "性别 男 女"),
        ("cp949", "이름 서울"),
        ("cp932", "名前 東京"),
        ("cp950", "姓名 台北"),
    ],
)
def test_a_few_words_tell_east_asian_code_pages_apart(encoding, words):
    text = "x,n\n" + "".join(f"{word},1\n" for word in words.split() * 10)
    with pytest.warns(MTPCAWarning, match="encoding="):
        assert_frame_equal(read(text.encode(encoding)), read(text))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12.3%", "5 %", "0"], [0.123, 0.05, 0]),
        (["1,5 €", "−2 €", "3-"], [1.5, -2, -3]),
        (["1'234.5", "12,34,567", "１２"], [1234.5, 1234567, 12]),
        (["2 kg", "3.5 kg"], [2, 3.5]),
        (["1e-12", "+2E3", ".5", "-Inf"], [1e-12, 2000, 0.5, -np.inf]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["05", "1.5"], [5, 1.5]),
        (["<0.5", "0.75", "> 110", "≤ 3", ">=1e3", "2"], ["<0.5", 0.75, ">110", "<3", ">1000", 2]),
        (["<0,5", "<0,5", "<0,5", "1,25"], ["<0.5", "<0.5", "<0.5", 1.25]),
        (["<0,5", "1", "2"], ["<0.5", 1, 2]),
        (["95", "104", "> 110"], [95, 104, ">110"]),
        (["<1%", "12.5%"], ["<0.01", 0.125]),
        (["TRUE", "false", "NA"], [True, False, pd.NA]),
        (["Yes", "yes", "YES", "yes ", "yes", "no"], ["yes"] * 5 + ["no"]),
    ],
)
def test_values(cells, values):
    assert column(*cells).tolist() == values


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "3", "4+"],
        ["never", "<1", "1", "1", "2", "2", "3+"],
        ["1", "2", "3", "> 3"],
        ["0", "0", "0", "1-2", "3 or more"],
        ["None", "mild", "severe"],
        ["007", "120", "300"],
        ["+", "-", "++"],
        ["2024-01-31", "2024-02-01"],
        ["31.01.2024", "01.02.2024"],
        ["0x1F", "0x20"],
    ],
)
def test_labels_stay_text(cells):
    assert column(*cells).tolist() == cells


def test_na_among_codes_is_a_level_unless_declared():
    with pytest.warns(MTPCAWarning, match="missing=.'NA'"):
        assert column("EU", "NA", "AS").tolist() == ["EU", "NA", "AS"]
    assert column("EU", "NA", "AS", missing=["NA"]).isna().tolist() == [False, True, False]


def test_stray_word_and_its_remedies():
    cells = ["1.5", "2", "refused", "-999.0"]
    with pytest.warns(MTPCAWarning, match=r"'x'.*'refused' \(line 4\) is read as missing.*missing="):
        np.testing.assert_array_equal(column(*cells), [1.5, 2, NAN, -999])
    with pytest.raises(InputError, match=r"'x'.*'pending' in line 3.*missing=.*text_columns="):
        column("1.5", "pending", "2", "3", "pending", "4", "5")
    np.testing.assert_array_equal(column(*cells, missing=["Refused", -999]), [1.5, 2, NAN, NAN])
    assert column(*cells, text_columns=["x"]).tolist() == cells


def test_a_first_row_of_answers_is_no_header():
    assert read("a,b\n<0.5,<2\n1.5,2.5\n3,4\n5,6\n").iloc[0].tolist() == ["<0.5", "<2"]
    with pytest.warns(MTPCAWarning, match=r"'refused' \(line 2\)"):
        assert read("a,b\nrefused,refused\n1,2\n3,4\n5,6\n").isna().sum().tolist() == [1, 1]


def test_the_lettered_missing_values_of_stata():
    np.testing.assert_array_equal(column("1.5", ".a", ".", ".Z"), [1.5, NAN, NAN, NAN])
    assert column("Agree", ".a", "Disagree").isna().tolist() == [False, True, False]
    assert column(".py", ".c").tolist() == [".py", ".c"]


def test_missing_codes_by_column():
    text = "answer,age,town\n9,9,none\n1,8,Oslo\n9.0,9,9\n"
    table = read(text, missing={"answer": [9], "town": ["None", 9]})
    assert table.isna().to_dict("list") == {
        "answer": [True, False, True],
        "age": [False] * 3,
        "town": [True, False, True],
    }
    assert read("a,b\n9,9\n1,1\n", missing={"a": 9}).isna().sum().tolist() == [1, 0]
    with pytest.raises(InputError, match="Did you mean 'answer'"):
        read(text, missing={"anwser": [9]})


def test_ambiguous_mark_is_settled_by_the_option():
    text = "a;b\n1.234;1\n2.500;2\n"
    with pytest.raises(InputError, match=r"line 2: '1.234'.*decimal="):
        read(text)
    assert read(text, decimal=".")["a"].tolist() == [1.234, 2.5]
    assert read(text, decimal=",")["a"].tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (",a,b\n0,1,x\n5,2,y\n", [0, 5]),
        ("Unnamed: 0,a,b\n0,1,x\n1,2,y\n", [0, 1]),
        ('"","a","b"\n"NA",1,"x"\n"na",2,"y"\n', ["NA", "na"]),
        ('"a" "b"\n"1" 1 "x"\n"2" 2 "y"\n', [1, 2]),
        ("a\tb\n1\t1\tx\n2\t2\ty\n", [1, 2]),
    ],
)
def test_row_labels(text, labels):
    assert_frame_equal(read(text), pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}, index=labels))


def test_headers():
    assert read("1.5,2\n3,4\n", header_row=0).to_dict("list") == {"column 1": [1.5, 3], "column 2": [2, 4]}
    assert read("x,y\n7,3\n1,2\n", header_row=2).to_dict("list") == {"7": [1], "3": [2]}
    assert list(read("land,2019,2020\nA,1,2\nB,3,4\n")) == ["land", "2019", "2020"]
    with pytest.warns(MTPCAWarning, match="no name"):
        assert read("a,,c\n1,2,3\n4,5,6\n").to_numpy().tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.warns(MTPCAWarning, match="no name"):
        assert read("a,,c\nx,y,z\nu,v,w\n").shape == (2, 3)


def test_title_above_a_narrow_or_wordy_table():
    for table in ("a,b\n1,2\n3,4\n", "a,b,c\nx,y,z\nu,v,w\n"):
        with pytest.warns(MTPCAWarning, match="line 3"):
            assert_frame_equal(read("Exported,today\n\n" + table), read(table))


def test_one_column():
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]
    assert read("full name\nAnn Lee\nBo Li\n")["full name"].tolist() == ["Ann Lee", "Bo Li"]


def test_a_last_row_that_only_resembles_a_footer_is_kept():
    assert len(read("health,n\naverage,1\npoor,2\naverage,3\n")) == 3
    assert len(read("health,n\npoor,1\npoor,2\naverage,3\n")) == 3
    assert len(read("name,a,b\nAnn,1,2\nBo,,\n")) == 2


@pytest.mark.parametrize("totals", [",,210,52.5", "Everyone,,210,52.5", ",1,210,52.49", ",,210,"])
def test_totals_are_known_by_their_values(totals):
    text = "who,mean,n,x\n" + "".join(f"p{n},{n % 3},{n},{n / 4}\n" for n in range(1, 21))
    with pytest.warns(MTPCAWarning, match="line 22.*totals"):
        assert_frame_equal(read(text + totals), read(text))


@pytest.mark.parametrize("last", ["q,1,210,5", "q,1,200,50", "q,1,0,0"])
def test_a_large_last_row_is_not_totals(last):
    text = "who,once,n,x\n" + "".join(f"p{n},{int(n == 1)},{n},{n / 4}\n" for n in range(1, 21))
    assert len(read(text + last)) == 21


def test_serial_numbers_under_the_name_of_a_date_are_told():
    with pytest.warns(MTPCAWarning, match="'visit_date' looks like dates"):
        assert read("visit_date,n\n45310,1\n45322,2\n")["visit_date"].tolist() == [45310, 45322]
    assert read("candidates,days to date\n45310,1\n45322,2\n").shape == (2, 2)


def test_a_wrong_separator_is_told():
    with pytest.warns(MTPCAWarning, match="one column.*separator=','"):
        read(CLEAN, separator=";")


LONG = "a,b\n" + "1,x\n" * 500


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,a \n1,2,3\n", "named 'a'"),
        ("5.1,3.5,setosa\n4.9,3,setosa\n", "header_row=0"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2"),
        (LONG + "1,x,y\n1,x\n", "line 502 has 3"),
        (LONG + "1", "line 502 has 1"),
        (LONG + '1,"x\n2,y\n', "Line 502 has an unclosed quote"),
        (LONG + '1,"x', "Line 502 has an unclosed quote"),
        (LONG + '1,"two\nlines"\n1O,x\n2,x\n', "'1O' in line 504"),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", "'3.5' in line 4.*decimal="),
        ("a,b\n$1,1\n€2,1\n", "'€2' in line 3"),
        ("a,b\n5%,1\n7,1\n", "'7' in line 3"),
        ("a,b\n1.5,1\n2.25,1\n<LOD,1\n", "'<LOD' in line 4"),
        ("a,b\n1.5,1\n2.25,1\ntwelve,1\n", "'twelve' in line 4"),
        (LONG + "p,x\nq,x\nr,x\ns,x\n", "'p' in line 502.*also 'q', 'r', 's'"),
        ("a,b\néé,1\n".encode() + b"\xe9,2\n", "Line 3.*encoding="),
        (CLEAN.encode("utf-16")[:-1], "encoding="),
        (bytes(range(256)) * 9, "not a table"),
        ('{"a": [1, 2]}', "JSON"),
        ('[\n {\n  "a": 1\n }\n]', "JSON"),
        (gzip.compress(LONG.encode())[:-9], "damaged"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
        (b"PAR1\x15" + bytes(99), "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(999), "damaged"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_bad_content(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"header_row": 10**20},
        {"decimal": ";"},
        {"separator": "ab"},
        {"encoding": "nope"},
        {"encoding": "hex"},
        {"header_row": 99},
    ],
)
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(CLEAN, **option)


def test_bad_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match=path.name):
            read_table(path)
