"""A fit from spreg, whatever its class, as named coefficients with their roles."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, stdtr

from ..exceptions import InputError
from ..inputs.dataset import CONSTANT
from ..kernels.arrays import Array

LAG, ERROR = "W_dep_var", "lambda"
# The Base classes keep no names. This is what follows x and yend in their betas.
BASE_TAILS = {
    "BaseOLS|BaseTSLS|BaseProbit": [],
    "BaseML_Lag|BaseGM_Lag|BaseML_LagFE|BasePanel_FE_Lag": [LAG],
    "BaseGM(_Endog)?_Error(_Het|_Hom)?|BaseGM_ErrorPooled": [ERROR],
    "BaseML_Error(FE|Pooled)?|BasePanel_FE_Error": [ERROR],
}
VARIANCES = ("phi", "sig2_u", "sigma2_u", "sigma2_v", "sigma2_1")


@dataclass(frozen=True)
class SpregFit:
    """What was read from a fit.

    Attributes
    ----------
    table
        A row a coefficient: `name`, `role`, `value`, `std_err` and `p_value`. The
        roles are constant, slope, endogenous, rho, lambda and variance.
    regressors
        The columns of x by name, where the fit kept them.
    renumbered
        Whether spreg dropped a constant column of an unnamed x. Its `var_1` is then
        not known to be the user's first column.
    regimes, linear, panel
        Whether each regime has its own coefficients; whether they are slopes of the
        outcome, unlike a probit's; and whether the rows are units in periods.
    """

    model: str
    table: pd.DataFrame
    y: Array
    regressors: dict[str, Array]
    logll: float
    pr2: float
    renumbered: bool
    regimes: bool
    linear: bool
    panel: bool


def is_spreg(fit: object) -> bool:
    """Whether the object's class, or one that it inherits, comes from spreg."""
    return any(c.__module__.partition(".")[0] == "spreg" for c in type(fit).__mro__)


def read_spreg(fit: Any) -> SpregFit:
    """Read a fit, or raise an InputError that names its class."""
    classes = [c for c in type(fit).__mro__ if c.__module__.startswith("spreg.")]
    model = (classes or [type(fit)])[0].__name__
    if not (hasattr(fit, "betas") and hasattr(fit, "y")):
        several = hasattr(fit, "bigy")
        cause = "has several equations" if several else "is not one fitted regression"
        raise InputError(
            f"spreg's {model} {cause}, so its coefficients cannot be read. Fit one "
            "equation with a class such as ML_Lag or ML_Error."
        )
    output = getattr(fit, "output", None)
    names = getattr(fit, "name_z", None) or getattr(fit, "name_x", None)
    names = [str(name).strip() for name in names or _base_names(fit, model)]
    if isinstance(output, pd.DataFrame):
        table = output[["var_names", "coefficients", "std_err", "prob"]]
    else:
        table = _from_attributes(fit, model, names)
    table = table.set_axis(["name", "value", "std_err", "p_value"], axis=1)
    table = table.reset_index(drop=True).astype(dict.fromkeys(table.columns[1:], float))
    table["name"] = [str(name).strip() for name in table["name"]]
    table.insert(1, "role", _roles(fit, model, list(table["name"])))

    regimes = getattr(fit, "regimes", None) is not None
    x = _dense(getattr(fit, "x", None))
    unnamed = any(re.fullmatch(r"(.*_)?var_1", name) for name in names)
    dropped = re.search("ha(s|ve) been removed", str(getattr(fit, "warning", "")))
    return SpregFit(
        model,
        table,
        np.ravel(fit.y),
        {} if regimes else dict(zip(names, x.T, strict=False)),
        _scalar(fit, "logll"),
        _scalar(fit, "pr2", "r2"),
        renumbered=bool(unnamed and dropped),
        regimes=regimes,
        linear=not re.search("Probit|NSLX", model),
        panel="panel" in (classes or [type(fit)])[0].__module__,
    )


def _base_names(fit: Any, model: str) -> list[str]:
    tail = next((v for k, v in BASE_TAILS.items() if re.fullmatch(k, model)), None)
    if tail is None:
        raise InputError(
            f"spreg's {model} does not record what its coefficients stand for. Fit "
            f"{model.removeprefix('Base')} instead."
        )
    numbers = iter(range(1, len(fit.betas) + 1))
    names = [
        CONSTANT if (column == 1).all() else f"var_{next(numbers)}"
        for column in _dense(fit.x).T
    ]
    endogenous = len(fit.betas) - len(names) - len(tail)
    return [*names, *(f"endogenous_{i + 1}" for i in range(endogenous)), *tail]


def _from_attributes(fit: Any, model: str, names: list[str]) -> pd.DataFrame:
    values = np.ravel(fit.betas)
    if len(names) != len(values):
        raise InputError(
            f"spreg's {model} has {len(values)} coefficients and {len(names)} names, "
            "so they cannot be matched. Give it one name for each column in name_x."
        )
    # Moment estimators give no variance for their last parameters.
    errors = np.full(len(values), np.nan)
    variances = np.diag(fit.vm)[: len(values)]
    errors[: len(variances)] = np.sqrt(np.where(variances > 0, variances, np.nan))
    z = -np.abs(values / errors)
    tail = stdtr(fit.n - len(values), z) if model == "BaseOLS" else ndtr(z)
    return pd.DataFrame({0: names, 1: values, 2: errors, 3: 2 * tail})


def _roles(fit: Any, model: str, names: list[str]) -> list[str]:
    """A regressor may be called lambda or phi, so the class and the place count."""
    regimes = getattr(fit, "regimes", None) is not None
    prefix = ".*" if regimes else ""
    patterns = {"rho": re.escape(f"W_{getattr(fit, 'name_y', 'dep_var')}")}
    if re.search("Error|Combo|KKP", model):
        patterns["lambda"] = ERROR
    endogenous = getattr(fit, "name_yend", None) or [
        name for name in names if model.startswith("Base") and "endogenous" in name
    ]
    random = re.search("RE|KKP", model)
    last = {name: at for at, name in enumerate(names)}

    def role(at: int, name: str) -> str:
        for found, pattern in patterns.items():
            if at == last[name] and re.fullmatch(prefix + pattern, name):
                return found
        if random and name in VARIANCES and at == last[name] >= len(names) - 2:
            return "variance"
        if re.fullmatch(prefix + CONSTANT, name):
            return "constant"
        return "endogenous" if name in endogenous else "slope"

    return [role(at, name) for at, name in enumerate(names)]


def _dense(x: Any) -> Array:
    if x is None:
        return np.empty((0, 0))
    return np.asarray(x.toarray() if sparse.issparse(x) else x, dtype=float)


def _scalar(fit: Any, *names: str) -> float:
    found = (getattr(fit, name, None) for name in names)
    return next((float(np.ravel(v)[0]) for v in found if v is not None), np.nan)
