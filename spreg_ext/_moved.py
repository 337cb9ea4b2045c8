"""The finder's old home, until the package's __init__ imports it from compat."""

from .compat import Finder as Finder
