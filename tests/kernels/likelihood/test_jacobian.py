import numpy as np
import pytest
from scipy import sparse

from spreg_ext.kernels.arrays import remove_effects, stack_rows
from spreg_ext.kernels.likelihood.concentrated import Likelihood
from spreg_ext.kernels.likelihood.jacobian import Jacobian
from spreg_ext.kernels.matrices.filters import Filter
from spreg_ext.kernels.matrices.matrix import SpatialMatrix
from spreg_ext.kernels.panels.structures import BalancedPanel, Structure
from spreg_ext.simulate import lattice

N = 16
ROOK = SpatialMatrix(lattice(4, 4, "rook"))
ONE_WAY = SpatialMatrix(
    sparse.csr_array(sum(np.roll(np.eye(N), s, 1) for s in (1, 2, 7)) / 3)
)
STRUCTURES = {
    "none": Structure(),
    "unit": BalancedPanel(),
    "both": BalancedPanel(time_effects=True),
}


def draw(periods):
    rng = np.random.default_rng(periods)
    x = rng.normal(size=(N, periods, 2))
    noise = Filter.of(ROOK, 0.4).solve(rng.normal(size=(N, periods)))
    return Filter.of(ONE_WAY, 0.4).solve(x @ [1.5, -2] + noise), x


def jacobian(regression, estimate, held):
    filters = regression.filters(estimate)
    bends = [
        regression.periods * np.diag([m.logdet(v, 2) for m, v in part.terms])
        for part in filters
    ]
    count = regression.periods * regression.units
    return Jacobian.of(
        regression.y, regression.x, estimate.beta, *filters, bends, count, held
    )


def differences(mean_of, y, step=1e-3):
    columns = [
        (mean_of(y + step * unit) - mean_of(y - step * unit)).ravel() / (2 * step)
        for unit in np.eye(y.size).reshape(-1, *y.shape)
    ]
    return np.transpose(columns)


@pytest.mark.parametrize("effects", ["none", "unit", "both"])
@pytest.mark.parametrize(
    ("w", "m"),
    [(None, None), (ONE_WAY, None), (None, ONE_WAY), (ONE_WAY, ROOK), (ROOK, ONE_WAY)],
    ids=["neither", "lag", "error", "both", "swapped"],
)
def test_matches_finite_differences(w, m, effects):
    y, x = draw(1 if effects == "none" else 3)

    def mean_of(outcome):
        regression = STRUCTURES[effects].regression(outcome, x, w, m)
        estimate = regression.estimate()
        return regression.filters(estimate)[0].solve(regression.x @ estimate.beta)

    regression = STRUCTURES[effects].regression(y, x, w, m)
    estimate = regression.estimate()
    found = jacobian(regression, estimate, estimate.at_bound)
    expected = differences(mean_of, y)
    matrix = stack_rows(found.left) @ stack_rows(found.right).T
    assert np.abs(matrix - expected).max() < 1e-6
    assert found.trace() == pytest.approx(expected.trace(), abs=1e-5)

    lag, error = Filter.of(ROOK, 0.3), Filter.of(ONE_WAY, -0.6)
    root = np.linalg.inv((error.to_sparse(N) @ lag.to_sparse(N)).toarray())
    omega = np.kron(root @ root.T, np.eye(y.shape[1]))
    if effects != "both":
        assert found.covariance_trace(lag, error) == pytest.approx(
            np.trace(expected @ omega), abs=1e-5
        )


def test_parameters_that_are_held_leave_a_projection():
    y, x = draw(3)
    regression = BalancedPanel().regression(y, x, ONE_WAY, ROOK)
    estimate = regression.estimate()
    lag = regression.filters(estimate)[0]

    def mean_of(outcome):
        likelihood = Likelihood.of(remove_effects(outcome), regression.x, ONE_WAY, ROOK)
        return lag.solve(regression.x @ likelihood.at(estimate.rho, estimate.lam).beta)

    found = jacobian(regression, estimate, held=("rho", "lam"))
    matrix = stack_rows(found.left) @ stack_rows(found.right).T
    assert matrix == pytest.approx(differences(mean_of, y), abs=1e-9)
    assert found.trace() == pytest.approx(2)
