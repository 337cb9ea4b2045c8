"""What the estimators find, and what must not change it."""

import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import spreg_ext as sx
from spreg_ext.exceptions import (
    CollinearityError,
    DataWarning,
    FallbackWarning,
    InputError,
)

TRUTH = np.array([1.0, -1.0, 0.5, 0.0, 0.0, 0.0, 0.4])
losses = pytest.mark.parametrize("loss", ["ml", "2sls"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "2sls"},
        {"detection": "published"},
        {"pool_target": False},
        {"first_stage": "lasso"},
    ],
    ids=str,
)
def test_good_sources_are_found_among_more_columns_than_rows(options):
    data = sx.simulate.transfer_design(sources=6, good=4, n=100, k=120, seed=3)
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources, **options)
    assert fit.selected == data.good
    assert fit.nonzero == ["var_1", "var_2", "var_3"]
    assert np.abs(fit.betas[1:, 0] - [*data.beta, data.rho]).max() < 0.2
    assert_allclose(fit.pooled + fit.correction, fit.betas[:, 0])


@losses
def test_without_a_good_source_the_fit_is_the_target_alone(loss):
    data = sx.simulate.transfer_design(sources=3, good=0, k=30)
    fit = sx.TranSAR(data.y, data.x, data.w, data.sources, loss=loss)
    alone = sx.Lasso_Lag(data.y, data.x, data.w, loss=loss)
    assert fit.selected == [] and "alone" in fit.finding
    assert_allclose(fit.betas, alone.betas)
    assert_allclose(fit.vm, alone.vm)


def test_a_source_with_one_wrong_coefficient_is_left_out(region):
    wrong = region(2, (10, 10), beta=(0, -1, 0.5, 0, 0, 0))
    fit = sx.TranSAR(*region(0, (16, 16)), {"right": region(1), "wrong": wrong})
    assert fit.selected == ["right"] and "wrong behaves too differently" in fit.finding


@losses
def test_a_real_difference_is_corrected_and_nothing_else(region, loss):
    target = region(0, (12, 12), beta=(1, -1, 0.5, 0, 1, 0))
    sources = [region(seed, (14, 14)) for seed in range(1, 4)]
    fit = sx.TranSAR(*target, sources, detection=None, pool_target=False, loss=loss)
    assert fit.correction[fit.correction != 0].index.tolist() == ["CONSTANT", "x4"]
    assert fit.correction["x4"] == pytest.approx(1, abs=0.25)


def test_variation_among_sources_improves_on_pooling(region):
    rng = np.random.default_rng(0)

    def draw(seed, shape):
        theta = TRUTH + rng.normal(0, [0.5, 0, 0, 0, 0, 0, 0])
        return theta, region(seed, shape, beta=theta[:-1])

    sources = [sx.SourceSummary.from_data(*draw(seed, (9, 9))[1]) for seed in range(12)]
    errors = []
    for seed in range(20, 32):
        theta, target = draw(seed, (5, 5))
        fit = sx.TranSAR(*target, sources, detection=None)
        errors.append([fit.betas[1:, 0] - theta, fit.pooled.iloc[1:] - theta])
    corrected, pooled = np.square(errors).sum(axis=2).mean(axis=0)
    assert corrected < pooled / 3


def test_a_useless_start_is_abandoned(region):
    target = region(0, (12, 12), beta=[1, -1] + [0] * 38)
    start = np.random.default_rng(0).normal(0, 0.3, 41)
    fit = sx.TranSAR(*target, pretrained=start)
    assert_allclose(fit.betas, sx.Lasso_Lag(*target).betas)
    assert "all the way back" in " ".join(fit.notes)


def test_standard_errors_match_the_spread_over_draws(region):
    scores = []
    for seed in range(0, 240, 3):
        sources = [region(seed + 1, (7, 7)), region(seed + 2, (7, 7))]
        fit = sx.TranSAR(*region(seed, (6, 6)), sources, detection=None, penalty=0)
        scores.append((fit.betas[:, 0] - [2, *TRUTH]) / fit.std_err)
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


@losses
def test_units_and_origins_change_no_selection(study, loss):
    target, sources = study(spread=0.3)
    units = np.array([1e-7, 1e8, -3, 1, 1e5, 1e-4])

    def moved(y, x, w):
        return -1e-6 * (y + 50), (x + 1000) * units, w

    fit = sx.TranSAR(*target, sources, loss=loss)
    other = sx.TranSAR(
        *moved(*target), {k: moved(*v) for k, v in sources.items()}, loss=loss
    )
    assert "differ among themselves" in " ".join(fit.notes)
    assert other.selected == fit.selected and other.nonzero == fit.nonzero
    back = np.append(units / -1e-6, 1)
    assert_allclose(other.betas[1:, 0] * back, fit.betas[1:, 0], atol=1e-7)
    assert_allclose(other.std_err[1:] * abs(back), fit.std_err[1:], atol=1e-7)
    columns = ["loss_difference", "threshold"]
    assert_allclose(other.source_table[columns] * 1e12, fit.source_table[columns], 1e-6)


@losses
def test_no_order_matters(study, loss):
    target, sources = study()
    rng = np.random.default_rng(0)

    def shuffled(y, x, w):
        order = rng.permutation(len(y))
        y, x = (part.iloc[order].reset_index(drop=True) for part in (y, x))
        return y, x, w[order][:, order]

    others = {}
    for name in reversed(sources):
        y, x, w = shuffled(*sources[name])
        others[name] = y, x.iloc[:, ::-1].assign(extra=rng.normal(size=len(y))), w
    fit = sx.TranSAR(*target, sources, loss=loss)
    other = sx.TranSAR(*shuffled(*target), others, loss=loss)
    assert_allclose(other.betas, fit.betas, atol=1e-9)
    assert_frame_equal(other.source_table.iloc[::-1], fit.source_table)


def test_the_seed_and_not_the_workers_decides(study):
    target, sources = study()
    fit = sx.TranSAR(*target, sources, seed=5)
    threads = sx.TranSAR(*target, sources, seed=5, n_jobs=2)
    with joblib.parallel_config(backend="loky"):
        processes = sx.TranSAR(*target, sources, seed=5, n_jobs=2)
    for other in threads, processes:
        assert_array_equal(other.betas, fit.betas)
        assert_frame_equal(other.source_table, fit.source_table, check_exact=True)
    assert not sx.TranSAR(*target, sources).source_table.equals(fit.source_table)


def test_frequencies_are_those_of_refits_and_survive_pickling(study):
    target, sources = study()
    sources["tiny"] = ([1.0], np.ones((1, 6)), [[0.0]])
    fits = [
        sx.TranSAR(*target, sources, seed=s, detection="published") for s in range(6)
    ]
    copy = pickle.loads(pickle.dumps(fits[0]))
    expected = np.mean([fit.source_table["kept"] for fit in fits], axis=0)
    assert_allclose(copy.detection_frequencies(6), expected)
    assert_frame_equal(copy.borrowing(2), fits[0].borrowing(2))


def test_the_published_rule_has_its_floor_in_the_units_of_y(study):
    (y, x, w), sources = study()
    small = {name: (s[0] / 100, *s[1:]) for name, s in sources.items()}
    fit = sx.TranSAR(y / 100, x, w, small, detection="published")
    assert (fit.source_table["threshold"] == 0.01).all() and "bad" in fit.selected


@losses
def test_several_lags(study, loss):
    target, sources = study(rho=(0.4, -0.3), spread=0)
    fit = sx.TranSAR(*target, sources, loss=loss)
    assert fit.selected == ["a", "b", "c"]
    assert_allclose(fit.betas[-2:, 0], [0.4, -0.3], atol=0.12)
    assert_allclose(fit.predict(*target[1:]), fit.predy_e)


def test_the_summary_lists_only_what_is_not_zero(study):
    target, sources = study()
    summary = sx.TranSAR(*target, sources).summary
    assert "x0" in summary and "x4" not in summary
    assert "conditional on selection" in summary and "correction" in summary


@losses
def test_nothing_to_select(region, loss):
    y, x, w = region(0, beta=(0, 0, 0))
    if loss == "ml":
        fit = sx.Lasso_Lag(y, x, w)
        assert fit.rho == pytest.approx(sx.ML_SARAR(y, None, w, None).rho)
    else:
        with pytest.warns(FallbackWarning, match="no instruments"):
            fit = sx.Lasso_Lag(y, x, w, loss=loss)
    assert fit.nonzero == [] and "none of 3" in fit.finding and "W_y" in fit.summary


@losses
def test_an_exact_fit_warns(region, loss):
    y, x, w = region(0)
    with pytest.warns(DataWarning, match="exact"):
        fit = sx.Lasso_Lag(y, x.assign(leak=2 * y), w, loss=loss)
    assert "leak" in fit.nonzero and np.isnan(fit.std_err).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": -1}, "penalty must be"),
        ({"debias_penalty": "cv"}, "debias_penalty must be"),
        ({"detection": True}, "detection must be"),
        ({"loss": "ml", "first_stage": "lasso"}, "no first stage"),
        ({"seed": 0.5}, "seed must be"),
        ({"pretrained": TRUTH}, "got both"),
        ({"sources": None}, "got neither"),
    ],
)
def test_bad_options_are_refused(region, options, message):
    with pytest.raises(InputError, match=message):
        sx.TranSAR(*region(0), **{"sources": [region(1)]} | options)


def test_a_target_that_cannot_be_fitted_is_refused(region):
    y, x, w = region(0)
    wide = region(0, (3, 3), beta=np.ones(30))
    with pytest.raises(CollinearityError, match="collinear"):
        sx.Lasso_Lag(y, x, [w, w])
    with pytest.raises(InputError, match="constant"):
        sx.Lasso_Lag(0 * y, x, w)
    with pytest.raises(InputError, match="at least 3"):
        sx.Lasso_Lag(*region(0, (1, 2)))
    with pytest.raises(InputError, match="needs more observations"):
        sx.Lasso_Lag(*wide, penalty=0)
    with pytest.raises(InputError, match="needs more observations"):
        sx.TranSAR(*wide, [wide], penalty=0)
