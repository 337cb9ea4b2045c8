import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_ext.results.display.plots.style import new_axes

KINDS = ["estimators", "risk", "efficiency", "ridge_trace", "correlation"]


def test_the_summary_shows_the_decision(boston):
    fit = boston()
    text = " ".join(fit.summary.split())
    expected = [
        *fit.estimates.columns,
        "statistic 24.806, F(9, 490) = 2.756, p = 0.004, rejected at 0.05",
        "Share of shrinkage: 0.282",
        f"{fit.ridge_constants['full']:.5g} (full)",
        f"Condition number: {fit.condition_number:.2f}",
        f"{fit.vif['TAX']:.5f}",
        "not ML's standard error",
    ]
    assert [part for part in expected if part not in text] == []
    assert max(map(len, fit.summary.splitlines())) <= 84


def test_the_finding_follows_the_estimator(boston):
    assert boston().finding == (
        "The data shows a clear role for the 9 doubted regressors in log(CMEDV) "
        "(taken together, p = 0.004), so the estimate moves only 28% of the way to the "
        "model without them."
    )
    assert boston(estimator="pretest").finding.endswith("so the estimate keeps them.")
    one = boston(nuisance="INDUS", estimator="pretest").finding
    assert "no clear role for the doubted regressor in" in one
    assert one.endswith("leaves it out.")
    assert "as asked" in boston(estimator="ml_restricted").finding


def test_only_plain_stein_overshoots(fitted, design):
    ml = fitted(estimator="ml").betas[4:10, 0]
    y = design.y - 0.95 * design.x[:, 3:] @ ml
    assert "overshoots" in fitted(y=y, estimator="stein").finding
    assert fitted(y=y).shrinkage == 1


def test_errors_add_the_distance_from_ml(fitted):
    ml = fitted(estimator="ml")
    for options in ({"ridge": 0}, {"estimator": "ml_restricted"}):
        fit = fitted(**options)
        moved = fit.betas - ml.betas
        assert_allclose(fit.vm, ml.vm * 100 / 90 + moved @ moved.T, atol=1e-12)
    assert (fitted(ridge=1e6).std_err > ml.std_err).all()


@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_draws_names_as_text(fitted, kind):
    fit = fitted(name_x=[f"$\\bad{i}^$" for i in range(9)])
    ax = new_axes(pyplot=False)
    assert fit.plot(kind, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data()


def test_the_curves_are_the_tables(boston):
    fit = boston()
    ax = fit.plot("efficiency", ax=new_axes(pyplot=False), delta=[0, 5], loss="TAX")
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    table = fit.risk([0, 5], loss="TAX", asymptotic=False)["efficiency"]
    assert_allclose([curves[name] for name in table], table.T)

    ax = fit.plot("ridge_trace", ax=new_axes(pyplot=False))
    k, largest = ax.lines[2].get_xydata()[40]
    beta = boston(ridge=k).estimates.loc["log(LSTAT)", "ridge"]
    assert largest == pytest.approx(beta * fit.sample.x[:, 0, 1].std())

    ax = fit.plot("correlation", ax=new_axes(pyplot=False), filtered=True)
    assert_allclose(np.linalg.inv(ax.images[0].get_array()).diagonal(), fit.vif, 0.03)


def test_plots_that_do_not_apply_are_not_offered(fitted):
    none = fitted(nuisance=[], estimator="ridge").plot_kinds
    assert set(KINDS) - set(none) == {"risk", "efficiency"}
    assert set(KINDS) - set(fitted(nuisance=range(9)).plot_kinds) == {"ridge_trace"}


def test_diagnostics_hold_the_test_of_the_doubted_columns(fitted):
    fit = fitted()
    row = fit.diagnostics().set_index("test").loc["Wald (doubted columns = 0, F test)"]
    assert (row["statistic"], row["p_value"]) == (fit.statistic, fit.p_value)
