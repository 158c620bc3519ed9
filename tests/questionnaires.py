"""Items with a known structure, as measurements or as ratings."""

import numpy as np
import pandas as pd

AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def measurements(rng, n=600):
    """Five items for each of two components, each correlating 0.75 with its own."""
    z = rng.standard_normal((n, 2)).repeat(5, axis=1)
    return pd.DataFrame(0.75 * z + np.sqrt(1 - 0.75**2) * rng.standard_normal((n, 10))).add_prefix("item")


def rated(X, levels):
    codes = np.digitize(X, np.linspace(-1.2, 1.2, len(levels) - 1))
    return pd.DataFrame(np.array(levels)[codes], columns=X.columns)


def in_chunks(X, size):
    return [X[start : start + size] for start in range(0, len(X), size)]
