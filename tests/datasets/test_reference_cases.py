"""The stored R fits are the peaks of the likelihood on the data as Python reads it."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def concentrated_fit(case):
    n = len(case.y) // case.periods
    zero, identity = sparse.csr_array((n, n)), sparse.eye_array(n)
    w, m = (zero if matrix is None else matrix for matrix in (case.w, case.m))
    data = np.column_stack([case.y, case.x]).reshape(case.periods, n, -1)
    durbin = [1 + case.x.columns.get_loc(name) for name in case.durbin]
    lagger = m if case.w is None else w
    data = np.stack([np.hstack([z, lagger @ z[:, durbin]]) for z in data])
    if case.periods == 1:
        data = np.insert(data, 1, 1.0, axis=2)
    else:
        data = np.tensordot(linalg.helmert(case.periods), data, 1)

    def fit(rho, lam):
        s, r = identity - rho * w, identity - lam * m
        y = np.concatenate([r @ (s @ z[:, 0]) for z in data])
        x = np.vstack([r @ z[:, 1:] for z in data])
        beta = np.linalg.lstsq(x, y)[0]
        sig2 = np.mean((y - x @ beta) ** 2)
        logdet = sum(np.log(abs(splu(a.tocsc()).U.diagonal())).sum() for a in (s, r))
        logll = len(data) * logdet - len(y) / 2 * (np.log(2 * np.pi * sig2) + 1)
        return logll, beta, sig2

    return fit


def test_stored_fit_is_a_peak(reference_case):
    case = reference_case
    fit = concentrated_fit(case)
    peak = np.array([case.rho, case.lam])
    logll, beta, sig2 = fit(*peak)
    assert_allclose([logll, sig2], [case.logll, case.sig2], rtol=1e-10)
    assert_allclose(beta, case.betas[: len(beta)], rtol=1e-7)
    for step in np.diag(peak * 1e-4)[peak != 0]:
        up, down = fit(*(peak + step))[0], fit(*(peak - step))[0]
        curvature = up + down - 2 * logll
        assert curvature < 0
        relative_newton_step = 1e-4 * (up - down) / (2 * curvature)
        assert abs(relative_newton_step) < 2e-6


def test_cases_cover_asymmetric_binary_and_island_weights(reference):
    knn = reference("boston-lag-knn").w
    assert (knn != knn.T).nnz > 0
    assert set(reference("boston-lag-soi_binary").w.data) == {1}
    assert (reference("coast-lag-queen").w.sum(axis=1) == 0).any()
