"""The work that benchmarks.speed times: each function sets up, and returns a call."""

from math import isqrt
from pathlib import Path

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

import spreg_ext as sx
from spreg_ext.inputs.weights.recipes import build
from spreg_ext.simulate import lattice, transfer_design

from . import election
from .measure import Work

BOSTON_KEPT = "log(CMEDV) ~ log(LSTAT) + I(RM**2) + TAX + B + CRIM + PTRATIO"
BOSTON_DOUBTED = ["ZN", "INDUS", "CHAS", "I(NOX**2)", "AGE", "log(DIS)", "log(RAD)"]
BOSTON_FULL = " + ".join([BOSTON_KEPT, *BOSTON_DOUBTED])


def three_matrices(n: int, shape: str) -> dict[str, sparse.csr_array]:
    """Candidates on a grid, or on random points. The first is the true one."""
    if shape == "grid":
        rows = isqrt(n)
        kinds = ("queen", "rook", "diagonal")
        return {kind: lattice(rows, n // rows, kind) for kind in kinds}
    return {"delaunay": _delaunay(n), **{f"knn:{k}": _nearest(n, k) for k in (4, 8)}}


def _points(n: int) -> np.ndarray:
    return np.random.default_rng(0).random((n, 2))


def _delaunay(n: int) -> sparse.csr_array:
    return _standardised(*spatial.Delaunay(_points(n)).vertex_neighbor_vertices)


def _nearest(n: int, k: int) -> sparse.csr_array:
    ends = spatial.KDTree(_points(n)).query(_points(n), k + 1)[1][:, 1:]
    return _standardised(k * np.arange(n + 1), ends.ravel())


def _standardised(starts: np.ndarray, neighbours: np.ndarray) -> sparse.csr_array:
    counts = np.diff(starts)
    values = np.repeat(1 / counts, counts)
    return sparse.csr_array((values, neighbours, starts), (len(counts),) * 2)


def _true_matrix(n: int, shape: str) -> sparse.csr_array:
    if shape == "grid":
        rows = max(d for d in range(1, isqrt(n) + 1) if n % d == 0 or n > 1000)
        return lattice(rows, n // rows)
    return _nearest(n, 6) if shape == "nearest" else _delaunay(n)


def _spread(w: sparse.csr_array, value: float, shock: np.ndarray) -> np.ndarray:
    """(I - value W)^-1 shock by its series, so that set-up needs no factor's memory."""
    result = shock
    for _ in range(40 if value <= 0.5 else int(20 / (1 - value))):
        result = shock + value * (w @ result)
    return result


def error_data(n: int, shape: str = "grid") -> tuple:
    """Ten regressors, of which the last five have no effect; lam = 0.5."""
    w, rng = _true_matrix(n, shape), np.random.default_rng(1)
    x = rng.normal(size=(w.shape[0], 10))
    return x[:, :5].sum(axis=1) + _spread(w, 0.5, rng.normal(size=len(x))), x, w


def lag_data(n: int, shape: str, rho: float = 0.5) -> tuple:
    """Five regressors."""
    w, rng = _true_matrix(n, shape), np.random.default_rng(1)
    x = rng.normal(size=(w.shape[0], 5))
    return _spread(w, rho, x.sum(axis=1) + rng.normal(size=len(x))), x, w


def panel_data(n: int, periods: int, shape: str, mixed: bool = False) -> tuple:
    """Three regressors; rho = 0.4 and lam = 0.3. A mixed lag calls for the blend."""
    matrices, rng = three_matrices(n, shape), np.random.default_rng(2)
    w, m, third = matrices.values()
    n = w.shape[0]
    x = rng.normal(size=(periods, n, 3))
    u = _spread(m, 0.3, rng.normal(size=(n, periods)))
    lag = (m + 3 * third) / 4 if mixed else w
    y = _spread(lag, 0.4, x.sum(axis=2).T + rng.normal(size=(n, 1)) + u)
    return y.T.reshape(-1, 1), x.reshape(-1, 3), matrices


def one_term(n: int, shape: str) -> list[Work]:
    """spreg, our default and method="sparse": for a lag, and then an error process."""
    import spreg

    y, x, matrix = lag_data(n, shape)
    noise = np.random.default_rng(2).normal(size=len(y))
    other, w = x.sum(axis=1) + _spread(matrix, 0.5, noise), _as_w(matrix)
    return [
        lambda: spreg.ML_Lag(y[:, None], x, w).summary,
        lambda: sx.ML_SARAR(y, x, w, None).summary,
        lambda: sx.ML_SARAR(y, x, w, None, method="sparse").summary,
        lambda: spreg.ML_Error(other[:, None], x, w).summary,
        lambda: sx.ML_SARAR(other, x, None, w).summary,
        lambda: sx.ML_SARAR(other, x, None, w, method="sparse").summary,
    ]


def lag(n: int, shape: str = "irregular", rho: float = 0.5, n_jobs: int = 1) -> Work:
    y, x, w = lag_data(n, shape, rho)
    return lambda: sx.ML_SARAR(y, x, w, None, n_jobs=n_jobs, progress=False).summary


def lag_from_map(n: int) -> Work:
    """From points and a formula, so the time includes finding the neighbours."""
    y, x, _ = lag_data(n, "nearest")
    data = _map(_points(n) * 1e6, 5070, y, x)
    call = ("y ~ a + b + c + d + e", data, "knn:6", None)
    return lambda: sx.ML_SARAR.from_formula(*call, progress=False).summary


def decay(n: int) -> Work:
    """Both spatial terms, on points over 10 by 10 degrees."""
    rng = np.random.default_rng(1)
    x, points = rng.normal(size=(n, 5)), 10 * _points(n) + [-100, 35]
    data = _map(points, 4326, np.zeros(n), x)
    w = build("decay:20km", data)
    data["y"] = _spread(w, 0.5, x.sum(axis=1) + _spread(w, 0.3, rng.normal(size=n)))
    call = ("y ~ a + b + c + d + e", data, "decay:20km")
    return lambda: sx.ML_SARAR.from_formula(*call, progress=False).summary


def _map(points: np.ndarray, crs: int, y: np.ndarray, x: np.ndarray) -> object:
    import geopandas

    columns = {"y": y, **dict(zip("abcde", x.T, strict=True))}
    shapes = geopandas.points_from_xy(*points.T)
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def shrinkage(n: int, shape: str = "grid") -> Work:
    y, x, w = error_data(n, shape)
    return lambda: sx.Shrinkage_Error(y, x, w, [5, 6, 7, 8, 9]).summary


def spreg_error(n: int, method: str) -> Work:
    import spreg

    y, x, w = error_data(n)
    weights = _as_w(w)
    return lambda: spreg.ML_Error(y=y[:, None], x=x, w=weights, method=method).summary


def averaging(
    n: int,
    periods: int,
    shape: str = "grid",
    blend: bool = True,
    mixed: bool = False,
    n_jobs: int = 1,
) -> Work:
    y, x, matrices = panel_data(n, periods, shape, mixed)
    options = {"blend": blend, "n_jobs": n_jobs, "progress": False}
    return lambda: sx.Average_SARAR_FE(y, x, matrices, **options).summary


def spreg_panel(n: int, periods: int) -> Work:
    import spreg

    y, x, matrices = panel_data(n, periods, "grid")
    weights = _as_w(matrices["queen"])
    return lambda: spreg.ML_LagFE(y=y, x=x, w=weights).summary


def factorisation(n: int, shape: str = "grid") -> Work:
    w = _true_matrix(n, shape)
    matrix = (sparse.eye_array(w.shape[0]) - 0.5 * w).tocsc()
    return lambda: splu(matrix)


def bootstrap(draws: int) -> Work:
    tracts, w = sx.datasets.boston(), sx.datasets.boston_weights()

    def work() -> object:
        fit = sx.Shrinkage_Error.from_formula(
            BOSTON_FULL, tracts, w, BOSTON_DOUBTED, progress=False
        )
        return fit.summary, fit.efficiency("bootstrap", draws=draws)

    return work


def spreg_bootstrap(draws: int, method: str) -> Work:
    import spreg
    from formulaic import model_matrix

    tracts, w = sx.datasets.boston(), sx.datasets.boston_weights()
    fit = sx.ML_SARAR.from_formula(BOSTON_FULL, tracts, None, w)
    designs = [
        model_matrix(formula, tracts).rhs.to_numpy()[:, 1:]
        for formula in (BOSTON_FULL, BOSTON_KEPT)
    ]
    resampled = np.random.default_rng(3).choice(fit.e_filtered[:, 0], (fit.n, draws))
    outcomes = fit.predy + _spread(w.sparse, fit.lam, resampled)
    weights = w.to_W()
    return lambda: [
        spreg.ML_Error(y=y[:, None], x=x, w=weights, method=method).betas
        for y in outcomes.T
        for x in designs
    ]


def transfer(result: str = "output") -> Work:
    data = transfer_design()
    return lambda: getattr(sx.TranSAR(data.y, data.x, data.w, data.sources), result)


def swing_state(folder: Path, result: str = "output") -> Work:
    votes = sx.datasets.us_election(folder)
    regions = election.states(votes, election.with_products(election.census(votes)))
    # Plain matrices, so that no run inherits another's log-determinants.
    sources = {name: (y, x, w.csr) for name, (y, x, w) in regions.items()}
    target = sources.pop("GA")
    return lambda: getattr(sx.TranSAR(*target, sources, progress=False), result)


def lasso_cv() -> Work:
    from sklearn.linear_model import LassoCV

    data = transfer_design()
    design = np.column_stack([data.x, data.w @ data.y])
    return lambda: LassoCV(cv=5).fit(design, data.y)


def _as_w(w: sparse.csr_array) -> object:
    from libpysal.weights import WSP

    return WSP(sparse.csr_matrix(w)).to_W(silence_warnings=True)
