"""Tables whose scores differ by group or cluster, with a known truth."""

from __future__ import annotations

import numpy as np
import pandas as pd
from simulate import OWN, draw_column

import mtpca
from mtpca.model.families import FAMILIES

SIX = ["gaussian", "poisson", "bernoulli", "ordinal", "lognormal", "negative_binomial"]
# With 15% gaps, the first component's scores then have a reliability of about 0.7.
LOADINGS = {"gaussian": 0.63, "lognormal": 0.52, "poisson": 0.45, "negative_binomial": 0.63}
SECOND = 0.75


def families_of(n_columns=12, kinds=SIX):
    return {f"y{j}": kinds[j % len(kinds)] for j in range(n_columns)}


def scores(rng, treated, effect=0.5, cluster=None, icc=0.0, d=2):
    """(d, rows) Of variance one. Only the first has the effect; the clusters share `icc` of what is left."""
    z = rng.standard_normal((d, len(treated)))
    if cluster is not None:
        z = (1 - icc) ** 0.5 * z + icc**0.5 * rng.standard_normal((d, cluster.max() + 1))[:, cluster]
    z[0] = effect * (treated - treated.mean()) + np.sqrt(1 - effect**2 * treated.var()) * z[0]
    return z


def measured(rng, z, families, gaps=0.15, shifts=None, slopes=None, mean=0.5):
    """The columns go to the components in equal runs. `shifts` and `slopes` change some, row by row."""
    columns = {}
    for j, (name, family) in enumerate(families.items()):
        k = j * len(z) // len(families)
        loading = LOADINGS.get(family, 0.9) * SECOND**k * (slopes or {}).get(name, 1)
        w = mean + loading * z[k] + (shifts or {}).get(name, 0)
        values = draw_column(
            rng, family, np.outer([-1, 0, 1], w) if family == "categorical" else w, OWN.get(family)
        )
        columns[name] = np.where(rng.random(len(w)) < gaps, np.nan, values)
    return pd.DataFrame(columns)


def deviation(families, name, d=2, mean=0.5):
    """Of a column's latent scale, its noise included."""
    family = families[name]
    shared = (LOADINGS.get(family, 0.9) * SECOND ** (list(families).index(name) * d // len(families))) ** 2
    aux = np.log([[OWN[family]]]) if np.isscalar(OWN.get(family)) else np.empty((0, 1))
    noise = FAMILIES[family].latent_noise(np.array([mean]), np.array([shared]), aux)
    return float(np.sqrt(shared + np.ravel(noise)[0]))


def fitted(table, families, d=2, method="moments", **settings):
    return mtpca.MTPCA(d, families, method, **settings).fit(table[list(families)])


def first(fit):
    """The name and the sign of the component that stands for the first true one."""
    own = fit.standardized_loadings_[:, : fit.components_.shape[1] // fit.n_components_].sum(1)
    k = np.abs(own).argmax()
    return f"PC{k + 1}", np.sign(own[k])
