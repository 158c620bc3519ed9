"""The fitted attributes of `MTPCA`: each is a view of its model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mtpca.results import frames, supplementary
from mtpca.results.findings import finding
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array


class FittedAttributes:
    _model: Model | None

    @property
    def model_(self) -> Model:
        raise NotImplementedError

    @property
    def n_components_(self) -> int:
        """The d in use."""
        return self.model_.settings.n_components

    @property
    def method_(self) -> str:
        """What ran: "likelihood", "corrected", "moments" or "paper"."""
        return self.model_.settings.method

    @property
    def component_names_(self) -> np.ndarray:
        """(d,) "PC1", "PC2", ...; or the names from `factors` or `renamed`."""
        return np.array(self.model_.component_names, dtype=object)

    @property
    def columns_(self) -> pd.DataFrame:
        """Each column's family and the reason for it, those left out included."""
        return self.model_.schema.to_frame()

    @property
    def findings_(self) -> pd.DataFrame:
        """What in the table may mislead: its kind, columns, evidence and remedy. Empty for a clean table."""
        return finding.to_frame(self.model_.findings)

    @property
    def variable_names_(self) -> np.ndarray:
        """(p,) The latent variables, in the table's order. A categorical column has one per level."""
        return np.array(self.model_.schema.variable_names, dtype=object)

    @property
    def families_(self) -> np.ndarray:
        """(p,) Each variable's family."""
        return np.array(self.model_.families, dtype=object)

    @property
    def components_(self) -> Array:
        """(d, p) U'. Each row has length one and its largest entry positive."""
        return self.model_.solution.axes.components

    @components_.setter
    def components_(self, values: Any) -> None:
        self._model = self.model_.with_components(values)

    @property
    def explained_variance_(self) -> Array:
        """(d,) Λ, falling unless "oblimin" or "principal" has ordered the components by their shares."""
        return self.model_.solution.axes.variances

    @explained_variance_.setter
    def explained_variance_(self, values: Any) -> None:
        self._model = self.model_.with_variances(values)

    @property
    def component_correlation_(self) -> Array:
        """(d, d) The correlations of Z: the identity, but for stated factors or an oblique rotation."""
        return self.model_.solution.axes.correlation

    @property
    def mean_(self) -> Array:
        """(p,) μ, at covariates of zero. A Gaussian column is `mean_ + B x + scale_ * (U z + τ ε)`."""
        return self.model_.solution.mean

    @mean_.setter
    def mean_(self, values: Any) -> None:
        self._model = self.model_.with_mean(values)

    @property
    def coef_(self) -> Array:
        """(p, q) B: what one unit of each covariate adds to W. A Gaussian column's W is in its own units."""
        return self.model_.solution.covariate_coefficients

    @property
    def covariate_names_(self) -> np.ndarray:
        """(q,) The columns of `coef_`. A label gives `column=level` for each level but its first."""
        return np.array(self.model_.schema.covariate_names, dtype=object)

    @property
    def size_variance_(self) -> float:
        """The variance of the row effect r. It is zero without `size_factor`."""
        return self.model_.solution.parameters.size_deviation**2

    @property
    def scale_(self) -> Array:
        """(p,) A standardised Gaussian column's standard deviation, given any covariates; else one."""
        return self.model_.solution.scale

    @property
    def noise_variance_(self) -> Array:
        """(p,) τ² after scaling, NaN where the family has none."""
        return self.model_.solution.noise_variance

    @property
    def family_parameters_(self) -> dict[str, dict[str, Any]]:
        """{column: {parameter: value}} for shapes, dispersions, zero probabilities, cut points and τ²."""
        return frames.family_parameters(self.model_)

    @property
    def latent_covariance_(self) -> Array:
        """(p, p) Σ̂. For the paper's method, the full matrix after clipping its eigenvalues."""
        root = self.model_.solution.covariance_root
        return root @ root.T

    @property
    def correlations_(self) -> Array:
        """(d, p) Latent correlations with the components, noise included. Positive means larger values."""
        return self.model_.solution.correlations

    @property
    def standardized_loadings_(self) -> Array:
        """(d, p) The pattern on the correlation scale: `correlations_`, unless the rotation is oblique."""
        return self.model_.solution.standardized_loadings

    @property
    def communalities_(self) -> Array:
        """(p,) The share of each variable's latent variance, noise included, that the components explain."""
        return self.model_.solution.communalities

    @property
    def contributions_(self) -> Array:
        """(d, p) Each variable's share of a component's squared standardised loadings. Rows add up to one."""
        return frames.contributions(self.model_)

    @property
    def explained_variance_ratio_(self) -> Array:
        """(d,) Each component's share of the standardised variance. A label counts as one column."""
        return self.model_.solution.explained_variance_ratio

    @property
    def supplementary_(self) -> pd.DataFrame:
        """Each supplementary column's correlations with the scores, or its levels' mean scores."""
        return supplementary.to_frame(self.model_)
