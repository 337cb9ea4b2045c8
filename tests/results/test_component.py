from dataclasses import replace

from numpy.testing import assert_allclose

import spreg_ext as sx
from spreg_ext.results.component import fitted_values


def test_time_effects_do_not_grow_as_lambda_nears_one(toy):
    data = toy(n=30, periods=4)
    fit = sx.ML_SARAR_FE(data.y, data.x, data.w, data.m, time_effects=True)
    at_bound = replace(fit.components[0], errors={"m": 1 - 1e-7})
    found = fitted_values(fit.sample, at_bound)
    assert_allclose(found.time_effects, fit.period_effects)
    assert_allclose(found.filtered.mean(axis=0), 0, atol=1e-12)
    assert_allclose((fit.e_filtered**2).sum() / (29 * 3), fit.sig2)
