"""Dates and durations in SPSS, Stata and SAS: plain numbers, whose display format says what they count."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mtpca.support.errors import InputError

_SECONDS = {"ms": 1e-3, "s": 1, "D": 86400}
_MONTHS = {"month": 1, "quarter": 3, "half": 6}
_MOST_SECONDS = 12_000 * 365 * 86400


class Clock(NamedTuple):
    formats: str  # a regular expression, for the format without its width
    unit: str
    origin: str | None  # None for a duration, or a time of day

    def read(self, name: str, cells: pa.Array) -> pa.Array:
        """A period, such as a month, is its first day."""
        counts = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        gaps = np.isnan(counts)
        counts = np.where(gaps, 0, counts)
        seconds = _SECONDS.get(self.unit) or 86400 * (7 if self.unit == "week" else 31 * _MONTHS[self.unit])
        if len(wild := counts[np.abs(counts) > _MOST_SECONDS / seconds]):
            raise InputError(
                f"Column {name!r} is formatted as a date or time, but {wild[0]:g} is none. "
                "Declare that value missing in the file, or change the column's format."
            )
        if self.unit in _SECONDS:
            whole, fraction = np.divmod(counts * seconds, 1)
            times = whole.astype("m8[s]") + (fraction * 1e6).round().astype("m8[us]")
            return pa.array(times + np.datetime64(self.origin) if self.origin else times, mask=gaps)
        # Stata's year has 52 weeks, of which the last is longer.
        periods = np.floor(counts).astype(np.int64)
        years, weeks = np.divmod(periods, 52)
        months, days = (12 * years, 7 * weeks) if self.unit == "week" else (_MONTHS[self.unit] * periods, 0)
        starts = (np.datetime64(str(self.origin), "M") + months.astype("m8[M]")).astype("M8[D]")
        starts += days * np.timedelta64(1, "D")
        return pa.array(starts.astype("M8[us]"), mask=gaps)


_1960 = "1960-01-01"
_SPSS = (
    Clock("[AEJS]?DATE|MOYR|QYR|WKYR|DATETIME|YMDHMS", "s", "1582-10-14"),
    Clock("[DM]?TIME", "s", None),
)
_STATA = (
    Clock("%-?t?d.*", "D", _1960),
    Clock("%-?t[cC].*", "ms", _1960),
    Clock("%-?tw.*", "week", _1960),
    Clock("%-?tm.*", "month", _1960),
    Clock("%-?tq.*", "quarter", _1960),
    Clock("%-?th.*", "half", _1960),
)
_SAS = (
    Clock(
        "DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO|H(EB)?DATE|PDJUL[GI]"
        "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
        "|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
        "D",
        _1960,
    ),
    Clock(
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
        "|NLDATM[A-Z]*|EURDFDT",
        "s",
        _1960,
    ),
    Clock("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*", "s", None),
)
_CLOCKS = {"read_sav": _SPSS, "read_dta": _STATA, "read_sas7bdat": _SAS, "read_xport": _SAS}


def format_name(display: str | None) -> str:
    """Without its width and decimals. Stata's letters differ by case."""
    name = (display or "").rstrip("0123456789.")
    return name if name.startswith("%") else name.upper()


def clock_of(reader: str, display: str | None) -> Clock | None:
    return next(
        (clock for clock in _CLOCKS[reader] if re.fullmatch(clock.formats, format_name(display))), None
    )
