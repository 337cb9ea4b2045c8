"""Standard errors: their kind, who may depend on whom, and doubts about them."""

from .dependence import blocks_of
from .kind import Inference

__all__ = ["Inference", "blocks_of"]
