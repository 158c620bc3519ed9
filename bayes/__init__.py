"""The model of an `mtpca` fit in PyMC: sample its posterior, and check the fit against it."""

import lazy_loader

from bayes import machine as _machine

_machine.find_room_for_caches()

# The names are in __init__.pyi. PyMC takes seconds to import, and `mtpca --help` passes through here.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
