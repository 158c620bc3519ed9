"""All that `bayes` may use of `mtpca` beyond its public names. This is not public, and may change.

`display` and `commands` hold the parts that load matplotlib and click.
"""

from mtpca.families import FAMILIES
from mtpca.families.base import Moments, shared_variance
from mtpca.fitting import likelihood, moments, variational
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.likelihood import with_centred_labels
from mtpca.fitting.methods import METHODS
from mtpca.fitting.sums import Sums, sum_chunk, sum_rows
from mtpca.inference.integration import log_likelihood, posterior_moments
from mtpca.inference.modes import modes
from mtpca.inference.prediction import draw_cells
from mtpca.io.writing import atomic_path
from mtpca.latent.cells import FILLER, Block, Cells, Chunk, LoadedRows, Rows, by_variable, with_counts
from mtpca.latent.parameters import Known, Parameters, Slots, empty_aux
from mtpca.numerics.arrays import Array, Indices
from mtpca.numerics.eigen import nearest_orthogonal
from mtpca.numerics.normal import LOG_SQRT_2PI
from mtpca.results.model import Model
from mtpca.results.summary import Summary, headline
from mtpca.runtime.errors import InputError, check_count, listing, noting, unknown, warn
from mtpca.runtime.progress import counter, progress, status
from mtpca.runtime.randomness import Seed, generator
from mtpca.runtime.threads import ordered_map


def likelihood_fit(
    rows: Rows, sums: Sums, d: int, scale: Array, noise: str | float, size_factor: bool = False
) -> Parameters:
    """The dense fit by likelihood, without its warnings."""
    with noting(silent=True):
        start = moments.estimate(moments.Associations.of(rows.blocks, sums, size_factor), d, scale, noise)
        return likelihood.refine(rows, sums, start, noise)


def cell_beliefs(parameters: Parameters, chunk: Chunk) -> list[variational.CellBelief]:
    """Each block's W, and its cells' slope and curvature, under the rows' best normal approximations."""
    belief = variational.first_belief(parameters, chunk)
    return variational.best_beliefs(parameters, chunk, belief, [9] * len(parameters.blocks), 1e-4)[1]
