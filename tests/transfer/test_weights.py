"""Observation weights, in the target, the sources and their summaries."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import InputError, WeightsWarning

OPTIONS = [{}, {"m": "same"}, {"loss": "2sls"}, {"constant": False, "slx_lags": 1}]


def weights(region, unit=1.0):
    n = len(region[0])
    return unit * np.random.default_rng(n).lognormal(3, 0.7, n)


@pytest.mark.parametrize("m", [None, "same"])
@pytest.mark.parametrize("robust", [None, "white"])
def test_without_a_penalty_it_is_the_weighted_likelihood(region, m, robust):
    y, x, w = target = region(0)
    w = w.multiply(np.linspace(0.8, 1, 81)[:, None])  # the filtered constant varies
    options = {"m": m, "sample_weight": weights(target), "robust": robust}
    with pytest.warns(WeightsWarning):
        fit, ml = (
            sx.Lasso_Lag(y, x, w, penalty=0, **options),
            sx.ML_SARAR(y, x, w, **options),
        )
    assert_allclose(fit.betas, ml.betas, 1e-6)
    assert_allclose(fit.vm, ml.vm, 1e-5)
    assert_allclose([fit.sig2, fit.logll], [ml.sig2, ml.logll], 1e-7)
    assert_allclose(fit.cross_validate(3), ml.cross_validate(3), 1e-5)


def test_two_stages_are_weighted_too(region):
    y, x, w = target = region(0)
    options = {"penalty": 0, "first_stage": "all", "sample_weight": weights(target)}
    fit, root = sx.Lasso_Lag(y, x, w, **options), np.sqrt(weights(target))[:, None]
    z, h = root * np.c_[np.ones(81), x, w @ y], root * np.c_[np.ones(81), x, w @ x]
    fitted = h @ np.linalg.lstsq(h, z)[0]
    betas = np.linalg.lstsq(fitted, root[:, 0] * y)[0]
    sig2 = np.mean((root[:, 0] * y - z @ betas) ** 2)
    assert_allclose(fit.betas[:, 0], betas, 1e-8)
    assert_allclose(fit.vm, sig2 * np.linalg.inv(fitted.T @ fitted), 1e-7)


def test_the_pool_is_one_weighted_regression_with_a_constant_a_region(region):
    regions, units = [region(0), region(1, (8, 8), level=5)], (1, 10)
    given = [weights(*pair) for pair in zip(regions, units, strict=True)]
    y, x, w = zip(*regions, strict=True)
    plain = {"detection": None, "penalty": 0, "debias_penalty": 1e9}
    fit = sx.TranSAR(
        *regions[0], [(*regions[1], given[1])], sample_weight=given[0], **plain
    )
    x = np.c_[np.vstack(x), np.repeat([0, 1], [81, 64])]
    whole = np.hstack(y), x, sparse.block_diag(w), None
    ml = sx.ML_SARAR(*whole, method="sparse", sample_weight=np.hstack(given))
    assert_allclose(fit.betas, np.delete(ml.betas, 7, axis=0), 1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_unit_of_the_weights_does_not_matter(study, options):
    target, sources = study()

    def numbers(weigh):
        weighted = {name: (*one, weigh(one)) for name, one in sources.items()}
        weighted["a"] = sources["a"]
        fit = sx.TranSAR(*target, weighted, sample_weight=weigh(target), **options)
        losses = fit.source_table["loss_difference"]
        return np.hstack([fit.betas[:, 0], fit.std_err, fit.logll, losses])

    assert_allclose(
        numbers(lambda r: np.full(len(r[0]), 9.0)), numbers(lambda r: None), 1e-6
    )
    assert_allclose(numbers(lambda r: weights(r, 1e6)), numbers(weights), 1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_weighted_summary_serves_as_its_rows(study, options, tmp_path):
    target, sources = study()
    source, path = sources["a"], tmp_path / "a.json"
    own = weights(source, 3)
    sx.SourceSummary.from_data(*source, m=options.get("m"), sample_weight=own).save(
        path
    )
    from_rows, from_file = (
        sx.TranSAR(*target, [one], sample_weight=weights(target), **options)
        for one in ((*source, own), sx.SourceSummary.load(path))
    )
    assert from_rows.selected
    assert_allclose(from_file.betas, from_rows.betas, 1e-7)
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"sample_weight": [1, 2]}))
    with pytest.raises(InputError, match="sha256"):
        sx.SourceSummary.load(path)


def test_one_map_takes_a_column_or_numbers_for_all_its_rows(counties):
    data = counties[counties["STATE"].isin(["MD", "NJ", "PA"])]
    data = data.assign(people=np.random.default_rng(0).lognormal(9, 1, len(data)))
    call, one_map = (
        ("pc_turnout ~ pc_college", data, "knn:3"),
        {"group": "STATE", "target": "MD"},
    )
    by_name, by_value, plain = (
        sx.TranSAR.from_formula(*call, sample_weight=given, **one_map)
        for given in ("people", data["people"].to_numpy(), None)
    )
    states = {name: (rows, "knn:3") for name, rows in data.groupby("STATE")}
    apart = sx.TranSAR.from_formula(
        call[0], *states.pop("MD"), states, sample_weight="people"
    )
    assert_allclose(by_value.betas, by_name.betas)
    assert_allclose(apart.betas, by_name.betas)
    assert not np.allclose(plain.betas, by_name.betas, 0.01)
    assert by_name.verdict.table.notna().all(axis=None)
    with pytest.raises(InputError, match="is zero in rows"):
        given = data["people"] * (data["STATE"] != "PA")
        sx.TranSAR.from_formula(*call, sample_weight=given, **one_map)


def test_a_source_without_weights_is_named(study):
    target, sources = study()
    fit = sx.TranSAR(*target, sources, sample_weight=weights(target))
    assert fit.source_table["note"].str.contains("Without observation weights").all()
