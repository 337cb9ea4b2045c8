import numpy as np
import pytest
from scipy import sparse

from spreg_ext.kernels.inference.blocks import blocks_from_graph, blocks_from_points
from spreg_ext.simulate import lattice

CELLS = np.column_stack(np.divmod(np.arange(900), 30)).astype(float)
GRID = lattice(30, 30)


def kept_links(w, labels):
    links = w.tocoo()
    return links.data[labels[links.row] == labels[links.col]].sum() / links.data.sum()


def from_points(order, key):
    return blocks_from_points(CELLS[order], 10, key[order])


def from_graph(order, key):
    return blocks_from_graph([GRID[order][:, order]], 10, key[order])


@pytest.mark.parametrize("make", [from_points, from_graph])
def test_blocks_are_equal_compact_and_free_of_row_order(make):
    rng = np.random.default_rng(0)
    key, order = rng.random(900), rng.permutation(900)
    labels = make(np.arange(900), key)
    assert np.bincount(labels).tolist() == [90] * 10
    assert kept_links(GRID, labels) > 0.85
    assert np.array_equal(make(order, key), labels[order])


def test_islands_and_separate_parts_get_blocks():
    w = sparse.block_diag([GRID, lattice(10, 10), sparse.csr_array((10, 10))], "csr")
    labels = blocks_from_graph([sparse.csr_array(w)], 10, np.arange(1010.0))
    assert np.bincount(labels).tolist() == [101] * 10
    assert kept_links(w, labels) > 0.83


def test_weights_that_link_every_pair_still_give_compact_blocks():
    gaps = np.linalg.norm(CELLS[:, None] - CELLS, axis=2) + np.diag([np.inf] * 900)
    labels = blocks_from_graph([sparse.csr_array(1 / gaps)], 10, np.arange(900.0))
    assert kept_links(GRID, labels) > 0.83
