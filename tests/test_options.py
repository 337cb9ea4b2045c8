"""Notes with codes, and messages that name an argument for Python or for a shell."""

import copy
import pickle
import shlex

import pytest

from spreg_ext import exceptions
from spreg_ext.exceptions import Note, advice, find_note, offered, option, worded_for
from spreg_ext.inputs.messages import p_number, p_phrase


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_code_survives_copies(clone):
    note = Note("gaps", "Three rows are empty.", count=3)
    assert clone(note) == "Three rows are empty."
    for coded in (note, exceptions.InputError(note), exceptions.DataWarning(note)):
        assert (clone(coded).code, clone(coded).values) == ("gaps", {"count": 3})
    assert exceptions.InputError("plain").code is None
    assert find_note(["plain", note], "gaps") is note
    assert find_note(["gaps"], "gaps") is None


def test_an_argument_is_named_as_its_user_types_it():
    def words():
        return option("missing", "drop"), option("slx_vars="), advice("a", "b")

    with worded_for({"missing": "--missing", "slx_vars": "--durbin"}):
        assert words() == ("--missing drop", "--durbin", "b")
        assert not offered("time")
    assert words() == ("missing='drop'", "slx_vars=", "a")
    assert offered("time")


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("knn:6", "knn:6"),
        ("a,b", '"a,b"'),
        ("y ~ Q('a b')", "\"y ~ Q('a b')\""),
        ("y ~ `a b`", "'y ~ `a b`'"),
        ("$cost", "'$cost'"),
        (r"C:\maps\a.shp", r'"C:\maps\a.shp"'),
        ("", '""'),
    ],
)
def test_shell_words(text, quoted):
    assert exceptions.shell_word(text) == quoted
    assert shlex.split(quoted) == [text]


def test_p_values_keep_their_side_of_five_percent():
    shown = [p_number(p) for p in (0.0004, 0.0123, 0.049999, 0.05)]
    assert shown == ["<0.001", "0.012", "0.0499", "0.050"]
    assert (p_phrase(0.0004), p_phrase(0.2)) == ("p < 0.001", "p = 0.200")
