import pickle

import esda
import joblib
import libpysal
import numpy as np
import pytest
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import (
    BoundaryWarning,
    CollinearityError,
    FallbackWarning,
    InputError,
    SpregExtWarning,
)
from spreg_ext.simulate import averaging_design


@pytest.fixture(scope="module")
def fit(average, doubtful):
    found = average(doubtful)
    assert len(found.components) > 1
    return found


def test_munnell_candidate_matches_r(reference):
    case = reference("munnell-sac-queen")
    found = sx.Average_SARAR_FE(case.y, case.x, {"queen": case.w})
    model = found.models["queen", "queen"]
    assert model.betas[:, 0] == pytest.approx(case.betas, rel=1e-5)
    assert model.std_err == pytest.approx(case.std_err, rel=1e-4)
    assert found.candidates["logll"].max() == pytest.approx(case.logll)


@pytest.mark.parametrize("slx_lags", [0, 1])
@pytest.mark.parametrize(
    ("periods", "time_effects"), [(1, False), (3, False), (3, True)]
)
def test_candidates_are_the_single_fits(average, periods, time_effects, slx_lags):
    draw = averaging_design("sarar", 36, periods)
    single = sx.ML_SARAR_FE if periods > 1 else sx.ML_SARAR
    options = {"time_effects": time_effects} if periods > 1 else {}
    w, m = {"rook": draw.w["rook"]}, {"vertical": draw.m["vertical"]}
    found = average(draw, w=w, m=m, slx_lags=slx_lags, criterion="mallows", **options)
    for (lag, error), model in found.models.items():
        if lag == error == "none":
            assert model.k == 3 + (periods == 1)
            continue
        other = single(
            draw.y, draw.x, w.get(lag), m.get(error), slx_lags=slx_lags, **options
        )
        assert type(model) is single
        assert model.output.iloc[:, 1:].to_numpy() == pytest.approx(
            other.output.iloc[:, 1:].to_numpy(), rel=1e-5, abs=1e-8
        )
        names = ["rho", "lam", "logll", "aic", "schwarz", "sig2", "pr2"]
        assert found.candidates.loc[(lag, error), names].tolist() == pytest.approx(
            [getattr(other, name) for name in names]
        )
    assert found.name_x == found.models["rook", "vertical"].name_x
    weights = found.candidates["weight"]
    assert found.betas[:-2, 0] == pytest.approx(weights @ found.candidate_betas)


def test_time_effects_match_a_dense_lee_yu_transformation(average, dense, doubtful):
    shocks = np.repeat([5.0, -3.0, 40.0], 36)
    found = average(doubtful, y=doubtful.y + shocks, time_effects=True)
    book = dense(doubtful, time_effects=True)
    for key in [("queen", "none"), ("none", "diagonal"), ("torus", "vertical")]:
        (component,) = found.models[key].components
        values, logll = book.maximum(component.lags, component.errors)
        assert component.parameters[3:] == pytest.approx(values, abs=1e-5)
        assert found.candidates.loc[key, "logll"] == pytest.approx(logll, abs=1e-7)
    plain = average(doubtful, time_effects=True)
    assert found.betas == pytest.approx(plain.betas, abs=1e-6)


def test_standard_errors_are_bucklands(average, doubtful):
    found = average(doubtful, criterion="mallows")
    weights = found.candidates["weight"].to_numpy()
    outputs = [
        model.output.set_index("var_names").reindex(found.name_x, fill_value=0)
        for model in found.models.values()
    ]
    values, errors = (
        np.array([o[c] for o in outputs]) for c in ("coefficients", "std_err")
    )
    mean = weights @ values
    assert found.betas[:, 0] == pytest.approx(mean)
    assert found.std_err == pytest.approx(weights @ np.hypot(errors, values - mean))
    assert np.linalg.eigvalsh(found.vm).min() > 0


@pytest.mark.parametrize(
    "name", ["predy", "predy_e", "e_filtered", "rho", "lam", "logll", "aic", "schwarz"]
)
def test_results_are_weighted_means(fit, name):
    weights = fit.candidates["weight"]
    parts = [v * getattr(fit.models[key], name) for key, v in weights.items() if v]
    assert getattr(fit, name) == pytest.approx(sum(parts))


def test_impacts_are_averaged_over_the_candidates(fit):
    weights = fit.candidates["weight"]
    parts = [v * fit.models[key].impacts()["total"] for key, v in weights.items() if v]
    assert fit.impacts()["total"].tolist() == pytest.approx(sum(parts).tolist())


def test_morans_i_is_the_mean_of_esdas(average):
    draw = averaging_design("sarar", 49, 1)
    found = average(draw, m=None, criterion="mallows")
    graphs = [libpysal.graph.Graph.from_sparse(w) for w in draw.w.values()]

    def moran(e):
        return np.mean([esda.Moran(e[:, 0], g, permutations=0).I for g in graphs])

    assert found.moran == pytest.approx(moran(found.e_filtered))
    assert found.candidates["moran"].tolist() == pytest.approx(
        [moran(model.e_filtered) for model in found.models.values()]
    )


@pytest.mark.parametrize(
    ("options", "shape", "rows"),
    [
        ({}, (4, 4), 5),
        ({"include_none": False}, (3, 3), 5),
        ({"m": None}, (4, 1), 4),
        ({"w": None, "include_none": False}, (1, 3), 4),
        ({"m": "same"}, (4, 4), 5),
    ],
)
def test_the_grid_of_candidates(average, doubtful, options, shape, rows):
    found = average(doubtful, blend=False, **options)
    assert found.model_weights.shape == shape
    assert list(found.models) == list(found.candidates.index)
    assert found.candidates["weight"].sum() == pytest.approx(1)
    assert found.betas.shape == (rows, 1)
    assert "MODEL WEIGHTS" in found.summary


def test_none_can_be_offered_on_one_side(average, doubtful):
    w = [doubtful.w["rook"], None]
    found = average(doubtful, w=w, include_none=False, criterion="bic")
    assert list(found.model_weights.index) == ["none", "w1"]
    assert "none" not in found.model_weights.columns


@pytest.mark.parametrize("criterion", ["gls", "adaptive", "cp"])
def test_a_single_candidate_is_that_model(average, doubtful, criterion):
    w = doubtful.w["rook"]
    found = average(doubtful, w=w, m="same", include_none=False, criterion=criterion)
    assert found.vm == pytest.approx(sx.ML_SARAR_FE(doubtful.y, doubtful.x, w).vm)


def test_one_name_may_stand_for_two_matrices(average, doubtful):
    w, m = doubtful.w["rook"], doubtful.m["vertical"]
    options = {"w": {"a": w}, "m": {"a": m}}
    found = average(doubtful, include_none=False, **options)
    single = sx.ML_SARAR_FE(doubtful.y, doubtful.x, w, m)
    assert found.models["a", "a"].betas == pytest.approx(single.betas)
    x = doubtful.x[:36]
    assert found.predict(x, **options) == pytest.approx(single.predict(x, w, m=m))


@pytest.mark.parametrize("name", ["none", "blend"])
def test_reserved_names_are_refused(average, doubtful, name):
    with pytest.raises(InputError, match="another name"):
        average(doubtful, w={name: doubtful.w["rook"]})


@pytest.mark.parametrize("criterion", ["gls", "adaptive", "mallows"])
def test_copies_share_their_weight(average, doubtful, criterion):
    alone = average(doubtful, criterion=criterion)
    name = alone.model_weights.drop("none").sum(axis=1).idxmax()
    w = {**doubtful.w, "copy": doubtful.w[name].copy()}
    found = average(doubtful, w=w, criterion=criterion)
    assert found.betas == pytest.approx(alone.betas, abs=1e-6)
    assert found.model_weights.loc["copy"].tolist() == pytest.approx(
        (alone.model_weights.loc[name] / 2).tolist(), abs=1e-6
    )


@pytest.mark.parametrize(
    ("matrix", "periods", "options", "reason"),
    [
        (sparse.csr_array((36, 36)), 3, {}, "No unit has a neighbour"),
        (np.eye(36, k=1), 3, {"time_effects": True}, "without islands"),
        ((1 - np.eye(36)) / 35, 1, {}, "neighbours every other"),
        ((1 - np.eye(36)) / 35, 3, {"time_effects": True}, "neighbours every other"),
    ],
)
def test_unfit_candidates_are_reported_and_left_out(
    average, matrix, periods, options, reason
):
    draw = averaging_design("lag", 36, periods)
    with pytest.warns(SpregExtWarning) as caught:
        found = average(draw, w={**draw.w, "bad": matrix}, **options)
    assert sum(item.category is FallbackWarning for item in caught) == 1
    assert reason in found.left_out["bad", "none"]
    assert "Left out" in found.summary
    assert ("bad", "none") not in found.models
    assert not found.model_weights.loc["bad"].any()
    assert found.betas == pytest.approx(average(draw, **options).betas)


def test_nothing_to_average_is_an_error(average, doubtful):
    with pytest.warns(SpregExtWarning), pytest.raises(InputError, match="No spatial"):
        average(doubtful, w=[2 * doubtful.w["rook"]], m=None, time_effects=True)


def test_faults_of_the_data_are_errors(average, doubtful):
    with pytest.raises(CollinearityError):
        average(doubtful, x=doubtful.x[:, [0, 1, 1]])


@pytest.mark.parametrize(
    "options", [{"criterion": "mma"}, {"blend": "no"}, {"include_none": None}]
)
def test_bad_options_are_refused(average, doubtful, options):
    with pytest.raises(InputError, match="must be one of"):
        average(doubtful, **options)


def test_a_bound_warns_only_where_it_has_weight(average):
    draw = averaging_design("none", 36, 3)
    w = {"ahead": np.roll(np.eye(36), 1, 1) / 2 + np.roll(np.eye(36), 2, 1) / 2}
    y = np.linalg.solve(np.eye(36) + 3 * w["ahead"], draw.y.reshape(3, 36).T).T.ravel()
    with pytest.warns(BoundaryWarning):
        found = average(draw, y=y, w=w, m=None, include_none=False)
    assert found.candidates["df"].tolist() == pytest.approx([3])
    assert "at the bound" in found.summary


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("criterion", ["gls", "adaptive", "cp"])
def test_fits_without_regressors(average, periods, criterion):
    draw = averaging_design("mixed", 64, periods)
    found = average(draw, x=np.empty((len(draw.y), 0)), m="same", criterion=criterion)
    assert found.candidates["weight"].sum() == pytest.approx(1)
    assert np.isfinite(found.std_err).all()


def test_an_unknown_model_is_a_key_error(fit):
    with pytest.raises(KeyError, match="Did you mean"):
        fit.models["rook", "vertcal"]


@pytest.mark.parametrize("name", ["doubtful", "mixed"])
def test_pickles_before_its_models_are_made(average, request, name):
    found = average(request.getfixturevalue(name))
    copy = pickle.loads(pickle.dumps(found))
    assert copy.summary == found.summary
    assert copy.models["torus", "none"].summary == found.models["torus", "none"].summary


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(average, mixed, backend):
    with joblib.parallel_config(backend):
        found = average(mixed, n_jobs=2)
    assert found.candidates.equals(average(mixed).candidates)


def test_without_weights_it_is_least_squares(average):
    draw = averaging_design("none", 36, 1)
    found = average(draw, w=None, m="same")
    expected = np.linalg.lstsq(np.column_stack([np.ones(36), draw.x]), draw.y)[0]
    assert found.betas[:, 0] == pytest.approx(expected)
    assert "least squares" in found.summary


def test_a_close_call_on_the_form_of_the_model_is_noted(reference):
    case = reference("munnell-sac-queen")
    found = sx.Average_SARAR_FE(case.y, case.x, {"queen": case.w})
    assert "lag 'none' and error 'queen' is only 1.4 behind" in " ".join(found.notes)


def test_a_dropped_term_leaves_its_doubt_in_the_standard_errors(average):
    draw = averaging_design("sar", 144, 1, errors={"queen": 0.3}, seed=0)
    options = {"w": {"queen": draw.w["queen"]}, "m": "same"}
    found = average(draw, **options)
    assert found.model_weights.loc["queen", "none"] == 1
    kept, wider = found.models["queen", "none"], found.models["queen", "queen"]
    apart = (wider.betas - found.betas)[:, 0]
    assert found.betas[:, 0] == pytest.approx([*kept.betas[:, 0], 0])
    assert found.std_err == pytest.approx(np.hypot(wider.std_err, apart))
    assert "may yet be there" in " ".join(found.notes)

    ours, narrow, wide = (model.impacts() for model in (found, kept, wider))
    assert ours["total"].equals(narrow["total"])
    expected = np.hypot(wide["total_se"], wide["total"] - narrow["total"])
    assert ours["total_se"].tolist() == pytest.approx(expected.tolist())
    lowest = np.minimum(narrow["total_lower"], wide["total_lower"])
    assert ours["total_lower"].tolist() == pytest.approx(lowest.tolist())

    chosen = average(draw, criterion="bic", **options)
    assert chosen.std_err == pytest.approx([*kept.std_err, 0])


def test_selected_terms_are_not_tested(average, doubtful):
    tests = average(doubtful, criterion="bic").diagnostics()["test"]
    assert tests.str.contains("Moran").any()
    assert not tests.str.contains("Wald|ratio").any()
