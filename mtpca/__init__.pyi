from . import datasets as datasets
from . import plots as plots
from .analysis.correlations import latent_correlations as latent_correlations
from .analysis.correlations import residual_correlations as residual_correlations
from .analysis.groups.explain import explain as explain
from .analysis.groups.explanation import Explanation as Explanation
from .analysis.groups.invariance import Invariance as Invariance
from .analysis.groups.invariance import invariance as invariance
from .analysis.loadings_table import loadings_table as loadings_table
from .analysis.row_quality import row_quality as row_quality
from .analysis.selection.dimension import select_components as select_components
from .analysis.selection.sparsity import select_sparsity as select_sparsity
from .analysis.uncertainty.bootstrap import bootstrap as bootstrap
from .analysis.uncertainty.intervals import intervals as intervals
from .estimator import MTPCA as MTPCA
from .estimator import load as load
from .fitting.sparse import sparse_pca as sparse_pca
from .io.reading import read_table as read_table
from .report import write_report as write_report
from .report.methods import methods_paragraph as methods_paragraph
from .support.errors import FindingWarning as FindingWarning
from .support.errors import InputError as InputError
from .support.errors import MTPCAWarning as MTPCAWarning

__version__: str
