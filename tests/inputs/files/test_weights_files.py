import libpysal
import numpy as np
import pytest

from spreg_ext import read_weights
from spreg_ext.exceptions import InputError


@pytest.mark.parametrize("name", ["columbus.gal", "sids2.gal", "baltim_q.gal"])
def test_agrees_with_libpysal(name):
    path = libpysal.examples.get_path(name)
    source = libpysal.io.open(path)
    expected = source.read()
    source.close()
    assert read_weights(path).neighbors == expected.neighbors


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("island", ["09 0\r\n\r\n", "09 0\r\n"])
@pytest.mark.parametrize(
    ("header", "variable"),
    [
        ("3", None),
        ("0 3 map CODE", "CODE"),
        ("0 3 my map CODE", "CODE"),
        ('0 3 "my map" "THE CODE"', "THE CODE"),
        ("0 3 Unknown Unknown", None),
    ],
)
def test_gal(saved, header, variable, island, encoding):
    text = f"{header}\r\n07 1\r\n05\r\n{island}05 1\r\n07"
    w = read_weights(saved(text.encode(encoding), "w.GAL"))
    assert (w.id_order, w.islands, w.id_variable) == (
        ["07", "09", "05"],
        ["09"],
        variable,
    )
    assert w.sparse.toarray().tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]


def test_row_numbers_give_the_order(saved):
    assert read_weights(saved("2\n2 1\n1\n1 0\n", "w.gal")).id_order == ["1", "2"]


@pytest.mark.parametrize("header", ["0 2 map ID\n", "2\n", ""])
def test_gwt_keeps_its_values(saved, header):
    w = read_weights(saved(f"{header}b a 2.5\na b 1e-1\n", "w.gwt"))
    assert w.id_order == ["b", "a"]
    np.testing.assert_array_equal(w.sparse.toarray(), [[0, 2.5], [0.1, 0]])


def test_gwt_islands(saved):
    w = read_weights(saved("0 3 map ID\n1 3 1\n3 1 1\n", "w.gwt"))
    assert (w.id_order, w.islands) == (["1", "2", "3"], ["2"])
    file = saved("0 3 map ID\n1 2 1\n2 1 1\n", "w.gwt")
    with pytest.raises(InputError, match="ids="):
        read_weights(file)
    assert read_weights(file, ids=[0, 1, 2]).islands == ["0"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.gal", "3\n1 1\n2\n2 1\n1\n", "counts 3 units, but 2"),
        ("w.gal", "2\n1 2\n2\n2 1\n1\n", "line 2 .* 2 neighbours, but 1"),
        ("w.gal", "2\n1 1\n9\n2 0\n", "'9', which have no entry"),
        ("w.gal", "2\n1 0\n1 0\n", "line 3 .* second time"),
        ("w.gal", "a,b\n1,2\n", "must start with"),
        ("w.gal", "\n", "empty"),
        ("w.gwt", "2\n1 2 nan\n", "line 2"),
        ("w.gwt", "2\n1 2 1\n1 2 3\n", "second value"),
        ("w.csv", "1\n1 0\n", "Expected a .gal"),
    ],
)
def test_refusals(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(saved(text, name))
