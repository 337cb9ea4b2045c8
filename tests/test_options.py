"""Notes with codes, and messages that name an argument for Python or for a shell."""

import copy
import pickle
import shlex
from dataclasses import fields

import pytest

from spreg_ext import exceptions
from spreg_ext.exceptions import Note, advice, find_note, offered, option, worded_for
from spreg_ext.inputs.messages import p_number, p_phrase
from spreg_ext.inputs.options import Options, Settings, command_line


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
        ("a != 'b'", "\"a != 'b'\""),
        ("y ~ `a` + f('b')", "y' ~ `a` + f('\"'\"'b'\"'\"')'"),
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


def test_the_typed_keywords_are_the_rows_of_the_table():
    assert {*Options.__annotations__} == {row.name for row in fields(Settings)}


@pytest.mark.parametrize(
    ("model", "arguments", "expected"),
    [
        ("ML_SARAR", {"w": "queen"}, "fit --model sarar --weights queen"),
        (
            "ML_SARAR",
            {"w": None, "m": None, "test_w": "rook", "constant": False, "robust": None},
            "fit --model ols --weights rook --no-constant --robust none",
        ),
        (
            "Average_SARAR_FE",
            {"w": ["rook", "a b.gal"], "m": None, "cluster": ["a", "b"], "name_w": "x"},
            'average --model lag --weights rook --weights "a b.gal" --cluster a '
            "--cluster b",
        ),
        (
            "TranSAR",
            {"w": "queen", "slx_lags": 1, "seed": 0, "sample_weight": [1, 2, 3]},
            "transfer --model lag --weights queen --durbin all --seed 0 "
            "--sample-weight COLUMN",
        ),
    ],
)
def test_the_command_for_a_call(model, arguments, expected):
    found = command_line(model, "y ~ a", arguments)
    assert found == "spreg-ext " + expected.replace(" ", ' MAP "y ~ a" ', 1)
