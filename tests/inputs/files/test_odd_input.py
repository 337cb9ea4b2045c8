"""Inputs that once ended in another library's error, or did not end."""

import pytest

from spreg_ext import read_table, read_weights
from spreg_ext.exceptions import InputError


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv", '"v" "iso""\n"*" 5 "AO"\n"2" 6 NA\n'),
        ("w.gal", "9" * 5000 + "\n"),
        ("w.gal", "1\na " + "9" * 5000),
        ("w.gwt", "0 " + "1" * 5000 + " x"),
        ("w.gwt", "99999999999\n1 2 1\n"),
        ("w.gwt", "0 9999999 a b\n0 1 1\n"),
    ],
    ids=lambda value: value[:12],
)
def test_it_is_refused_in_our_words(saved, name, content):
    read = read_table if name == "t.csv" else read_weights
    with pytest.raises(InputError):
        read(saved(content, name))


def test_a_no_break_space_does_not_split_a_category(saved):
    assert read_table(saved("id,a\n1,New\xa0York\n2,New York\n"))["a"].nunique() == 1
