import pytest

import spreg_ext as sx

MAIN = ["log(LSTAT)", "I(RM**2)", "TAX", "B", "CRIM", "PTRATIO"]
DOUBTED = ["log(RAD)", "CHAS", "AGE", "I(NOX**2)", "log(DIS)", "ZN", "INDUS"]


@pytest.fixture(scope="session")
def boston():
    """A function that fits the paper's model of the Boston tracts."""
    tracts, w = sx.datasets.boston(), sx.datasets.boston_weights()

    def fit(model=sx.Shrinkage_Error, coordinates=True, **options):
        doubted = DOUBTED + ["LAT", "LON"] * coordinates
        formula = "log(CMEDV) ~ " + " + ".join(MAIN + doubted)
        options = {"nuisance": doubted, "method": "sparse", **options}
        return model.from_formula(formula, tracts, w, **options)

    return fit


@pytest.fixture(params=["error", "lag"])
def term(request):
    return request.param


@pytest.fixture
def model(term):
    return {"error": sx.Shrinkage_Error, "lag": sx.Shrinkage_Lag}[term]


@pytest.fixture
def design(term):
    """Three main and six doubted columns, one of which matters a little."""
    return sx.simulate.shrinkage_design(
        p1=3, p2=6, delta=0.4, correlation=0.7, dependence=0.5, model=term, seed=5
    )


@pytest.fixture
def fitted(model, design):
    """A function that fits `design`, or a changed part of it."""

    def fit(**changes):
        data = {name: getattr(design, name) for name in ("y", "x", "w", "nuisance")}
        return model(**{**data, "method": "sparse", **changes})

    return fit
