"""The same model, with other names or signs for its components."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.results.placement import fingerprint
from mtpca.support.errors import InputError, listing, unknown

# Tables have columns of these names beside the components'.
RESERVED = ("communality", "cos2", "family", "explained", "statistic", "rows")


def _check_known(model: Model, given: Iterable[Any]) -> None:
    for name in given:
        if name not in model.component_names:
            raise unknown("component", name, model.component_names)


def check_names(names: Iterable[Any]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A component's name must be text, not {name!r}.")
        if name in RESERVED:
            raise InputError(
                f"The tables of results have a column {name!r} of their own. Choose another name."
            )


def renamed(model: Model, given: Any) -> Model:
    old = model.component_names
    if isinstance(given, Mapping):
        _check_known(model, given)
        names = [given.get(name, name) for name in old]
    else:
        names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(names) != len(old):
        raise InputError(
            f"Give {len(old)} name(s), one for each component, or a dict of old name to new name."
        )
    check_names(names)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two components would both be called {listing(repeated)}. Give each its own name.")
    new = dict(zip(old, map(str, names), strict=True))

    def reworded(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """A column's name stands in quotes, and stays."""
        texts = (
            re.sub(r"(?<!')\bPC\d+\b", lambda m: new.get(m[0], m[0]), each.evidence) for each in findings
        )
        return tuple(each._replace(evidence=text) for each, text in zip(findings, texts, strict=True))

    return replace(
        model, names=tuple(new.values()), findings=reworded(model.findings), concerns=reworded(model.concerns)
    )


def flipped(model: Model, components: Iterable[Any]) -> Model:
    components = [name for each in components for name in (each if isinstance(each, list) else [each])]
    _check_known(model, components)
    signs, old = (
        np.array([-1.0 if name in components else 1.0 for name in model.component_names]),
        model.solution,
    )
    solution = replace(
        old,
        axes=old.axes.arranged(np.arange(len(signs)), signs),
        moment_loadings=None if old.moment_loadings is None else old.moment_loadings * signs[:, None] + 0.0,
    )
    places = tuple(
        place._replace(values=tuple((signs * place.values).tolist()), basis=fingerprint(solution))
        if place.basis == fingerprint(old)
        else place
        for place in model.supplementary
    )
    return replace(model, solution=solution, supplementary=places)
