"""ML_SARAR_FE against explicit transformations, and every layout of a panel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_ext as sx
from spreg_ext.exceptions import (
    AlignmentError,
    CollinearityError,
    DataWarning,
    InputError,
    MissingValueError,
)
from spreg_ext.simulate import lattice

N, T = 30, 4
W, M = lattice(5, 6), lattice(5, 6, "rook")
NAMES = [f"u{i:02d}" for i in range(N)]


@pytest.fixture
def long():
    """Stacked by period."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(T, N, 2)) + 4 * rng.normal(size=(N, 2))
    u = np.linalg.solve(np.eye(N) - 0.5 * M.toarray(), rng.normal(size=(N, T)))
    effects = 3 * rng.normal(size=(N, 1)) + rng.normal(size=T)
    y = np.linalg.solve(np.eye(N) - 0.3 * W.toarray(), (x @ [1, -1]).T + effects + u)
    frame = pd.DataFrame(x.reshape(-1, 2), columns=["a", "b"])
    years = np.repeat(2000 + np.arange(T), N)
    return frame.assign(y=y.T.ravel(), unit=NAMES * T, year=years)


def from_arrays(long, w=W, m=M, **options):
    return sx.ML_SARAR_FE(long["y"], long[["a", "b"]], w, m, **options)


def from_frame(frame, w, formula="y ~ a + b", **options):
    return sx.ML_SARAR_FE.from_formula(
        formula, frame, w, unit="unit", time="year", **options
    )


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.WeightsWarning")
@pytest.mark.parametrize("slx_lags", [0, 1])
@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize(("w", "m"), [(W, M), (W, None), (None, M)])
def test_matches_the_dense_lee_yu_transformation(long, w, m, time_effects, slx_lags):
    across = linalg.helmert(N) if time_effects else np.eye(N)
    transform = np.kron(linalg.helmert(T), across)
    pair = [
        None if v is None else np.kron(np.eye(T - 1), across @ v.toarray() @ across.T)
        for v in (w, m)
    ]
    y, x = transform @ long["y"], transform @ long[["a", "b"]].to_numpy()
    dense = sx.ML_SARAR(y, x, *pair, constant=False, slx_lags=slx_lags)
    fit = from_arrays(long, w, m, time_effects=time_effects, slx_lags=slx_lags)
    for name in ("betas", "vm", "sig2", "logll", "schwarz"):
        assert_allclose(getattr(fit, name), getattr(dense, name), 1e-7, 1e-12)
    assert np.sum(fit.e_filtered**2) == pytest.approx(np.sum(dense.e_filtered**2))


def test_fitted_values_include_the_effects(long):
    fit = from_arrays(long, time_effects=True)
    lag = np.kron(np.eye(T), W.toarray())
    mean = long[["a", "b"]].to_numpy() @ fit.betas[:2, 0]
    mean += np.tile(fit.unit_effects, T) + np.repeat(fit.period_effects, N)
    assert_allclose(fit.predy[:, 0], fit.rho * lag @ long["y"] + mean)
    assert_allclose((np.eye(N * T) - fit.rho * lag) @ fit.predy_e[:, 0], mean)


def test_every_layout_gives_one_fit(long, with_ids):
    base = from_arrays(long, W, "same")
    named = with_ids(W, NAMES)
    shuffled = long.sample(frac=1, random_state=1)
    by_unit = long.sort_values(["unit", "year"])
    wide = long.pivot(index="unit", columns="year")
    wide_x = wide[["a", "b"]].set_axis(
        [f"{c}_{year}" for c in "ab" for year in range(T)], axis=1
    )
    fits = [
        (from_frame(shuffled, named), shuffled),
        (from_frame(by_unit, W), by_unit),
        (from_frame(shuffled.assign(unit="x" + shuffled["unit"], key=shuffled["unit"]),
                    named, ids="key"), shuffled),
        (from_arrays(shuffled.set_index(["year", "unit"]), named, "same"), shuffled),
        (from_arrays(by_unit.set_index("unit"), named, "same"), by_unit),
        (sx.ML_SARAR_FE(wide["y"], wide_x, named), long),
        (sx.ML_SARAR_FE(wide["y"].to_numpy(), wide_x.to_numpy(), W), long),
    ]  # fmt: skip
    for fit, frame in fits:
        assert_allclose(fit.betas, base.betas)
        assert_allclose(fit.predy, base.predy[frame.index])
    assert fits[5][0].name_x[:2] == ["a", "b"]


def test_arrays_stacked_by_unit_are_noticed(long):
    by_unit = long.sort_values(["unit", "year"])
    with pytest.warns(DataWarning, match="stacked by unit"):
        from_arrays(by_unit)


def test_shuffled_units_need_weights_with_ids(long):
    with pytest.raises(AlignmentError, match="order is unknown"):
        from_frame(long.sample(frac=1, random_state=1), W)


def test_a_gap_or_a_duplicate_is_named(long):
    with pytest.raises(InputError, match="no row for unit 'u03' in period 2001"):
        from_frame(long.drop(33), W)
    with pytest.raises(InputError, match="no row for unit 'u29' in period 2003"):
        from_frame(long.iloc[:-1], W)
    with pytest.raises(InputError, match="than one row for unit 'u03' in period 2001"):
        from_frame(pd.concat([long, long.loc[[33]]]), W)
    with pytest.raises(AlignmentError, match="multiple of 30"):
        from_arrays(long.drop(33))


def test_a_missing_value_drops_the_whole_unit(long):
    long.loc[33, "a"] = np.nan
    with pytest.raises(MissingValueError, match="'a' in rows 33"):
        from_frame(long, W)
    links = np.delete(np.delete(W.toarray(), 3, 0), 3, 1)
    rest = from_frame(long[long["unit"] != "u03"], links / links.sum(1, keepdims=True))
    fit = from_frame(long, W, missing="drop")
    assert_allclose(fit.betas, rest.betas)
    assert fit.n == 29 * T


def test_absorbed_regressors_are_refused_by_name(long):
    long["area"] = np.tile(np.arange(N) * 0.1, T)
    with pytest.raises(CollinearityError, match=r"'area'.*unit effects"):
        from_frame(long, W, "y ~ a + area")
    with pytest.raises(CollinearityError, match=r"'year'.*time effects"):
        from_frame(long, W, "y ~ a + year", time_effects=True)


@pytest.mark.filterwarnings("ignore::spreg_ext.exceptions.SpregExtWarning")
def test_time_effects_need_standardised_weights_without_islands(long):
    with pytest.raises(InputError, match="row-standardised"):
        from_frame(long, 2 * W, time_effects=True)
    cut_off = W.toarray()
    cut_off[4] = 0
    with pytest.raises(InputError, match="no neighbours: 'u04'"):
        from_frame(long, cut_off, time_effects=True)


def test_one_period_is_no_panel(long):
    with pytest.raises(InputError, match="two or more periods"):
        from_arrays(long.iloc[:N])
