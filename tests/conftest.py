"""Fixtures that many tests share."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spreg_ext import datasets
from spreg_ext.simulate import lattice

REFERENCE = Path(__file__).parent / "reference"


@dataclass(frozen=True)
class ReferenceCase:
    """A model, its data, and what R's spatialreg made of it (reference/sarar.R).

    `x` holds no constant. A cross-section (`periods` is 1) was fitted with one. A panel
    is stacked by period, and was fitted with unit effects. The `durbin` columns are
    lagged by `w`, or by `m` where there is no `w`. `betas` and `std_err` run: constant,
    x, lagged x, rho, lam, with no entry for a term that the model lacks.
    """

    name: str
    y: pd.Series
    x: pd.DataFrame
    w: sparse.csr_array | None
    m: sparse.csr_array | None
    durbin: list[str]
    periods: int
    betas: np.ndarray
    std_err: np.ndarray
    rho: float
    lam: float
    sig2: float
    logll: float


@cache
def _json(name):
    return json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


@cache
def _table(name):
    spec = _json("sarar")["sets"][name]
    table = pd.DataFrame(getattr(datasets, spec["source"])())
    if "states" in spec:
        table = table[table["STATE"].isin(spec["states"])]
    if "periods" in spec:
        table = table.sort_values("YR", kind="stable")
    columns = {text: table.eval(text) for text in [spec["y"], *spec["x"]]}
    return pd.DataFrame(columns).reset_index(drop=True)


def _weights(data_set, name):
    if name is None:
        return None
    lists = _json("sarar_neighbours")[f"{data_set}_{name.removesuffix('_binary')}"]
    counts = np.array([len(row) for row in lists])
    rows = np.repeat(np.arange(len(lists)), counts)
    columns = [unit for row in lists for unit in row]
    values = np.ones(len(rows)) if name.endswith("_binary") else 1 / counts[rows]
    return sparse.csr_array((values, (rows, columns)), shape=(len(lists),) * 2)


def _case(name):
    fit = _json("sarar")["cases"][name]
    table = _table(fit["set"]).copy()
    spatial = [key for key in ("rho", "lam") if fit[key] is not None]
    return ReferenceCase(
        name=name,
        y=table.iloc[:, 0],
        x=table.iloc[:, 1:],
        w=_weights(fit["set"], fit["w"]),
        m=_weights(fit["set"], fit["m"]),
        durbin=list(fit["durbin"]),
        periods=_json("sarar")["sets"][fit["set"]].get("periods", 1),
        betas=np.array(fit["coefficients"] + [fit[key] for key in spatial]),
        std_err=np.array(fit["std_err"] + [fit[f"{key}_se"] for key in spatial]),
        rho=fit["rho"] or 0.0,
        lam=fit["lam"] or 0.0,
        sig2=fit["sig2"],
        logll=fit["logll"],
    )


@pytest.fixture(scope="session")
def reference():
    """A function from a name, such as "boston-lag-soi", to a fresh ReferenceCase."""
    return _case


@pytest.fixture(params=list(_json("sarar")["cases"]))
def reference_case(request):
    """Each ReferenceCase in turn."""
    return _case(request.param)


@dataclass(frozen=True)
class Town:
    """A small made-up map: a frame with y, a, b and code, and its weights."""

    data: pd.DataFrame
    w: sparse.csr_array

    @property
    def y(self):
        return self.data["y"]

    @property
    def x(self):
        return self.data[["a", "b"]]


@pytest.fixture
def town():
    """64 units on a queen grid, with rho = 0.4 and lam = 0.3."""
    rng = np.random.default_rng(11)
    w = lattice(8, 8)
    x = rng.integers(0, 20, (64, 2)).astype(float)
    error = np.linalg.solve(np.eye(64) - 0.3 * w.toarray(), 3 * rng.normal(size=64))
    y = np.linalg.solve(np.eye(64) - 0.4 * w.toarray(), 2 + x @ [1, -0.5] + error)
    codes = [f"{1001 + 2 * i:05d}" for i in range(64)]
    return Town(pd.DataFrame({"y": y, "a": x[:, 0], "b": x[:, 1], "code": codes}), w)


@pytest.fixture(scope="session")
def with_ids():
    """A function from a sparse matrix and ids to a libpysal W."""
    from libpysal.weights import WSP

    def build(matrix, ids):
        return WSP(sparse.csr_matrix(matrix), list(ids)).to_W(silence_warnings=True)

    return build
