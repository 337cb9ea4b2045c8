"""Transfer learning, shrinkage and model averaging for spatial regression."""

import sys

import lazy_loader

from .compat import Finder

__version__ = "0.3.0"

sys.meta_path.insert(0, Finder)
# __init__.pyi lists the public names. They load on first use, so that
# `spreg-ext --help` does not wait for SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
