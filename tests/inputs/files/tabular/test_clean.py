"""The quick reader gives what the careful one does, or stands back."""

import warnings

import numpy as np
import pandas as pd
import pytest

from spreg_ext import read_table
from spreg_ext.exceptions import InputError
from spreg_ext.inputs.files.tabular import clean

LINES = [
    'id,"rent",code,town ,share',
    *(f'{i},{i / 7},{i:03d},"Ré, {i % 3}",{"1.250" * (i != 4)}' for i in range(1, 9)),
]
ODD_CELLS = [
    *("", "NA", "007", "1e3", "-0", "2.0", " 5", "5%", "x", "Total", "#", "true"),
    *('"1,5"', '"1,234"', '"2"', '"a""b"', '"', "1" * 17, "a;b", "1e400", "1,2"),
]


def outcome(file, least, monkeypatch):
    monkeypatch.setattr(clean, "LEAST_CHARACTERS", least)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_table(file)
        except InputError as error:
            return str(error)
    return table.to_csv(), table.dtypes.to_dict(), [str(w.message) for w in caught]


def test_a_large_clean_file_takes_the_quick_way():
    values = np.random.default_rng(0).normal(size=(20_000, 3))
    values[5, :2] = np.nan
    table = pd.DataFrame(values, columns=list("abc")).assign(code="01", k=7)
    read = clean.read_clean(table.to_csv(index=False, lineterminator="\n"), "t.csv")
    pd.testing.assert_frame_equal(read, table, check_exact=True)


@pytest.mark.parametrize("sample", [2, 200])
def test_both_ways_agree_whatever_a_cell_holds(tmp_path, monkeypatch, sample):
    monkeypatch.setattr(clean, "_SAMPLE", sample)
    file, rng, quick = tmp_path / "t.csv", np.random.default_rng(sample), 0
    for cell in ODD_CELLS * 4:
        rows = [line.replace(", ", "_").split(",") for line in LINES]
        for j in rng.choice(5, rng.choice([1, 1, 5]), replace=False):
            rows[rng.choice([0, 1, 5, 8, 8])][j] = cell
        text = "\n".join(map(",".join, rows)).replace("_", ", ")
        file.write_text(text, "utf-8")
        careful = outcome(file, np.inf, monkeypatch)
        assert outcome(file, 0, monkeypatch) == careful, text
        with warnings.catch_warnings(action="ignore"):
            quick += clean.read_clean(text, "t.csv") is not None
    assert quick > 10
