"""A model's fit, reliability and omitted parameters together, for the report and the command line."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from mtpca.analysis.structure.discrepancy import Discrepancy
from mtpca.analysis.structure.indices import OF_OBSERVED, indices_of, modifications_of
from mtpca.analysis.structure.reliability import reliability_of
from mtpca.results.model import Model
from mtpca.results.typesetting import Sheet

SHOWN_MODIFICATIONS = 6
_KINDS = {
    "maximum likelihood": "These are the indices of maximum likelihood, which assume normal columns.",
    "robust": "These are robust indices of the latent correlations, with a scaled and shifted χ².",
    OF_OBSERVED: "These are robust indices of the observed values, with a scaled and shifted χ².",
}
_RELIABILITY = {
    "omega": "Omega and alpha are of the sum of the standardised latent values.",
    "omega_raw": "The raw ones are of the plain sum of the answers.",
    "omega_hierarchical": "Omega hierarchical counts only that one factor.",
    "determinacy": "Determinacy is the correlation of the scores with the component.",
}


class Assessment(NamedTuple):
    fit_indices: pd.Series
    reliability: pd.DataFrame
    modification_indices: pd.DataFrame
    clustered: bool

    @classmethod
    def of(
        cls,
        model: Model,
        X: Any,
        sample_weight: Any,
        strata: Any = None,
        clusters: Any = None,
        lonely_strata: str = "refuse",
        robust: bool | None = None,
    ) -> Assessment:
        encoded = model.under_schema(X, sample_weight)
        found = Discrepancy.of(model, encoded, None, strata, clusters, lonely_strata, robust)
        scales = reliability_of(model, encoded)
        scales["reversed"] = scales["reversed"].map(", ".join)
        return cls(indices_of(found), scales, modifications_of(found), clusters is not None)

    def frames(self) -> dict[str, pd.DataFrame]:
        return {
            "fit_indices": self.fit_indices.to_frame().T.rename_axis("kind").astype({"df": int}),
            "reliability": self.reliability,
            "modification_indices": self.modification_indices.set_index("kind"),
        }

    def sheets(self) -> dict[str, Sheet]:
        indices, scales, added = self.frames().values()
        notes = [_KINDS[str(self.fit_indices.name)], "RMSEA's interval covers 90%."]
        notes += ["The rows are taken as independent."] * (not self.clustered)
        sheets = {"fit_indices": Sheet.of(indices, "Fit", notes, {"chisq": ".2f"})}
        notes = [note for name, note in _RELIABILITY.items() if name in scales]
        scales = scales if scales["reversed"].any() else scales.drop(columns="reversed")
        sheets["reliability"] = Sheet.of(
            scales.rename(columns=lambda name: name.replace("_", " ")), "Reliability", notes, ".2f"
        )
        note = (
            "An index is about the fall in χ² if that parameter were free. The change is its expected "
            "size. A model that was changed by them needs new rows to confirm it."
        )
        sheets["modification_indices"] = Sheet.of(
            added[:SHOWN_MODIFICATIONS], "Largest modification indices", [note], ".2f"
        )
        return sheets

    def to_dict(self) -> dict[str, Any]:
        found = {name: frame.reset_index().to_dict("records") for name, frame in self.frames().items()}
        return found | {"fit_indices": found["fit_indices"][0]}
