"""reference/local_moran.json holds the p-values of R's spdep::localmoran."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spreg_ext.results.display.plots.clusters import local_clusters

SPDEP = json.loads(
    (Path(__file__).parents[2] / "reference/local_moran.json").read_text()
)
VALUES, LINKS = np.array(SPDEP["values"]), np.reshape(SPDEP["links"], (30, 30))


@pytest.mark.parametrize("style", ["given", "standardised"])
def test_like_spdep(style):
    links = LINKS if style == "given" else LINKS / LINKS.sum(axis=1, keepdims=True)
    assert_allclose(local_clusters(VALUES, links)[1], SPDEP[style], rtol=1e-10)


def test_a_unit_is_not_its_own_neighbour():
    looped = local_clusters(VALUES, LINKS + np.eye(30))
    assert_array_equal(looped, local_clusters(VALUES, LINKS))


def test_nothing_is_found_where_nothing_can_vary():
    assert np.all(local_clusters(VALUES, 1 - np.eye(30))[1] == 1)
    assert np.all(local_clusters(np.ones(30), LINKS)[1] == 1)
