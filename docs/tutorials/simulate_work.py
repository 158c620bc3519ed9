"""Write work.sav: the simulated answers of 500 employees to 12 questions. No real person is in it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

# Each item's text, and its loadings on exhaustion, support and engagement.
ITEMS = {
    "tired": ("I am tired when I start work", [0.80, 0, 0]),
    "drained": ("My work drains me", [0.80, 0, 0]),
    "sleep": ("Thoughts of work keep me awake", [0.70, 0, 0]),
    "rested": ("I feel rested after a weekend", [-0.70, 0, 0]),
    "quit": ("I think of leaving this job", [0.45, 0, -0.40]),
    "help": ("Colleagues help me when I ask", [0, 0.80, 0]),
    "listen": ("My manager listens to me", [0, 0.75, 0]),
    "trust": ("I can trust my team", [0, 0.70, 0]),
    "praise": ("Good work is noticed here", [0, 0.60, 0]),
    "proud": ("I am proud of my work", [0, 0, 0.75]),
    "meaning": ("My work has a purpose", [0, 0, 0.70]),
    "absorbed": ("Time passes quickly at work", [0, 0, 0.60]),
}
PATTERN = np.array([loadings for _, loadings in ITEMS.values()])
CORRELATION = np.array([[1, -0.35, -0.3], [-0.35, 1, 0.4], [-0.3, 0.4, 1]])
ANSWERS = {1: "Never", 2: "Rarely", 3: "Sometimes", 4: "Often", 5: "Always", 8: "Don't know", 9: "Refused"}


def write(path: Path, n: int = 500) -> None:
    rng = np.random.default_rng(0)
    z = rng.standard_normal((n, 3)) @ np.linalg.cholesky(CORRELATION).T
    noise = np.sqrt(1 - (PATTERN @ CORRELATION * PATTERN).sum(1))
    latent = z @ PATTERN.T + noise * rng.standard_normal((n, len(ITEMS))) + rng.uniform(-0.5, 0.5, len(ITEMS))
    codes = 1 + np.digitize(latent, [-1.3, -0.5, 0.4, 1.2])
    codes = np.where(rng.random(codes.shape) < 0.03, rng.choice([8, 9], codes.shape), codes)
    table = pd.DataFrame(codes, columns=list(ITEMS))
    table.insert(0, "id", np.arange(1, n + 1))
    table.insert(1, "shift", 1 + (0.5 * z[:, 0] + rng.standard_normal(n) > 0.6))
    table.insert(2, "age", rng.integers(20, 65, n))
    pyreadstat.write_sav(
        table,
        str(path),
        file_label="Simulated data",
        column_labels={name: text for name, (text, _) in ITEMS.items()},
        variable_value_labels=dict.fromkeys(ITEMS, ANSWERS) | {"shift": {1: "Day", 2: "Night"}},
        missing_ranges={name: [8, 9] for name in ITEMS},
        variable_measure=dict.fromkeys(ITEMS, "ordinal") | {"shift": "nominal"},
        row_compress=True,
    )


if __name__ == "__main__":
    write(Path(__file__).with_name("work.sav"))
