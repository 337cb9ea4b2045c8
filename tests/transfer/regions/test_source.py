"""Source summaries and their files."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

import spreg_ext as sx
from spreg_ext.exceptions import InputError

VERSION_1 = Path(__file__).with_name("summary_v1.json")


def through_file(source, path, **options):
    sx.SourceSummary.from_data(*source, **options).save(path)
    return sx.SourceSummary.load(path)


@pytest.mark.parametrize(
    ("rho", "options"),
    [
        ((0.4,), {}),
        ((0.4,), {"constant": False}),
        ((0.4,), {"loss": "2sls"}),
        ((0.4,), {"first_stage": "lasso"}),
        ((0.3, 0.2), {}),
        ((0.3, 0.2), {"penalty": 0, "debias_penalty": 0.1}),
    ],
    ids=str,
)
def test_a_saved_summary_gives_the_fit_of_the_rows(study, tmp_path, rho, options):
    target, sources = study(rho)
    summaries = {k: through_file(v, tmp_path / k) for k, v in sources.items()}
    fit, other = (sx.TranSAR(*target, s, **options) for s in (sources, summaries))
    assert fit.selected
    assert_allclose(other.betas, fit.betas, atol=1e-9)
    assert_allclose(other.vm, fit.vm, atol=1e-9)
    assert_frame_equal(other.source_table, fit.source_table)


@pytest.mark.parametrize(
    ("shape", "field"), [((26, 26), "chebyshev"), ((9, 9), "eigenvalues")]
)
def test_large_and_asymmetric_maps(region, tmp_path, shape, field):
    y, x, w = region(1, shape)
    w = (
        sparse.diags_array(np.full(len(y), 0.3)) @ np.roll(np.eye(len(y)), 1, 1)
        + 0.7 * w
    )
    fresh = sx.SourceSummary.from_data(y, x, w)
    saved = through_file((y, x, w), tmp_path / "s.json")
    assert field in json.loads((tmp_path / "s.json").read_text())["logdet"]
    rows, before, after = (
        sx.TranSAR(*region(0), [s]) for s in ((y, x, w), fresh, saved)
    )
    assert rows.selected
    assert_array_equal(after.betas, before.betas)
    assert_allclose(after.betas, rows.betas, atol=1e-7)


def test_the_file_does_not_tell_the_order_of_the_rows(region, tmp_path):
    y, x, w = region(0, (3, 3), beta=np.ones(12))
    order = np.random.default_rng(0).permutation(9)
    roots = []
    for source in (y, x, w), (y.iloc[order], x.iloc[order], w[order][:, order]):
        through_file(source, tmp_path / "s.json", align="position")
        roots.append(json.loads((tmp_path / "s.json").read_text())["root"])
    assert_allclose(*roots, atol=1e-9)


def test_version_1_still_opens(region, tmp_path):
    """The file summarises the rows below. Never write it again."""
    x = np.column_stack([np.sin(np.arange(12)), np.cos(2.5 * np.arange(12))])
    source = x @ [1, -1] + np.sin(np.arange(12) ** 2), x, sx.simulate.lattice(3, 4)
    summary = sx.SourceSummary.load(VERSION_1)
    assert (summary.n, summary.name_y, summary.name_x) == (12, "y", ("x0", "x1"))
    for loss in "ml", "2sls":
        options = {"loss": loss, "detection": None, "penalty": 0}
        target = region(0, beta=(1, -1))
        old, new = (sx.TranSAR(*target, [s], **options) for s in (summary, source))
        assert_allclose(old.pooled, new.pooled, atol=1e-9)
    pretty = json.dumps(json.loads(VERSION_1.read_text()), indent=2, sort_keys=True)
    (tmp_path / "pretty.json").write_text(pretty, encoding="utf-8-sig")
    assert sx.SourceSummary.load(tmp_path / "pretty.json").n == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"version": "1"}, "'version'"),
        ({"format": "GeoJSON"}, "not a source summary"),
        ({"n_used": 11}, "'sha256'"),
        ({"name_x": ["a"]}, "'means'"),
        ({"root": [[1], [1, 2]]}, "'root'"),
        ({"means": [float("nan")] * 8}, "'means'"),
        ({"logdet": {"interval": [-1, 1], "other": 1}}, "no 'eigenvalues'"),
        ({"logdet": None}, "'logdet'"),
        ({"logdet": {"interval": [-1, 1e308], "chebyshev": [0]}}, "'interval'"),
        ({"logdet": {"interval": [-1, 3], "eigenvalues": [[1, 0]]}}, "'interval'"),
        ({"version": 3}, "Upgrade"),
        ({"version": 2, "extras": ["errors"]}, "'means'"),
    ],
    ids=str,
)
def test_a_changed_file_is_refused(tmp_path, change, message):
    path = tmp_path / "s.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=message):
        sx.SourceSummary.load(path)


@pytest.mark.parametrize("content", [b"", b"[]", b'{"format": "spr', b"\x80\x04\x95"])
def test_a_foreign_file_is_refused(tmp_path, content):
    (tmp_path / "s.json").write_bytes(content)
    with pytest.raises(InputError, match=r"s\.json"):
        sx.SourceSummary.load(tmp_path / "s.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "s.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"s\.json"):
        sx.SourceSummary.load(VERSION_1).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_summary_says_what_it_cannot_serve(region):
    lean = sx.SourceSummary.from_data(*region(1), instruments=False)
    assert sx.TranSAR(*region(0), [lean]).selected
    with pytest.raises(InputError, match="instruments=False"):
        sx.TranSAR(*region(0), [lean], loss="2sls")
    two = region(1, rho=(0.3, 0.2))
    with pytest.raises(InputError, match="joint log-determinant"):
        sx.TranSAR(*two, [sx.SourceSummary.from_data(*two)], loss="ml")


def test_named_matrices_are_matched_by_name(region):
    (y, x, w), source = region(0, rho=(0.5, -0.2)), region(1, rho=(0.5, -0.2))
    swapped = sx.SourceSummary.from_data(
        *source[:2], {"b": source[2][1], "a": source[2][0]}
    )
    fit = sx.TranSAR(y, x, {"a": w[0], "b": w[1]}, [swapped])
    assert_allclose(fit.betas, sx.TranSAR(y, x, w, [source]).betas, atol=1e-9)
