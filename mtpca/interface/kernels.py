"""The parts that load numba."""

from mtpca.kernels.compiling import inlined, inner, kernel, source_digest
from mtpca.kernels.elementary import (
    LOG_SQRT_2PI,
    add_dots,
    add_mixtures,
    add_product,
    digamma,
    exp,
    interval,
    log,
    log1p,
    mills,
    tail,
)
