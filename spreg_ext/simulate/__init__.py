"""Seeded draws from the simulation designs of the three papers."""

from .averaging import averaging_design as averaging_design
from .lattices import lattice as lattice
from .shrinkage import shrinkage_design as shrinkage_design
from .transfer import transfer_design as transfer_design
