"""All that `bayes` may use of `mtpca` beyond its public names. This is not public, and may change.

`fits` holds the quick fits. `display`, `commands` and `kernels` hold the parts that load matplotlib, click
and numba.
"""

from mtpca.families import FAMILIES, priors
from mtpca.families.base import shared_variance
from mtpca.families.zero_inflated_lognormal import SHARPEST
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.methods import METHODS
from mtpca.fitting.sums import Sums, sum_chunk, sum_rows
from mtpca.inference.integration import log_likelihood, posterior_moments
from mtpca.inference.modes import modes
from mtpca.inference.packed import WORTH_COMPILING
from mtpca.inference.prediction import draw_cells, draw_given
from mtpca.io.writing import atomic_path
from mtpca.latent.cells import FILLER, Block, Cells, Chunk, LoadedRows, Rows, by_variable, with_counts
from mtpca.latent.parameters import Parameters, Slots
from mtpca.numerics.arrays import Array, Indices
from mtpca.numerics.eigen import nearest_orthogonal
from mtpca.results.model import Model
from mtpca.results.paper_table import paper_table
from mtpca.results.summary import Printable, Summary, finding_lines, headline
from mtpca.runtime.errors import InputError, check_count, listing, noting, unknown, warn
from mtpca.runtime.progress import counter, progress, status
from mtpca.runtime.randomness import Seed, generator
from mtpca.runtime.threads import ordered_map
