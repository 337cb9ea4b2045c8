"""unbalanced=True against dense formulas, dummies and the balanced fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import spreg_ext as sx
from spreg_ext.exceptions import (
    CollinearityError,
    DataWarning,
    InputError,
    IslandWarning,
    MissingValueError,
)


def stacked(weights, frame):
    """Each period's part of the weights, row-standardised, on a diagonal."""
    parts = (weights.loc[g["code"], g["code"]] for _, g in frame.groupby("year"))
    return linalg.block_diag(*(p.div(p.sum(axis=1), axis=0).fillna(0) for p in parts))


def dummies(frame, time_effects):
    keys = ["code", "year"][: 1 + time_effects]
    return pd.get_dummies(frame[keys], columns=keys).to_numpy(float)


def dense_root(y, x, w, m, d, free):
    """beta, the free ones of (rho, lam), sigma^2, and the filtered residuals."""
    one = np.eye(len(y))

    def at(values):
        rho, lam = one[:2, :2][:, free] @ values
        s, r = one - rho * w, one - lam * m
        basis = linalg.orth(r @ d)
        q = one - basis @ basis.T
        beta = np.linalg.lstsq(q @ r @ x, q @ r @ s @ y)[0]
        v = q @ r @ (s @ y - x @ beta)
        sig2 = v @ v / (len(y) - basis.shape[1])
        f, g = r @ w @ np.linalg.inv(r @ s), m @ np.linalg.inv(r)
        moments = np.array([v @ r @ w @ y, v @ g @ v]) / sig2
        return (moments - [np.vdot(q, f), np.vdot(q, g)])[free], beta, sig2, v

    values = optimize.root(lambda v: at(v)[0], [0.3] * len(free), tol=1e-11).x
    _, beta, sig2, v = at(values)
    return np.append(beta, values), sig2, v


@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize(
    ("lag", "error", "slx_lags"),
    [
        ("queen", None, 0),
        (None, "rook", 0),
        ("queen", "queen", 0),
        ("queen", "rook", 1),
    ],
)
def test_equals_a_dense_solution(panel, lag, error, slx_lags, time_effects):
    frame = panel.gapped(periods=4)
    given = [kind and panel.weights(kind) for kind in (lag, error)]
    fit = panel.fit(
        frame, *given, unbalanced=True, time_effects=time_effects, slx_lags=slx_lags
    )
    w, m = (stacked(panel.weights(kind or "queen"), frame) for kind in (lag, error))
    x = frame[["a", "b"]].to_numpy()
    x = np.hstack([x, w @ x]) if slx_lags else x
    free = [i for i, kind in enumerate((lag, error)) if kind]
    d = dummies(frame, time_effects)
    betas, sig2, v = dense_root(frame["y"].to_numpy(), x, w, m, d, free)
    assert_allclose(fit.betas[:, 0], betas, atol=1e-6)
    assert_allclose(fit.sig2, sig2, rtol=1e-6)
    assert_allclose(fit.e_filtered[:, 0], v, atol=1e-5)


def test_standard_errors_are_the_sandwich_of_simulated_equations(panel):
    frame = panel.gapped(periods=4)
    fit = panel.fit(frame, panel.weights(), panel.weights("rook"), unbalanced=True)
    w, m = (stacked(panel.weights(kind), frame) for kind in ("queen", "rook"))
    x, d, one = frame[["a", "b"]].to_numpy(), dummies(frame, False), np.eye(len(frame))
    truth = fit.betas[:, 0]
    mean = x @ truth[:2] + d @ fit.unit_effects.sort_index().to_numpy()
    e = np.random.default_rng(0).normal(0, fit.sig2**0.5, (len(x), 5000))
    u = np.linalg.solve(one - fit.lam * m, e)
    y = np.linalg.solve(one - fit.rho * w, mean[:, None] + u)

    def equations(values):
        s, r = one - values[2] * w, one - values[3] * m
        q = one - r @ d @ np.linalg.pinv(r @ d)
        v = q @ r @ (s @ y - x @ values[:2, None])
        sig2 = np.sum(v**2, axis=0) / q.trace()
        f, g = r @ w @ np.linalg.inv(r @ s), m @ np.linalg.inv(r)
        pairs = (r @ w @ y, f), (g @ v, g)
        spatial = [np.sum(v * a, axis=0) - sig2 * np.vdot(q, b) for a, b in pairs]
        return np.vstack([(r @ x).T @ v, *spatial])

    here = equations(truth)
    slopes = [(equations(truth + h) - here).mean(1) / 1e-6 for h in 1e-6 * np.eye(4)]
    errors = np.linalg.solve(np.transpose(slopes), here).std(axis=1)
    assert_allclose(fit.std_err, errors, rtol=0.07)


@pytest.mark.parametrize("model", ["fit", "average"])
@pytest.mark.parametrize("time_effects", [False, True])
def test_a_balanced_panel_keeps_its_numbers(panel, model, time_effects):
    found, expected = (
        getattr(panel, model)(panel.draw(), unbalanced=flag, time_effects=time_effects)
        for flag in (True, False)
    )
    assert found.summary == expected.summary
    assert_allclose(found.predict(interval=True), expected.predict(interval=True))
    assert (found.unbalanced, expected.unbalanced) == (True, False)


def test_the_equations_are_the_likelihood_where_nothing_is_absent(panel):
    frame = panel.draw()
    # A unit that is seen once and is nobody's neighbour adds nothing.
    w = panel.weights().reindex([*panel.codes, "z"], columns=[*panel.codes, "z"])
    more = pd.concat([frame, frame.tail(1).assign(code="z")], ignore_index=True)
    with pytest.warns(IslandWarning, match="'z' in 2005"):
        found = panel.fit(more, w.fillna(0), unbalanced=True)
    expected = panel.fit(frame)
    for name in ("betas", "vm", "sig2", "logll", "schwarz"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=2e-5)
    assert "Seen once" in found.summary


@pytest.mark.parametrize("time_effects", [False, True])
def test_least_squares_is_a_regression_on_dummies(panel, time_effects):
    frame = panel.gapped()
    fit = panel.fit(frame, None, unbalanced=True, time_effects=time_effects)
    formula = "y ~ a + b + C(code)" + " + C(year)" * time_effects
    flat = sx.ML_SARAR.from_formula(formula, frame, None)
    assert_allclose(fit.output.iloc[:, 1:], flat.output.iloc[1:3, 1:])
    assert_allclose(fit.u, flat.u, atol=1e-10)


def test_an_empty_cell_is_an_absent_row(panel):
    frame, kept = panel.draw(), panel.gapped().index
    frame.loc[frame.index.difference(kept)[::2], "y"] = np.nan
    frame.loc[frame.index.difference(kept)[1::2], "b"] = np.nan
    found = panel.fit(frame, unbalanced=True)
    assert_allclose(found.betas, panel.fit(panel.gapped(), unbalanced=True).betas)
    assert found.to_frame().index.equals(kept)
    wide = [frame.pivot(index="code", columns="year", values=v) for v in "yab"]
    arrays = wide[0].to_numpy(), np.hstack(wide[1:]), panel.weights().to_numpy()
    assert_allclose(sx.ML_SARAR_FE(*arrays, unbalanced=True).betas, found.betas)


def test_empty_outcomes_are_predicted_from_their_neighbours(panel):
    frame, w = panel.draw(), panel.weights().to_numpy()
    frame.loc[[33, 40], "y"] = np.nan
    fit = panel.fit(frame, unbalanced=True)
    now = frame[frame["year"] == 2001]
    s, r = np.eye(30) - fit.rho * w, np.eye(30) - fit.lam * w
    mean = now[["a", "b"]] @ fit.betas[:2, 0] + fit.unit_effects.to_numpy()
    e = r @ (mean - s @ now["y"].fillna(0))
    expected = np.linalg.lstsq((r @ s)[:, [3, 10]], e)[0]
    table = fit.predict(frame, y="data", interval=True)
    assert_allclose(table.loc[[33, 40], "predicted"], expected)
    assert (table["std_err"] > 0).sum() == 2


def test_impacts_are_those_of_the_stacked_weights(panel):
    frame = panel.gapped()
    fit = panel.fit(frame, unbalanced=True)
    w = stacked(panel.weights(), frame)
    effect = fit.betas[0, 0] * np.linalg.inv(np.eye(len(w)) - fit.rho * w)
    found = fit.impacts().loc["a", ["direct", "total"]]
    assert_allclose(found, [effect.diagonal().mean(), effect.sum(axis=1).mean()])
    change = fit.predict(frame.assign(a=frame["a"] + 1)) - fit.predict()
    assert_allclose(change[:, 0], effect.sum(axis=1))


def test_a_unit_without_neighbours_in_a_period(panel):
    frame = panel.on_map(panel.draw().drop(index=[31, 36, 37]))
    with pytest.warns(IslandWarning, match="'u00' in 2001"):
        kept = panel.fit(frame, unbalanced=True)
    dropped = panel.fit(frame, unbalanced=True, islands="drop")
    assert_allclose(dropped.betas, panel.fit(frame.drop(30), unbalanced=True).betas)
    assert np.isnan(dropped.predict(frame)[30]).all()
    attached = panel.fit(frame, unbalanced=True, islands="attach")
    assert not len(attached.sample.matrices["w"].islands)
    assert attached.n == kept.n == dropped.n + 1
    assert_allclose(attached.predict(frame), attached.predy_e)


def test_a_unit_that_has_a_period_to_itself_cannot_be_attached(panel):
    frame = panel.on_map(panel.draw()[:151])
    fit = panel.fit(frame, unbalanced=True, islands="attach")
    assert_allclose(fit.betas, panel.fit(frame[:150]).betas)
    assert "Left out, for want of neighbours in their period: 'u00'" in fit.notes[-1]


def test_the_map_shows_swapped_keys_through_the_gaps(panel):
    frame = panel.on_map(panel.gapped()).rename(columns={"year": "p"})
    with pytest.raises(InputError, match="swapped"):
        panel.fit(frame, "queen", unit="p", time="code", unbalanced=True)


def test_spatial_blocks_need_no_geometry(panel):
    fit = panel.fit(panel.gapped(), unbalanced=True, robust="spatial")
    assert fit.df_t == 7 and np.all(fit.std_err > 0)


def test_a_lag_that_moves_with_who_is_present_is_noted(panel):
    frame = panel.gapped()
    assert "come and go" not in " ".join(panel.fit(frame, unbalanced=True).notes)
    apart = frame.assign(y=frame["y"] + 20 * frame["code"].map(panel.codes.index))
    assert "come and go" in panel.fit(apart, unbalanced=True).finding


def test_time_effects_take_any_weights(panel):
    frame, w = panel.draw(), panel.weights()
    w.iloc[0] = 0
    with pytest.warns(IslandWarning):
        fit = panel.fit(frame, w, None, time_effects=True, unbalanced=True)
    whole, x = stacked(w, frame), frame[["a", "b"]].to_numpy()
    expected = dense_root(
        frame["y"].to_numpy(), x, whole, whole, dummies(frame, 1), [0]
    )
    assert_allclose(fit.betas[:, 0], expected[0], atol=1e-6)


def test_the_tests_find_the_missing_term(panel):
    frame = panel.gapped(periods=12, lam=0.7)
    table = panel.fit(frame, panel.weights(), None, unbalanced=True).diagnostics()
    p = table.set_index("test")["p_value"]
    assert p["LM error"] < 0.001
    full = panel.fit(frame, unbalanced=True).diagnostics().set_index("test")["p_value"]
    assert full["Moran's I"] > 0.05 and full["Serial correlation (within units)"] > 0.05


def test_clustered_least_squares_is_near_the_textbook_sandwich(panel):
    frame = panel.gapped()
    fit = panel.fit(frame, None, unbalanced=True, robust="cluster")
    x = frame[["a", "b"]] - frame.groupby("code")[["a", "b"]].transform("mean")
    sums = x.mul(fit.u[:, 0], axis=0).groupby(frame["code"]).sum().to_numpy()
    bread = np.linalg.inv(x.T @ x)
    ratios = fit.std_err / np.sqrt(np.diag(bread @ sums.T @ sums @ bread))
    assert fit.df_t == 29 and np.all((ratios > 1) & (ratios < 1.12))


def test_cross_validation_skips_a_unit_that_one_fold_has_to_itself(panel):
    frame = panel.gapped()
    frame = frame[(frame["code"] != "u08") | (frame["year"] == 2001)]
    fit = panel.fit(frame, unbalanced=True)
    held = fit.cross_validate(3, "blocks")
    assert held.index[held["predicted"].isna()].tolist() == [38]
    early = frame[(frame["year"] < 2002) & (frame["code"] != "u08")]
    later = panel.fit(frame[frame["year"] >= 2002], unbalanced=True)
    assert_allclose(held.loc[early.index, "predicted"], later.predict(early)[:, 0])
    table = sx.compare([fit, fit], cross_validate=True, folds=3)
    assert np.isfinite(table.loc["Cross-validated error"]).all()


def test_refusals_name_the_option(panel):
    with pytest.raises(InputError, match=r"no row.*unbalanced=True"):
        panel.fit(panel.gapped())
    frame = panel.draw()
    frame.loc[:9, "a"] = np.nan
    with pytest.raises(MissingValueError, match="unbalanced=True keeps"):
        panel.fit(frame)
    with pytest.warns(DataWarning, match="10 of 30 units.*unbalanced=True.* 50 "):
        panel.fit(frame, missing="drop")


def test_what_is_refused(panel):
    frame = panel.gapped()
    with pytest.raises(InputError, match="cannot be combined"):
        panel.fit(frame, unbalanced=True, dynamic="time")
    with pytest.raises(InputError, match="unbalanced"):
        panel.fit(frame, unbalanced="yes")
    with pytest.raises(InputError, match="more than one row"):
        panel.fit(pd.concat([frame, frame.head(1)]), unbalanced=True)
    with pytest.raises(InputError, match="two or more complete rows"):
        panel.fit(frame.drop_duplicates("code"), unbalanced=True)
    with pytest.raises(MissingValueError, match="Infinite"):
        panel.fit(
            frame.assign(a=frame["a"].mask(frame.index == 3, np.inf)), unbalanced=True
        )
    with pytest.raises(CollinearityError, match="'year'"):
        panel.fit(frame, formula="y ~ a + year", unbalanced=True, time_effects=True)
