"""Transfer learning, shrinkage and model averaging for spatial regression."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._moved import Finder

if TYPE_CHECKING:
    from . import datasets as datasets
    from . import exceptions as exceptions
    from . import simulate as simulate
    from .averaging.model import Average_SARAR as Average_SARAR
    from .averaging.model import Average_SARAR_FE as Average_SARAR_FE
    from .inputs.files import join_table as join_table
    from .inputs.files import read_map as read_map
    from .inputs.files import read_table as read_table
    from .inputs.files import read_weights as read_weights
    from .results.compare import compare as compare
    from .results.display.report import write_report as write_report
    from .sarar.model import ML_SARAR as ML_SARAR
    from .sarar.model import ML_SARAR_FE as ML_SARAR_FE
    from .shrinkage.model import Shrinkage_Error as Shrinkage_Error
    from .shrinkage.model import Shrinkage_Lag as Shrinkage_Lag
    from .transfer.model import Lasso_Lag as Lasso_Lag
    from .transfer.model import TranSAR as TranSAR
    from .transfer.regions.summary import SourceSummary as SourceSummary

__version__ = "0.1.0"

sys.meta_path.insert(0, Finder)

# Names load on first use, so that `spreg-ext --help` does not wait for SciPy.
_HOMES = {
    "Average_SARAR": "averaging.model",
    "Average_SARAR_FE": "averaging.model",
    "Lasso_Lag": "transfer.model",
    "ML_SARAR": "sarar.model",
    "ML_SARAR_FE": "sarar.model",
    "Shrinkage_Error": "shrinkage.model",
    "Shrinkage_Lag": "shrinkage.model",
    "SourceSummary": "transfer.regions.summary",
    "TranSAR": "transfer.model",
    "compare": "results.compare",
    "join_table": "inputs.files",
    "read_map": "inputs.files",
    "read_table": "inputs.files",
    "read_weights": "inputs.files",
    "write_report": "results.display.report",
}
_MODULES = ("datasets", "exceptions", "simulate")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
