"""The library's messages, reworded for someone who has flags and no Python."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Iterable

from mtpca.results.findings.finding import Finding

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# A pattern, and what replaces it. The first that matches wins.
_REWORDINGS = {
    # The file reader names both: --decimal ',' (decimal=',').
    rf" \(\w+=(?:\[?{_QUOTED}\]?|\d+|True|\{{\}})?\)": "",
    r"\b(method|noise|rotation)='(\w+)'": r"--\1 \2",
    r"\bsize_factor=True, or exposure=": "--size-factor, or --exposure",
    r"\bdeclare (a column|them) categorical\b": r"declare \1 categorical with --family",
    r"\bweight_type='(\w+)'": r"--weight-type \1",
    r"\bno weight_type\b": "no --weight-type",
    r"\bsize_factor\b": "--size-factor",
    r"\bout of covariates\b": "out of --covariate",
    r"\bPass noise=": "Give --noise",
    r"\b(noise|penalty)(?= must |, not both)": r"--\1",
    r"\bn_components\b": "--components",
    r"\bn_nonzero\b": "--nonzero",
    r"\bn_features = \d+": "these columns",
    r"\bsample_weight is (?=\S+ in row)": "The weight is ",
    r"\bsample_weight\b": "weight",
    r"\b1 sample\b": "1 row",
    r"Declare a column's family to keep it, or ignore it to silence this": (
        "Keep a column with --family COLUMN=NAME, or silence this with --ignore or --labels"
    ),
    r"(declare|choose) another family": r"\1 another family with --family",
    r"(declare it|better declared) (\w+)": r"\1 \2 with --family",
    r", or ignore it\b": ", or leave it out with --ignore",
    r"Ignore some columns": "Leave some columns out with --ignore",
    r"(?: or)? make it an ordered pandas Categorical,": "",
    # Users' own names and values stay as they are.
    _QUOTED: r"\g<0>",
}
_ANY = re.compile("|".join(f"(?P<rule{n}>{pattern})" for n, pattern in enumerate(_REWORDINGS)))


_BY_COLUMN = re.compile(
    rf"\b(families|missing)=(\{{(?:{_QUOTED}|[^'\"{{}}])*\}}|\[(?:{_QUOTED}|[^'\"\]])*\])(?!\))"
)


def _repeated_flag(found: re.Match[str]) -> str:
    """families={'a': 'ignore'} or missing={'a': [8, 9]}, as flags."""
    try:
        setting = ast.literal_eval(found[2])
    except (SyntaxError, ValueError):
        return found[0]
    if not isinstance(setting, dict):
        pairs = [("--missing", str(code)) for code in setting]
    elif found[1] == "missing":
        pairs = [("--missing", f"{column}={code}") for column, codes in setting.items() for code in codes]
    else:
        pairs = [
            ("--ignore", column) if family == "ignore" else ("--family", f"{column}={family}")
            for column, family in setting.items()
        ]
    return " ".join(f"{flag} {shlex.quote(str(value))}" for flag, value in pairs)


def in_flags(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(finding._replace(remedy=with_flags(finding.remedy)) for finding in findings)


def with_flags(message: str) -> str:
    rules = list(_REWORDINGS.items())

    def reworded(found: re.Match[str]) -> str:
        pattern, replacement = rules[int(str(found.lastgroup).removeprefix("rule"))]
        alone = re.compile(pattern).match(found.string, found.start())
        assert alone is not None
        return alone.expand(replacement)

    return _ANY.sub(reworded, _BY_COLUMN.sub(_repeated_flag, message))
