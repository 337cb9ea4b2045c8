"""Fuzz what a user types or is sent: formulas, --where and summary files.

    pip install atheris
    python tools/fuzz/cli.py formula -max_total_time=150

Each input must end in a result or in an InputError, within a few seconds. One that
does not is saved in the working folder, and is run again by naming it after the target.
"""

import datetime as dt
import json
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import pandas as pd

with atheris.instrument_imports(include=["spreg_ext", "formulaic.parser"]):
    import spreg_ext as sx
    from spreg_ext.cli.reading.shaping.condition import conditions, meets
    from spreg_ext.exceptions import InputError
    from spreg_ext.inputs.formulas.formula import formula_table
    from spreg_ext.inputs.formulas.safe_formula import checked_formula
    from spreg_ext.transfer.regions.summary import SourceSummary
    from spreg_ext.transfer.regions.summary_file import _checksum

X = np.linspace(1, 3, 12)
DATA = pd.DataFrame(
    {
        "y": X**2,
        "x": X,
        "z": np.where(X < 2.5, np.sin(X), np.nan),
        "n": pd.array([None, *range(2**60, 2**60 + 11)], dtype="Int64"),
        "s": list("abc") * 4,
        "t": np.repeat([2019, 2020, 2021, 2022], 3),
        "b": X > 2,
        "d": [dt.date(2020, 1, day) for day in range(1, 13)],
        "k": pd.Categorical(["u", None, "v"] * 4),
        "a b": X,
        "2009": X,
    }
)
SUMMARY = Path(__file__).parents[2] / "tests/transfer/regions/summary_v1.json"
SEEDS = {
    "formula": [
        "log(y) ~ x*z + I(x^2 / 3 > 1) + C(s, contr.treatment('b')) - 1",
        "y ~ (x + `a b`)**2 + poly(x, 2, raw=True) + bs(x, df=4) + x %in% s + k",
        "y ~ lag(x, 2) + diff(log(`2009`)) + {scale(x) % 2} + cr(x, 3) + I(s == 'a')",
    ],
    "where": [
        "t == 2020 and s in ('a', \"b\") or not z is null & b | n > 1e3",
        "1 < `a b` * -2 % 3 <= x / 0 and k not like 'u%' and n != 5",
        "d between '2020-01-02' and '2020-01-05 12:00' or \"s\" <> k or b = true",
    ],
    "summary": [SUMMARY.read_text("utf-8")],
}
ODD = [None, True, 0, -1, 2, 10**400, 1e308, -1e308, 1e-320, "", "x0", [], [[]], {}]


def formula(text: bytes) -> None:
    typed = text.decode(errors="surrogateescape")
    formula_table(checked_formula(typed, DATA), DATA, unit="s", time="t")


def where(text: bytes) -> None:
    for part in conditions([text.decode(errors="surrogateescape")], list(DATA)):
        assert meets(part, DATA).shape == (len(DATA),)


def summary(text: bytes) -> None:
    """The bytes as a file, and as edits to a sound one. Both get a right checksum."""
    edited = json.loads(SEEDS["summary"][0])
    for place, depth, value in zip(text[:9:3], text[1::3], text[2::3], strict=False):
        holder, key = edited, list(edited)[place % len(edited)]
        while depth % 3 and isinstance(inner := holder[key], list | dict) and inner:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            holder, key, depth = inner, keys[depth // 3 % len(keys)], depth // 2
        holder[key] = json.loads(json.dumps(ODD[value % len(ODD)]))
    with suppress(InputError):
        _use(_signed(json.dumps(edited).encode()))
    _use(_signed(text))


def _signed(text: bytes) -> bytes:
    with suppress(Exception):
        document = json.loads(text)
        return json.dumps({**document, "sha256": _checksum(document)}).encode()
    return text


def _use(content: bytes) -> None:
    file = Path(SCRATCH.name, "summary.json")
    file.write_bytes(content)
    source = SourceSummary.load(file)
    rng, ring = np.random.default_rng(0), np.roll(np.eye(20), 1, axis=0)
    target = rng.normal(size=20), rng.normal(size=(20, 2)), (ring + ring.T) / 2
    sx.TranSAR(*target, [source], detection=None, penalty=0)


def main() -> None:
    target, *options = sys.argv[1:]
    check = {"formula": formula, "where": where, "summary": summary}[target]

    def one(text: bytes) -> None:
        with suppress(InputError):
            check(text)

    warnings.simplefilter("ignore")
    corpus = Path(SCRATCH.name, "corpus")
    corpus.mkdir()
    for i, seed in enumerate(SEEDS[target]):
        (corpus / str(i)).write_text(seed, "utf-8")
        # A seed that is refused would leave the code behind it untried.
        check(seed.encode())
    replays = any(not option.startswith("-") for option in options)
    places = [] if replays else [str(corpus)]
    atheris.Setup([sys.argv[0], "-timeout=10", *options, *places], one)
    atheris.Fuzz()


SCRATCH = tempfile.TemporaryDirectory()

if __name__ == "__main__":
    main()
