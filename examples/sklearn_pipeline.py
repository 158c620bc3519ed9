"""Can a few components of a liver patient's first examination predict death within five years?

MTPCA takes the PBC table as it is, with its gaps, labels and skewed laboratory values. Plain PCA needs it
coded, filled and scaled first, and is also tried with logarithms of the skewed columns. Each feeds a
logistic regression. GridSearchCV chooses the number of components, and an outer cross-validation scores
the result on patients that the search never saw.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder, StandardScaler

from mtpca import MTPCA, datasets

FIVE_YEARS, DIED = 5 * 365.25, 2


def patients() -> tuple[pd.DataFrame, pd.Series]:
    """Those whose fate at five years is known. The others were censored earlier."""
    pbc = datasets.load_pbc()
    died = (pbc["status"] == DIED) & (pbc["time"] <= FIVE_YEARS)
    known = died | (pbc["time"] > FIVE_YEARS)
    return pbc.drop(columns=["id", "time", "status", "trt"])[known], died[known]


def prepared(logged: list[str]) -> Pipeline:
    coded = make_column_transformer(
        (OrdinalEncoder(), ["sex"]), (FunctionTransformer(np.log), logged), remainder="passthrough"
    )
    return make_pipeline(coded, SimpleImputer(strategy="median"), StandardScaler())


def searches(X: pd.DataFrame, dimensions: list[int]) -> dict[str, GridSearchCV]:
    # Families are settled once, without the outcome, so that every fold fits the same model.
    families = MTPCA().fit(X).columns_["family"].to_dict()
    skewed = [column for column, family in families.items() if family == "lognormal"]
    classifier = [("scale", StandardScaler()), ("classify", LogisticRegression())]
    pipelines = {
        "MTPCA": Pipeline([("reduce", MTPCA(families=families)), *classifier]),
        "PCA": Pipeline([("prepare", prepared(logged=[])), ("reduce", PCA()), *classifier]),
        "PCA with logs": Pipeline([("prepare", prepared(logged=skewed)), ("reduce", PCA()), *classifier]),
    }
    return {
        name: GridSearchCV(pipeline, {"reduce__n_components": dimensions}, scoring="neg_log_loss", cv=3)
        for name, pipeline in pipelines.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("sklearn_pipeline"), help="folder to write to")
    parser.add_argument(
        "--quick", action="store_true", help="two folds and a small grid, to see that it runs"
    )
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    X, died = patients()
    n_splits, n_repeats, dimensions = (2, 1, [1, 2]) if arguments.quick else (5, 3, [1, 2, 3, 4])
    outer = RepeatedStratifiedKFold(n_splits=n_splits, n_repeats=n_repeats, random_state=0)
    folds = {}
    for name, search in searches(X, dimensions).items():
        found = cross_validate(
            search, X, died, cv=outer, scoring=["roc_auc", "neg_log_loss"], return_estimator=True
        )
        chosen = [fitted.best_params_["reduce__n_components"] for fitted in found["estimator"]]
        folds[name] = pd.DataFrame(
            {"AUC": found["test_roc_auc"], "log loss": -found["test_neg_log_loss"], "components": chosen}
        )
    table = pd.concat(folds, names=["method", "fold"])
    table.to_csv(arguments.out / "folds.csv")

    print(f"{len(X)} patients, of whom {died.sum()} died within five years. Means over the held-out folds:\n")
    print(table.groupby("method").mean().round(3), end="\n\n")
    for rival in list(folds)[1:]:
        gain = folds["MTPCA"]["AUC"] - folds[rival]["AUC"]
        print(
            f"MTPCA's AUC less that of {rival}: {gain.mean():+.3f} ({gain.min():+.3f} to {gain.max():+.3f}). "
            f"It is higher in {(gain > 0).sum()} of {len(gain)} folds, which share patients."
        )


if __name__ == "__main__":
    main()
