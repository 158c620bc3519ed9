"""A methods paragraph for a paper, made from what a fit really did."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from mtpca import __version__
from mtpca.data.table.schema import SUPPLEMENTARY
from mtpca.estimator import MTPCA, model_of
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.rotation import ROTATIONS
from mtpca.model.families import FAMILIES
from mtpca.results.adjustments import adjustment_sentences, uncounted_rows
from mtpca.results.findings.finding import Finding
from mtpca.results.misfit import ResidualCorrelations
from mtpca.results.model import Model
from mtpca.results.naming import percent, variable_labels
from mtpca.results.paper_table import residual_pairs

CITATION = "Heinonen, L. and Virta, J. (2026). Model-based sparse mixed-type PCA. University of Turku."
_ESTIMATORS = {
    "paper": "The model was estimated by the method of moments of that paper",
    "moments": "The model was estimated by mtpca's own method of moments, a penalised factor analysis "
    "of the pairwise latent correlations",
    "likelihood": "The model was estimated by maximum likelihood, lightly penalised by weak priors, with the "
    "scores integrated out by adaptive quadrature and starting from moment estimates",
    "corrected": "The model was estimated from all rows by mtpca's own method of moments, a penalised factor "
    "analysis of the pairwise latent correlations, {} the likelihood of a sample of the rows",
}
_POSTERIOR = (
    "The estimates are posterior means, from Hamiltonian Monte Carlo with the draws aligned by rotation"
)
_LEFT_OUT = {"derived_column": "followed from other variables", "dominant_column": "took over a component"}
_SETTINGS = {
    "size_factor": "added a size effect",
    "standardize": "standardised the Gaussian variables",
    "weight_type": "took the weights as {} weights",
}


@runtime_checkable
class Validated(Protocol):
    """What `bayes.validate` returns. This package may not import that one."""

    @property
    def fit(self) -> MTPCA: ...

    def validation_sentences(self) -> list[str]: ...


def methods_paragraph(fit: MTPCA | Validated) -> str:
    """The model, the estimator and the settings of a fit, in sentences that a paper can start from.

    Parameters
    ----------
    fit : MTPCA or Validation
        A fitted model; or its validation, which the paragraph then describes too.

    Returns
    -------
    str
        One paragraph.

    Examples
    --------
    >>> import mtpca
    >>> print(mtpca.methods_paragraph(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes())))
    We analysed 17 variables in 435 rows by model-based mixed-type principal component analysis ...
    """
    if isinstance(fit, Validated):
        check: Validated = fit  # to a type checker, an estimator's own `fit` method could be the property
        return " ".join([methods_paragraph(check.fit), *check.validation_sentences()])
    model = model_of("methods_paragraph", fit)
    return " ".join([*_model(model), *_estimation(model), *_components(model, fit.n_components == "auto")])


def _in_words(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else items[0]


def _model(model: Model) -> Iterator[str]:
    counts, p = Counter(str(column.family) for column in model.schema.used), len(model.schema.used)
    families = [f"{n:,} as {FAMILIES[name].title}" for name, n in counts.most_common()]
    subset = f"a random {model.posterior_rows:,} of " if model.posterior_rows else ""
    yield (
        f"We analysed {p:,} variable{'s' * (p > 1)} in {subset}{model.n_analysed:,} rows by model-based "
        f"mixed-type principal component analysis (Heinonen and Virta, 2026), with mtpca {__version__}."
    )
    yield from uncounted_rows(model)
    yield from _mending(model)
    yield f"We modelled {_in_words(families)}."
    settings, rule = model.settings, model.settings.noise_rule
    if any(FAMILIES[name].has_units for name in counts):
        noise = {"column": "a noise variance each", "shared": "one shared noise variance"}
        units = "standardised" if settings.standardize else "left in their own units"
        yield (
            f"Gaussian variables were {units}, "
            f"with {noise[rule] if isinstance(rule, str) else f'a noise variance fixed at {rule:g}'}."
        )


def _mending(model: Model) -> Iterator[str]:
    changes: dict[str, list[str]] = {}
    for finding in model.mended:
        change, columns = _change(finding)
        changes.setdefault(change, []).extend(columns)
    if changes:
        made = (
            change.format(_in_words([*dict.fromkeys(names)])) if names else change
            for change, names in changes.items()
        )
        yield f"After checks of a first fit, we {'; '.join(made)}."


def _change(finding: Finding) -> tuple[str, list[str]]:
    """With {} for the columns."""
    argument, value = finding.remedies[0]
    if argument == "missing":
        if finding.kind == "filled_gaps":
            return "took cells that held their variable's mean as missing in {}", list(value)
        codes = next(iter(value.values())) if isinstance(value, dict) else value
        said = _in_words([str(code).replace("{", "{{").replace("}", "}}") for code in codes])
        return f"took {said} as missing in {{}}", list(finding.columns)
    if argument != "families":
        return _SETTINGS.get(argument, "used the {} {}").format(value, argument), []
    if (family := next(iter(value.values()))) != "ignore":
        return f"took {{}} as {family}", list(value)
    return f"left out {{}}, which {_LEFT_OUT.get(finding.kind, 'could mislead')}", list(value)


def _estimation(model: Model) -> Iterator[str]:
    correction = "and corrected by" if model.solution.added_variance else "which needed no correction by"
    yield f"{_POSTERIOR if model.from_posterior else _ESTIMATORS[model.settings.method].format(correction)}."
    if share := model.missing_share:
        at_random = model.settings.estimator.by_likelihood or model.from_posterior
        amount = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        assumed = "at random" if at_random else "completely at random"
        yield f"We used all observed values, and took the missing ones ({amount}) as missing {assumed}."
    yield from adjustment_sentences(model)
    if model.weighted and model.settings.sampling:
        yield "Rows had sampling weights."
    elif model.weighted:
        yield "Rows were weighted, each weight counting as repeated rows."
    if aside := [column.name for column in model.schema.with_role(SUPPLEMENTARY)]:
        yield f"We treated {_in_words(aside)} as supplementary, with no part in the fit."


def _structure(model: Model, pattern: Pattern) -> Iterator[str]:
    names, labels = np.array(model.component_names, object), variable_labels(model)
    starts = [span.start for span in model.schema.variables.values()]
    sizes = np.count_nonzero(pattern.loadings[starts], axis=0)
    if stated := [
        f"{name} ({size} variables)"
        for name, size in zip(names[~pattern.tied], sizes[~pattern.tied], strict=True)
    ]:
        yield f"The model was confirmatory, with the factor{'s' * (len(stated) > 1)} {_in_words(stated)}."
        yield "All other loadings were fixed at zero, and each factor's variance at one."
    if pattern.correlated.sum() > 1:
        apart = list(names[~pattern.correlated & ~pattern.tied])
        yield f"The factors were free to correlate{f', except {_in_words(apart)}' if apart else ''}."
    elif len(stated) > 1:
        yield "The factors were uncorrelated."
    if pairs := [f"of {labels[j]} and {labels[k]}" for j, k, _ in residual_pairs(model).values()]:
        yield f"The residuals {_in_words(pairs)} were free to correlate."


def _components(model: Model, automatic: bool) -> Iterator[str]:
    settings, d = model.settings, model.settings.n_components
    kept = f"{'Parallel analysis kept' if automatic else 'We kept'} {d} component{'s' * (d > 1)}"
    if model.stated:
        yield from _structure(model, model.stated)
    elif settings.sparse:
        given = settings.penalty if settings.n_nonzero is None else settings.n_nonzero
        each = _in_words([f"{value:g}" for value in np.atleast_1d(np.asarray(given))])
        rule = f"a lasso penalty of {each}" if settings.n_nonzero is None else f"{each} non-zero loadings"
        yield f"{kept}, made sparse with {rule}."
    elif settings.rotation and d > 1:
        yield f"{kept}, rotated {ROTATIONS[settings.rotation].wording}."
    else:
        yield f"{kept}{', unrotated' * (d > 1)}."
    share = percent(float(model.solution.explained_variance_ratio.sum()))
    yield f"{'They explain' if d > 1 else 'It explains'} {share} of the standardised latent variance."
    if (misfit := ResidualCorrelations.kept_by(model)) is not None:
        yield f"The root mean square of the residual latent correlations is {misfit.rms:.3f}."
