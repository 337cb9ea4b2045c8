import numpy as np
import pytest

from spreg_ext.inputs.keys import canonical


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
