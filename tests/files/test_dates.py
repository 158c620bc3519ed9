"""Dates and durations in statistics files, against the values that each program's manual gives."""

import io
import warnings

import pandas as pd
import pyreadstat
import pytest

from mtpca import InputError, MTPCAWarning, read_table
from mtpca.io.writing import write_csv

DAY = pd.Timestamp("2024-04-01")
DAYS = (DAY - pd.Timestamp("1960-01-01")).days
SECONDS = (DAYS + 137775) * 86400  # 1960 began 137,775 days after SPSS's 14 October 1582
LONG = pd.Timedelta(hours=30, minutes=15)
FORMATS = {
    "sav": {
        **dict.fromkeys(["MOYR8", "QYR8", "WKYR10", "EDATE10", "DATETIME20"], (SECONDS, DAY)),
        **dict.fromkeys(["TIME8", "DTIME11"], (108900, LONG)),
        "F8.2": (3, 3),
    },
    "dta": {
        **dict.fromkeys(["%tdDD/NN/CCYY", "%td", "%-td", "%dM_d,_CY"], (DAYS, DAY)),
        "%tcDDmonCCYY_HH:MM": (DAYS * 86400_000 + 1500, DAY + pd.Timedelta(seconds=1.5)),
        "%tm": (64 * 12 + 3, DAY),
        "%tq": (64 * 4 + 1, DAY),
        "%tw": (64 * 52 + 13, DAY),
        "%th": (-1, pd.Timestamp("1959-07-01")),
        "%ty": (2024, 2024),
    },
    "xport": {
        **dict.fromkeys(["MONYY7", "YYQ6", "DDMMYYS10", "E8601DA10", "DATE9"], (DAYS, DAY)),
        "DTDATE9": (DAYS * 86400, DAY),
        "TIME8": (108900, LONG),
        **dict.fromkeys(["BEST12", "COMMA8.2", "8.2"], (3, 3)),
    },
}


def written(kind, values, formats, path):
    frame = pd.DataFrame({f"v{j}": [value, None, value] for j, value in enumerate(values)}, dtype=float)
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format=dict(zip(frame, formats, strict=True)))
    return path


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_of_a_date_is_read_as_one_without_a_warning(kind, tmp_path):
    stored, expected = zip(*FORMATS[kind].values(), strict=True)
    with warnings.catch_warnings(action="error", category=MTPCAWarning):
        frame = read_table(written(kind, stored, FORMATS[kind], tmp_path / "table"), choices={})
    assert frame.iloc[0].tolist() == list(expected)
    assert frame.iloc[1].isna().all()


def test_a_users_own_sas_format_is_named(tmp_path):
    with pytest.warns(MTPCAWarning, match="^'v1' may be codes"):
        read_table(written("xport", [1, 2], ["BEST12", "RACE"], tmp_path / "table"), choices={})


def test_a_number_that_is_no_date_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'v0' is formatted as a date or time, but 1e\+20"):
        read_table(written("dta", [1e20], ["%td"], tmp_path / "table"))


def test_durations_are_written_in_hours():
    write_csv(pd.DataFrame({"a": [LONG, None, -pd.Timedelta(seconds=1.5)]}), text := io.StringIO())
    assert text.getvalue() == ",a\n0,30:15:00\n1,\n2,-00:00:01.5\n"


def test_neighbouring_dates_with_one_day_and_gaps_are_no_checkboxes(tmp_path):
    days = pd.DataFrame({"sent": [21915.0, None, 21915.0], "reminded": [None, 21922.0, 21922.0]})
    pyreadstat.write_dta(days, tmp_path / "days.dta", variable_format=dict.fromkeys(days, "%td"))
    read = read_table(tmp_path / "days.dta")
    assert (read["sent"][0], read["reminded"][1]) == (pd.Timestamp("2020-01-01"), pd.Timestamp("2020-01-08"))
