"""The findings' remedies, applied to an estimator's arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mtpca.data.table.schema import Schema
from mtpca.fitting.settings import Settings
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import InputError
from mtpca.support.remedies import Remedy


def mend(
    findings: Sequence[Finding], arguments: Mapping[str, Any], schema: Schema, settings: Settings
) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """New arguments, and the findings that changed them. Causes come first, and symptoms wait for them."""
    if any(finding.mends is None for finding in findings):
        raise InputError(
            "An earlier release kept this fit's remedies only as words. Fit again, and mend that."
        )
    arguments, mended = dict(arguments), list[Finding]()
    for finding in findings:
        if not finding.mends or any(_waits_for(finding, earlier) for earlier in mended):
            continue
        name, value = remedy = finding.remedies[0]
        if name in vars(settings):
            try:
                settings = replace(settings, **{name: value})
            except InputError:  # such as a size factor for the paper's method
                continue
        arguments[name] = _with(remedy, arguments[name], schema)
        mended.append(finding)
    return arguments, tuple(mended)


def in_force(mended: Sequence[Finding], arguments: Mapping[str, Any], schema: Schema) -> tuple[Finding, ...]:
    """Those whose remedies the user has not since undone."""

    def holds(remedy: Remedy) -> bool:
        given = arguments[remedy.argument]
        if remedy.argument not in ("families", "missing"):
            return bool(given == remedy.value)
        nothing = remedy._replace(value=type(remedy.value)())
        return bool(_with(remedy, given, schema) == _with(nothing, given, schema))

    return tuple(finding for finding in mended if holds(finding.remedies[0]))


def mended_lines(mended: Sequence[Finding]) -> list[str]:
    """Each change, with its first reason."""
    reasons: dict[str, str] = {}
    for finding in mended:
        reasons.setdefault(finding.remedies[0].in_full(), finding.evidence)
    return [f"Mended with {remedy}: {reason}" for remedy, reason in reasons.items()]


def changes(findings: Sequence[Finding], applied: Sequence[Finding]) -> list[str]:
    """What was done about each finding."""
    left = [f"Left to you: {finding.message}" for finding in findings if not finding.mends]
    later = [f"Left until the next fit: {f.evidence}" for f in findings if f.mends and f not in applied]
    return [*mended_lines(applied), *later, *left] or ["There is nothing to mend."]


def _waits_for(finding: Finding, earlier: Finding) -> bool:
    """A column is not left out for a fault that another remedy may already have removed."""
    remedy, before = finding.remedies[0], earlier.remedies[0]
    if remedy.argument != "families":
        return remedy.argument == before.argument != "missing" and remedy != before
    if finding.kind != "dominant_column":
        return False
    # One part of a total is as free as before once the total has gone.
    parts = earlier.kind == "derived_column" and len(earlier.columns) > 2
    return finding.columns[0] in (earlier.columns[:1] if parts else earlier.columns) and remedy != before


def _with(remedy: Remedy, given: Any, schema: Schema) -> Any:
    """The user's own value of an argument, with the remedy added."""
    if remedy.argument == "families":
        return _families(given, schema) | remedy.value
    if remedy.argument != "missing":
        return remedy.value
    if not isinstance(remedy.value, Mapping) and not hasattr(given, "items"):
        return list(dict.fromkeys([*_listed(given), *remedy.value]))
    old, new = _codes(given, schema), _codes(remedy.value, schema)
    return {name: list(dict.fromkeys([*old.get(name, ()), *new.get(name, ())])) for name in old | new}


def _listed(codes: Any) -> list[Any]:
    if isinstance(codes, Iterable) and not isinstance(codes, str):
        return list(codes)
    return [] if codes is None else [codes]


def _name(key: Any, schema: Schema) -> str:
    names = [column.name for column in schema.columns]
    return str(key) if str(key) in names else names[key]


def _codes(missing: Any, schema: Schema) -> dict[str, list[Any]]:
    if hasattr(missing, "items"):
        return {_name(key, schema): _listed(codes) for key, codes in missing.items()}
    return {column.name: _listed(missing) for column in schema.columns if _listed(missing)}


def _families(families: Any, schema: Schema) -> dict[str, str]:
    if hasattr(families, "items"):
        return {_name(key, schema): family for key, family in families.items()}
    if isinstance(families, str):
        return {column.name: families for column in schema.columns if not column.role}
    pairs = zip(schema.columns, () if families is None else families, strict=False)
    return {column.name: family for column, family in pairs if family}
