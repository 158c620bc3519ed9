"""How many real tables have a component that one column has taken over, before and after `mended`.

python benchmarks/mending.py [TABLE ...]
"""

from __future__ import annotations

import io
import sys
import warnings
from contextlib import redirect_stdout

import numpy as np
from real_tables import markdown

import mtpca


def largest_share(fit: mtpca.MTPCA) -> float:
    """Of one variable in a component's squared standardised loadings. This does not ask the findings."""
    return float(np.max(fit.contributions_))


def taken_over(fit: mtpca.MTPCA) -> str:
    return ", ".join(dict.fromkeys(fit.findings_.query("kind == 'dominant_column'")["columns"].str[0]))


def before_and_after(path: str) -> list[object]:
    table = mtpca.read_table(path)
    first = mtpca.MTPCA(2).fit(table)
    with redirect_stdout(io.StringIO()):
        mended = first.mended()
    mended = first if mended.get_params() == first.get_params() else mended.fit(table)
    lost = len(first.model_.schema.used) - len(mended.model_.schema.used)
    name = path.rpartition("/")[2]
    return [name, taken_over(first), taken_over(mended), largest_share(first), largest_share(mended), lost]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = [before_and_after(path) for path in sys.argv[1:]]
    header = ["table", "taken over by", "after mending", "largest share", "after mending", "columns left out"]
    markdown(header, rows)
    named, still, shares, shares_after, lost = list(zip(*rows, strict=True))[1:]
    print(f"Of {len(rows)} tables, a finding names such a column in {np.count_nonzero(named)}, ", end="")
    print(f"and after mending in {np.count_nonzero(still)}. Columns left out: {np.sum(lost)}.")
    over = [np.count_nonzero(np.array(each) > 0.5) for each in (shares, shares_after)]
    print(f"A share is over one half in {over[0]}, and after mending in {over[1]}.")
