"""Tables that their fit's model does not suit, each with the concern that is right, and sound ones.

A case takes a generator, and gives a table and the arguments of its fit.
"""

import numpy as np
import pandas as pd
from scipy import special
from simulate import TWELVE, Truth, with_gaps

ONE, TWO = {"n_components": 1}, {"n_components": 2}
COUNTS, RATINGS = {"families": "negative_binomial"}, {"families": "ordinal"}
WRONG, SOUND = {}, {}


def raises(kind):
    return lambda case: WRONG.setdefault(case.__name__, (case, kind))[0]


def sound(case):
    return SOUND.setdefault(case.__name__, case)


def named(values):
    return pd.DataFrame(values).add_prefix("x")


def measured(rng, scores, columns=8, loading=0.75):
    """Each score has a run of columns."""
    signal = np.reshape(scores, (len(scores), -1)).repeat(columns, axis=1)
    return loading * signal + (1 - loading**2) ** 0.5 * rng.standard_normal(signal.shape)


def rated(values):
    return named(np.digitize(values, [-1.2, -0.4, 0.4, 1.2]))


def counted(rng, w, dispersion=0.25):
    return named(rng.negative_binomial(1 / dispersion, 1 / (1 + dispersion * np.exp(w))))


def in_groups(rng, groups, share):
    """Standard normal scores, with this share of their variance between the groups."""
    return share**0.5 * rng.normal(size=groups.max() + 1)[groups] + rng.normal(
        0, (1 - share) ** 0.5, len(groups)
    )


@raises("missing_component")
def three_components_as_one(rng):
    return counted(rng, 1.2 + rng.normal(0, [1.1, 0.9, 0.8], (350, 3)).repeat(4, axis=1)), ONE | COUNTS


@raises("missing_component")
def two_correlated_scales_as_one(rng):
    return rated(measured(rng, rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 400), 5)), ONE | RATINGS


@raises("omitted_parameter")
def an_item_on_two_factors(rng):
    z = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), 1000)
    values = measured(rng, z, 5, 0.7)
    values[:, 0] = 0.5 * z[:, 0] + 0.4 * z[:, 1] + rng.normal(0, 0.47**0.5, 1000)
    return named(values), {"factors": {f"f{k}": [f"x{5 * k + j}" for j in range(5)] for k in range(3)}}


@raises("omitted_parameter")
def two_items_of_like_wording(rng):
    """The pair takes the component over."""
    values = measured(rng, rng.normal(size=2000), 4, 0.6)
    values[:, :2] = 2 / 3 * values[:, :2] + rng.normal(0, 0.55, (2000, 1))
    return named(values), ONE


@raises("wrong_family")
def dont_know_as_the_top_rating(rng):
    table = rated(measured(rng, rng.normal(size=600), loading=0.8))
    return table.assign(x0=table["x0"].mask(rng.random(600) < 0.25, 5)), ONE | RATINGS


@raises("wrong_family")
def overdispersed_counts_as_poisson(rng):
    w = 2.5 + np.outer(rng.normal(size=300), np.linspace(-0.7, 0.7, 8))
    return counted(rng, w, 0.8), ONE | {"families": "poisson"}


@raises("wrong_family")
def extra_zeros_as_poisson(rng):
    counts = rng.poisson(np.exp(2 + 0.5 * rng.normal(size=(300, 1))), (300, 8))
    return named(counts * (rng.random(counts.shape) > 0.3)), ONE | {"families": "poisson"}


@raises("wrong_family")
def skewed_amounts_as_gaussian(rng):
    values = measured(rng, rng.normal(size=400))
    values[:, :2] = np.exp(values[:, :2])
    return named(values), ONE | {"families": "gaussian"}


@raises("dependent_rows")
def pupils_class_by_class(rng):
    return rated(measured(rng, in_groups(rng, np.arange(400) // 20, 0.35))), ONE | RATINGS


@raises("dependent_rows")
def sites_in_an_ignored_column(rng):
    site = rng.integers(20, size=400)
    table = named(measured(rng, in_groups(rng, site, 0.35))).assign(site=site)
    return table, ONE | {"families": {"site": "ignore"}}


@raises("dependent_rows")
def treatment_of_whole_plots(rng):
    plot = np.arange(240) // 20
    w = 1.5 + np.outer(in_groups(rng, plot, 0.8), np.linspace(0.4, 1, 8))
    return counted(rng, w).assign(treated=plot % 2), ONE | {"covariates": ["treated"]}


@raises("dependent_rows")
def plots_that_differ_in_two_columns(rng):
    """The scores are independent, and yet the treatment's intervals are too narrow."""
    plot, values = np.arange(400) // 25, measured(rng, rng.normal(size=400))
    values[:, :2] = 0.5 * values[:, :2] + rng.normal(0, 0.6, (16, 2))[plot]
    return named(values).assign(treated=plot % 2), ONE | {"covariates": ["treated"]}


@raises("separate_groups")
def two_kinds_of_row(rng):
    return named(measured(rng, rng.choice([-0.55, 1.65], 300, p=[0.75, 0.25]))), ONE


@raises("curved_scores")
def species_along_one_gradient(rng):
    distance = rng.uniform(0, 10, (250, 1)) - np.linspace(0, 10, 14)
    return counted(rng, 2.8 - distance**2 / 9), TWO | COUNTS


@raises("curved_scores")
def presences_along_one_gradient(rng):
    distance = rng.uniform(-2, 2, (400, 1)) - np.linspace(-2, 2, 16)
    return named(1 * (rng.normal(1.5 - distance**2) > 0)), TWO


@raises("curved_covariate")
def a_curved_effect(rng):
    age = rng.normal(size=(400, 1))
    values = measured(rng, rng.normal(size=400)) + 0.5 * age**2 * (np.arange(8) < 3)
    return named(values).assign(age=age), ONE | {"covariates": ["age"]}


@raises("influential_rows")
def four_rows_make_a_component(rng):
    values = np.hstack([measured(rng, rng.normal(size=200), 4, 0.6), rng.normal(size=(200, 5))])
    values[[17, 60, 61, 150], 4:] += 10
    return named(values), ONE | {"families": "gaussian"}


@raises("informative_gaps")
def low_ratings_withheld(rng):
    values = measured(rng, rng.normal(size=500))
    withheld = (rng.random(values.shape) < special.expit(-3 * values - 1.5)) & (np.arange(8) < 2)
    return rated(values).mask(withheld), ONE | RATINGS


@raises("narrow_intervals")
def noise_that_grows_with_a_covariate(rng):
    exposed = rng.random((600, 1)) < 0.12
    values = measured(rng, rng.normal(size=600), 6, 0.6) * np.where(exposed, 2.2, 1)
    return named(values).assign(exposed=exposed), ONE | {
        "covariates": ["exposed"],
        "families": {"x0": "gaussian"},
    }


def _drawn(families, n, gaps=0.0):
    def case(rng):
        truth = Truth.random(rng, families)
        truth.factors *= [1.4, 0.75]
        return named(with_gaps(rng, truth.draw(rng, n), gaps)), TWO | {"families": families}

    return case


SOUND |= {family: _drawn([family] * 10, 400) for family in TWELVE}
SOUND["every_family_with_gaps"] = _drawn(TWELVE, 600, 0.15)


@sound
def sorted_by_three_columns(rng):
    table, arguments = _drawn(["gaussian", "bernoulli", "ordinal", "poisson"] * 3, 400)(rng)
    return table.sort_values(["x1", "x2", "x0"]), arguments


@sound
def sorted_by_columns_with_gaps(rng):
    age, values = rng.normal(size=(500, 1)), measured(rng, rng.normal(size=500))
    table = named(with_gaps(rng, values + 0.4 * age, 0.15)).assign(age=age)
    return table.assign(x0=table["x0"].round()).sort_values(["x0", "x1"]), ONE | {"covariates": "age"}


@sound
def sorted_by_the_total(rng):
    table = rated(measured(rng, rng.normal(size=400)))
    return table.iloc[np.argsort(table.sum(axis=1))], ONE | RATINGS


@sound
def gaps_that_follow_another_column(rng):
    values = measured(rng, rng.normal(size=600))
    gaps = (rng.random(values.shape) < special.expit(2 * values[:, -1:])) & (np.arange(8) < 3)
    return named(values).mask(gaps), ONE


@sound
def stated_factors_with_a_pair_and_gaps(rng):
    values = measured(rng, rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 500), 4)
    values[:, :2] += rng.normal(0, 0.5, (500, 1))
    factors = {"f": ["x0", "x1", "x2", "x3"], "g": ["x4", "x5", "x6", "x7"], "pair": ["x0", "x1"]}
    return named(with_gaps(rng, values, 0.2)), {"factors": factors, "independent": ["pair"]}


@sound
def rare_counts(rng):
    return counted(rng, -2 + np.outer(rng.normal(size=1000), np.linspace(-1, 1, 10))), ONE | COUNTS


@sound
def a_straight_effect_and_an_exposure(rng):
    depth, hours, z = rng.uniform(-2, 2, 400), rng.uniform(1, 4, 400), rng.normal(size=400)
    w = np.log(hours)[:, None] + np.outer(depth, np.linspace(-0.6, 0.6, 8)) + np.outer(z, [0.8, -0.8] * 4)
    return counted(rng, w + 1).assign(depth=depth, hours=hours), ONE | {
        "covariates": "depth",
        "exposure": "hours",
    }


@sound
def values_under_a_limit(rng):
    table = named(np.exp(measured(rng, rng.normal(size=400))))
    return table.assign(
        **{name: table[name].astype(object).mask(table[name] < 0.7, "<0.7") for name in ("x0", "x1")}
    ), ONE
