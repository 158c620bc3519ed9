from . import datasets as datasets
from . import plots as plots
from .estimator import MTPCA as MTPCA
from .estimator import load as load
from .fitting.sparse import sparse_pca as sparse_pca
from .io.reading import read_table as read_table
from .publishing.correlations import latent_correlations as latent_correlations
from .publishing.correlations import residual_correlations as residual_correlations
from .publishing.rows import row_quality as row_quality
from .publishing.table import loadings_table as loadings_table
from .report import write_report as write_report
from .report.methods import methods_paragraph as methods_paragraph
from .runtime.errors import FindingWarning as FindingWarning
from .runtime.errors import InputError as InputError
from .runtime.errors import MTPCAWarning as MTPCAWarning
from .selection.dimension import select_components as select_components
from .selection.sparsity import select_sparsity as select_sparsity
from .uncertainty.bootstrap import bootstrap as bootstrap
from .uncertainty.intervals import intervals as intervals

__version__: str
