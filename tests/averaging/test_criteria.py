"""Every criterion against a dense computation from its definition."""

import numpy as np
import pytest
from scipy import optimize

import spreg_ext as sx

CRITERIA = ["gls", "adaptive", "mallows", "cp", "aic", "bic"]


def terms(fit, key):
    component = fit.models[key].components[0]
    return component.lags, component.errors


def on_simplex(residuals, penalties):
    size = len(penalties)
    scale = np.sum(residuals**2) / size
    found = optimize.minimize(
        lambda v: (np.sum((residuals @ v) ** 2) + 2 * penalties @ v) / scale,
        np.full(size, 1 / size),
        jac=lambda v: 2 * (residuals.T @ (residuals @ v) + penalties) / scale,
        bounds=[(0, 1)] * size,
        constraints=optimize.LinearConstraint(np.ones(size), 1, 1),
        tol=1e-15,
        options={"maxiter": 1000},
    )
    return found.x


@pytest.fixture(scope="module")
def small(average, dense):
    """Nine candidates, with their residuals and Jacobians by finite differences."""
    draw = sx.simulate.averaging_design("mixed", 16, 3, seed=0)
    w, m = ({k: side[k] for k in list(side)[:2]} for side in (draw.w, draw.m))
    fit, book = average(draw, w=w, m=m, criterion="bic"), dense(draw)

    def means(y):
        moved = average(draw, y=y, w=w, m=m, criterion="bic")
        return [book.at(*terms(moved, key), book.basis @ y)[3] for key in fit.models]

    slopes = [
        np.subtract(means(draw.y + step), means(draw.y - step)) / 2e-3
        for step in 1e-3 * book.basis
    ]
    best = terms(fit, fit.candidates["schwarz"].idxmin())
    whitener = book.filter(best[1]) @ book.filter(best[0]) / book.at(*best)[2] ** 0.5
    jacobians = np.transpose(slopes, (1, 2, 0))
    omega = np.linalg.inv(whitener.T @ whitener)
    return {
        "fit": lambda **options: average(draw, w=w, m=m, **options),
        "residuals": np.transpose(means(draw.y)) - book.y[:, None],
        "df": np.trace(jacobians, axis1=1, axis2=2),
        "mallows": np.trace(jacobians @ omega, axis1=1, axis2=2),
        "whitener": whitener,
        "x": book.x,
    }


def test_degrees_of_freedom(small):
    found = small["fit"](criterion="bic").candidates["df"].to_numpy()
    assert found == pytest.approx(small["df"], abs=1e-5)


def test_mallows(small):
    found = small["fit"](criterion="mallows").model_weights.to_numpy().ravel()
    assert np.count_nonzero(found) > 1
    expected = on_simplex(small["residuals"], small["mallows"])
    assert found == pytest.approx(expected, abs=1e-4)


def test_cp(small):
    found = small["fit"](criterion="cp").candidates["weight"].to_numpy()
    scores = (small["residuals"] ** 2).sum(axis=0) + 2 * small["mallows"]
    assert found[scores.argmin()] == 1


@pytest.mark.parametrize("include_none", [True, False])
def test_adaptive(small, include_none):
    fit = small["fit"](criterion="adaptive")
    betas = fit.candidate_betas

    def penalty(top, key):
        moved = small["x"] @ (betas.loc[key] - betas.loc["none", "none"])
        return 0 if key == ("none", "none") else top / (moved @ moved)

    extra = [
        penalty(32**0.5, (s, "none")) + penalty(0.1, ("none", h))
        for s, h in betas.index
    ]
    kept = [include_none or "none" not in key for key in betas.index]
    penalties = small["mallows"] + np.array(extra) / 2
    expected = on_simplex(small["residuals"][:, kept], penalties[kept])
    found = small["fit"](criterion="adaptive", include_none=include_none)
    assert found.candidates["weight"].to_numpy() == pytest.approx(expected, abs=1e-4)


def test_gls(small):
    table = small["fit"](blend=False).candidates
    best = table["schwarz"].idxmin()
    form = [label == "none" for label in best]
    kept = [[label == "none" for label in key] == form for key in table.index]
    kept &= (table["schwarz"] <= table["schwarz"].min() + 2 * np.log(20)).to_numpy()
    whitened = small["whitener"] @ small["residuals"]
    expected = on_simplex(whitened[:, kept], small["df"][kept])
    assert np.sum(expected > 0.01) > 1
    assert table["weight"].to_numpy()[kept] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("criterion", "column"), [("aic", "aic"), ("bic", "schwarz")])
def test_information_criteria_choose_one_model(average, doubtful, criterion, column):
    fit = average(doubtful, criterion=criterion)
    key = fit.candidates[column].idxmin()
    assert fit.model_weights.loc[key] == 1
    assert getattr(fit, column) == pytest.approx(getattr(fit.models[key], column))


def test_a_true_candidate_is_not_diluted(average):
    fit = average(sx.simulate.averaging_design("sarar", seed=3))
    assert fit.model_weights.loc["rook", "vertical"] == 1


def test_rejected_candidates_are_averaged_when_the_best_is_rejected_too(average):
    draw = sx.simulate.averaging_design("sar_mixed", 225, sigma=0.5, seed=0)
    fit = average(draw, blend=False)
    first, second = np.sort(fit.candidates["schwarz"])[:2]
    assert second - first > 2 * np.log(20)
    assert fit.model_weights["none"][["queen", "rook"]].min() > 0.25
    assert (
        draw.loss(fit.predy_e) < draw.loss(average(draw, criterion="bic").predy_e) / 2
    )


def test_the_default_beats_the_published_criterion(average):
    draws = [sx.simulate.averaging_design("sarar", seed=seed) for seed in range(3)]
    gls, adaptive = (
        sum(draw.loss(average(draw, criterion=name).predy_e) for draw in draws)
        for name in ("gls", "adaptive")
    )
    assert gls < 0.5 * adaptive


@pytest.mark.parametrize("criterion", [c for c in CRITERIA if c != "adaptive"])
@pytest.mark.parametrize("scale", [1e-6, -1e5])
def test_units_do_not_matter(average, doubtful, criterion, scale):
    fit, columns = average(doubtful, criterion=criterion), np.array([1e6, 1, -1e-4])
    other = average(
        doubtful, y=scale * doubtful.y, x=columns * doubtful.x, criterion=criterion
    )
    assert other.model_weights.to_numpy() == pytest.approx(
        fit.model_weights.to_numpy(), abs=1e-6
    )
    factors = np.append(scale / columns, [1, 1])
    assert other.betas[:, 0] == pytest.approx(factors * fit.betas[:, 0], rel=1e-5)
    assert other.std_err == pytest.approx(np.abs(factors) * fit.std_err, rel=1e-5)


def test_the_published_criterion_depends_on_units_and_says_so(average, mixed):
    assert average(mixed, criterion="adaptive").model_weights.loc["none", "none"] < 0.1
    fit = average(mixed, y=mixed.y / 100, criterion="adaptive")
    assert fit.model_weights.loc["none", "none"] == 1
    assert "depends on the units" in " ".join(fit.notes)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("name", ["doubtful", "mixed"])
def test_order_of_units_and_of_candidates_does_not_matter(
    average, request, name, criterion
):
    draw = request.getfixturevalue(name)
    n = len(draw.y) // draw.periods
    order = np.random.default_rng(0).permutation(n)
    rows = (order + n * np.arange(draw.periods)[:, None]).ravel()
    w, m = (
        {name: side[name][order][:, order] for name in reversed(side)}
        for side in (draw.w, draw.m)
    )
    fit = average(draw, criterion=criterion)
    other = average(draw, y=draw.y[rows], x=draw.x[rows], w=w, m=m, criterion=criterion)
    weights = other.model_weights.reindex_like(fit.model_weights)
    assert weights.to_numpy() == pytest.approx(fit.model_weights.to_numpy(), abs=1e-6)
    assert other.predy_e == pytest.approx(fit.predy_e[rows], abs=1e-6)
