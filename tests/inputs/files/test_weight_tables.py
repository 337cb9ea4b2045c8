"""One matrix, saved as researchers publish it, always comes back the same."""

import numpy as np
import pandas as pd
import pyogrio
import pytest
from libpysal.graph import Graph
from libpysal.weights import lat2W
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

import spreg_ext as sx
from spreg_ext.exceptions import DataWarning, InputError

N = 12
BINARY = lat2W(3, 4).full()[0]
MATRIX = BINARY * np.random.default_rng(0).integers(1, 9, (N, N)) / 8
NUMBERS = np.arange(1, N + 1)
SHUFFLED = np.random.default_rng(1).permutation(NUMBERS)
CODES = 1000 + 3 * SHUFFLED
TABLES = ["w.csv", "w.xlsx", "w.dta", "w.parquet", "w.dbf"]


def save(frame, file):
    match file.suffix:
        case ".csv":
            frame.to_csv(file, index=False)
        case ".xlsx":
            frame.to_excel(file, index=False)
        case ".dta":
            frame.astype(float).to_stata(file, write_index=False)
        case ".parquet":
            frame.to_parquet(file)
        case _:
            pyogrio.write_dataframe(frame, file)
    return file


def dense(w, ids):
    assert w.n == len(ids)
    order = [w.id_order.index(str(unit)) for unit in ids]
    return w.sparse.toarray()[np.ix_(order, order)]


def edges(names, ids=CODES, matrix=MATRIX):
    i, j = np.nonzero(matrix)
    columns = [ids[i], ids[j], matrix[i, j]]
    return pd.DataFrame(dict(zip(names, columns, strict=False)))


@pytest.mark.parametrize("name", ["w.csv", "w.dta"])
@pytest.mark.parametrize("ids", [NUMBERS, SHUFFLED, CODES])
@pytest.mark.parametrize("heads", ["v counts", "m names", "id last", "v1 is the id"])
def test_a_matrix_with_a_column_of_ids(tmp_path, name, ids, heads):
    numbers = {"m names": ids, "v1 is the id": NUMBERS + 1}.get(heads, NUMBERS)
    frame = pd.DataFrame(MATRIX, columns=[f"{heads[0]}{k}" for k in numbers])
    key = "v1" if heads == "v1 is the id" else "_ID"
    frame.insert(N if heads == "id last" else 0, key, ids)
    assert_array_equal(
        dense(sx.read_weights(save(frame, tmp_path / name)), ids), MATRIX
    )


@pytest.mark.parametrize("name", TABLES)
def test_columns_that_only_count_name_no_units(tmp_path, name):
    frame = pd.DataFrame(MATRIX, columns=[f"var{k}" for k in NUMBERS])
    w = sx.read_weights(save(frame, tmp_path / name))
    assert_array_equal(dense(w, NUMBERS), MATRIX)


def test_a_labelled_frame_in_parquet(tmp_path):
    labels = CODES.astype(str)
    frame = pd.DataFrame(MATRIX, labels, labels).iloc[:, ::-1]
    w = sx.read_weights(save(frame, tmp_path / "w.parquet"))
    assert_array_equal(dense(w, CODES), MATRIX)


def test_labels_that_r_respelt(saved):
    text = '"","La.Paz","El.Alto"\n"El Alto",2,0\n"La Paz",0,3\n'
    w = sx.read_weights(saved(text))
    assert dense(w, ["El Alto", "La Paz"]).tolist() == [[0, 2], [3, 0]]


@pytest.mark.parametrize("form", ["ids", "noid", "nlist", "no count"])
def test_the_text_of_spmat(saved, form):
    lines = [] if form == "no count" else [N]
    for unit, row in zip(CODES, MATRIX, strict=True):
        cells = CODES[row > 0] if form == "nlist" else [f"{v:g}" for v in row]
        cells = cells if form == "noid" else [unit, *cells]
        lines.append(" ".join(map(str, cells)).replace("0.", "."))
    w = sx.read_weights(saved("\r\n".join(map(str, lines)), "w.txt"))
    found = dense(w, NUMBERS if form == "noid" else CODES)
    assert_array_equal(found, BINARY if form == "nlist" else MATRIX)


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize(
    "stored", [MATRIX, sparse.csc_matrix(MATRIX), edges("ijw", NUMBERS).to_numpy()]
)
def test_matlab(tmp_path, version, stored):
    io.savemat(file := tmp_path / "w.mat", {"n": N, "W": stored}, format=version)
    assert_array_equal(dense(sx.read_weights(file), NUMBERS), MATRIX)


def test_the_advice_for_several_matrices_works(tmp_path):
    io.savemat(mat := tmp_path / "w.mat", {"W": MATRIX, "B": BINARY > 0})
    with pd.ExcelWriter(book := tmp_path / "w.xlsx") as writer:
        for title, matrix in ("W", MATRIX), ("B", BINARY):
            pd.DataFrame(matrix, NUMBERS, NUMBERS).to_excel(writer, sheet_name=title)
    for file in mat, book:
        with pytest.raises(InputError, match=r"'W', 'B'.*sheet='W'"):
            sx.read_weights(file)
        assert_array_equal(dense(sx.read_weights(file, sheet="B"), NUMBERS), BINARY)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize(
    "names", [["src", "nbr"], ["focal", "neighbor", "weight"], "ab", "abc"]
)
def test_a_list_of_edges(tmp_path, name, names):
    frame = edges(names).sample(frac=1, random_state=0)
    found = dense(sx.read_weights(save(frame, tmp_path / name)), CODES)
    assert_array_equal(found, MATRIX if len(names) == 3 else BINARY)


@pytest.mark.parametrize("start", ["", "FIPS\n", f"{N}\n"])
@pytest.mark.parametrize("ids", [CODES, np.array(list("abcdefghijkl"))])
@pytest.mark.parametrize("names", ["ab", "abc"])
def test_edges_without_a_header(saved, start, ids, names):
    text = start + edges(names, ids).to_csv(sep=" ", header=False, index=False)
    found = dense(sx.read_weights(saved(text, "w.dat")), ids)
    assert_array_equal(found, MATRIX if len(names) == 3 else BINARY)


def test_edges_among_other_columns(tmp_path):
    file = tmp_path / "w.csv"
    for names in ["from", "to", "weights"], ["FIPS", "NID", "WEIGHT"]:
        edges(names).assign(note="a").to_csv(file)
        assert_array_equal(dense(sx.read_weights(file), CODES), MATRIX)
    edges(["from", "to", "share"]).assign(area=1).to_csv(file)
    with pytest.warns(DataWarning, match="weight 1"):
        assert_array_equal(dense(sx.read_weights(file), CODES), BINARY)
    edges(["from", "to", "share"]).astype(float).to_csv(file)
    assert_array_equal(dense(sx.read_weights(file), CODES), MATRIX)
    edges("abc").to_csv(file)
    assert_array_equal(dense(sx.read_weights(file), CODES), MATRIX)
    edges("abc").assign(note="a").to_csv(file)
    with pytest.raises(InputError, match="columns="):
        sx.read_weights(file)
    assert_array_equal(dense(sx.read_weights(file, columns=["a", "b"]), CODES), BINARY)
    Graph.from_sparse(sparse.csr_array(MATRIX), CODES).to_parquet(
        tmp_path / "g.parquet"
    )
    assert_array_equal(dense(sx.read_weights(tmp_path / "g.parquet"), CODES), MATRIX)


def test_edges_that_are_listed_once(tmp_path):
    file = save(edges("ij", matrix=np.triu(BINARY)), tmp_path / "w.csv")
    with pytest.warns(DataWarning, match="both ways"):
        assert_array_equal(dense(sx.read_weights(file), CODES), BINARY)
    for directed, expected in (False, BINARY), (True, np.triu(BINARY)):
        w = sx.read_weights(file, directed=directed)
        assert_array_equal(dense(w, CODES), expected)


def test_islands_and_distances_in_a_list_of_edges(saved):
    file = saved("from,to,weight\n1,2,1\n2,1,1\n3,3,0\n")
    assert sx.read_weights(file).islands == ["3"]
    assert sx.read_weights(file, ids=[4, 3, 2, 1]).islands == ["3", "4"]
    with pytest.warns(DataWarning, match="farthest"):
        sx.read_weights(saved("InputID,TargetID,Distance\n1,2,5\n2,1,5\n"))


def test_a_fit_matches_a_list_of_edges_by_id(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"code": CODES, "x": rng.normal(size=N)})
    data["y"] = data["x"] + rng.normal(size=N)
    rows = BINARY / BINARY.sum(axis=1, keepdims=True)
    frame = edges("ijw", matrix=rows).sample(frac=1, random_state=0)
    fits = [
        sx.ML_SARAR.from_formula("y ~ x", data, w, None)
        for w in (rows, save(frame, tmp_path / "w.csv"))
    ]
    assert_allclose(fits[1].betas, fits[0].betas, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "w.csv",
            "id,x,y\n" + "".join(f"{i},{i}.5,7\n" for i in range(9)),
            "not square",
        ),
        ("w.csv", "i,j,w\n1,2,1\n1,2,3\n", "two weights"),
        ("w.csv", "i,j,w\n1,2,\n2,1,3\n", "empty cell for a weight"),
        ("w.csv", "i,j,w\n", "not square"),
        ("w.txt", "3\n1 2\n2 1 9\n3\n", "not square"),
        ("w.txt", "3\n1 0 1 0\n2 1 0 1\n", "not square"),
        ("w.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(400), "-v7"),
        ("w.mat", b"MATLAB 5.0".ljust(124) + b"\0\1IM\x0e\0", "damaged"),
    ],
)
def test_refusals(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        sx.read_weights(saved(content, name))
