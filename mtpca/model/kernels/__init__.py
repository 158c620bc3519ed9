"""Loops compiled by numba, for long tables and for the sampler.

A family states its density for one cell, in its own file: see `Kernel`. `loops.py` compiles that into each
loop when a table first needs it, and the kernels that serve all tables call those loops by their addresses.
The families' numpy methods state the same densities for short tables. The tests hold the two equal.
"""

import lazy_loader

# A family writes `kernels.exp(w)`. numba looks that up when it compiles, and is not loaded before.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={"elementary": ["exp", "interval", "log", "log1p", "log_gamma", "sum_of_logs", "tail"]},
)
