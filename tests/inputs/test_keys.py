import numpy as np
import pytest

from spreg_ext.inputs.keys import canonical, shared_codes


@pytest.mark.parametrize(
    ("spellings", "key"),
    [
        ([1001, 1001.0, "1001", "01001", " 1001 ", "1001.0", b"1001"], "1001"),
        ([np.int32(1001), np.float32(1001), np.str_("01001")], "1001"),
        ([0, -0.0, "000", "-0", "0.00"], "0"),
        ([101.1, "0101.10", np.float32(101.1)], "101.1"),
        ([-70, "-070", -70.0], "-70"),
        (["Doña  Ana", "DON\u0303A\u00a0ANA "], "doña ana"),
        (["O’Brien", "o'brien"], "o'brien"),
    ],
)
def test_spellings_agree(spellings, key):
    assert canonical(spellings) == [key] * len(spellings)


def test_different_keys_stay_apart():
    keys = [2**60, 2**60 + 1, str(2**60 + 2), "1E5", 100000, 10, 1, -1, "0A", "A"]
    assert len(set(canonical(keys))) == len(keys)


@pytest.mark.parametrize(
    "form",
    ["{} {}", "{} - {}", "{} – {}", "{}:{}", "{}, {}", "{} ({})", "[{}] {}", " {}. {}"],
)
@pytest.mark.parametrize(
    "codes",
    [["01001", "110002", "7"], ["DE11", "DEA", "ITC4C"], ["US-CA", "1-01", "2A"]],
)
def test_a_code_with_a_name_matches_its_code(form, codes):
    names = ["Doña Ana", "9 de Julio", "東京"]
    labels = list(map(form.format, codes, names))
    assert shared_codes(labels, codes[::-1]) == (codes, codes[::-1])
    assert shared_codes(codes, labels) == (codes, codes)


def test_a_name_may_follow_digits_without_a_space():
    assert shared_codes(["11-Vila Nova", "12_Sul"], [12, 11])[0] == ["11", "12"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["1", "2", "3"], ["1", "2", "3 bis"]),
        (["1 North", "2 South"], ["1 Apples", "2 Pears"]),
        (["New York", "Los Angeles"], ["New", "Los"]),
        (["0500000US01001"], ["1600000US01001"]),
    ],
)
def test_names_that_tell_units_apart_are_kept(first, second):
    assert shared_codes(first, second) == (first, second)
