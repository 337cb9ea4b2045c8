"""Fuzz `load`: each file must end in a model or in an InputError, and soon.

    python tools/fuzz/models.py [SECONDS] [SEED]

Random bytes would not pass the digest. So most inputs change one value of the manifest
or one array, and get a digest that matches, as a crafted file would.
"""

import copy
import json
import random
import sys
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import spreg_ext as sx
from spreg_ext import storage
from spreg_ext.exceptions import InputError

ODD = [None, True, -1, 0, 1, 2**31, 2**63, 10**30, 0.5, "", "a", "I(", [], {}, [[]]]
MOST_SECONDS = 5


def models() -> list[Any]:
    counties = sx.datasets.turnout().query("STATE == 'WV'")
    states = sx.datasets.munnell().query("YR < 1974")
    formula = "pc_turnout ~ poly(pc_college, 2) + C(pc_income > 7)"
    keys = {"unit": "STATE", "time": "YR", "robust": "cluster"}
    return [
        sx.ML_SARAR.from_formula(formula, counties, "queen"),
        sx.ML_SARAR_FE.from_formula("GSP ~ lag(EMP)", states, "queen", **keys),
        sx.Lasso_Lag.from_formula(formula, counties, "queen"),
        sx.analyze("pc_turnout ~ pc_college", counties, ["queen"]),
    ]


def places(value: Any) -> list[tuple[Any, Any]]:
    """Each (container, key) in a JSON value."""
    if not isinstance(value, dict | list):
        return []
    keys = list(value) if isinstance(value, dict) else range(len(value))
    return [place for key in keys for place in [(value, key), *places(value[key])]]


def with_other_value(text: bytes, rng: random.Random) -> bytes:
    manifest = json.loads(text)
    found = places(manifest)
    (holder, key), (other, other_key) = rng.choice(found), rng.choice(found)
    if rng.random() < 0.2:
        del holder[key]
    else:
        entry = {"entry": rng.randrange(len(manifest["entries"]))}
        holder[key] = copy.deepcopy(
            rng.choice([rng.choice(ODD), entry, other[other_key]])
        )
    return json.dumps(manifest).encode()


def with_other_bytes(content: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(content))
    return (
        content[:at]
        + rng.randbytes(rng.randrange(4))
        + content[at + rng.randrange(4) :]
    )


def main(seconds: str = "60", seed: str = "0") -> None:
    warnings.simplefilter("ignore")
    rng, outcomes, seeds = random.Random(int(seed)), Counter[str](), []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.spx")
        for model in models():
            model.save(file, keep="all")
            with zipfile.ZipFile(file) as archive:
                names = sorted(set(archive.namelist()) - {storage.DIGEST})
                seeds.append((file.read_bytes(), {n: archive.read(n) for n in names}))
        end = time.process_time() + float(seconds)
        while time.process_time() < end:
            (whole, members), share = rng.choice(seeds), rng.random()
            if share < 0.2:
                file.write_bytes(with_other_bytes(whole, rng))
            else:
                name = storage.MANIFEST if share < 0.7 else rng.choice(list(members))
                change = with_other_value if share < 0.7 else with_other_bytes
                storage.write_members(
                    file, members | {name: change(members[name], rng)}
                )
            start = time.process_time()
            try:
                sx.load(file)
                outcomes["opened"] += 1
            except InputError:
                outcomes["refused"] += 1
            assert time.process_time() - start < MOST_SECONDS, "opening took too long"
    print(dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
