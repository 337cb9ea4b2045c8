"""Files of each format open in every later release, and give the answers they gave.

For a new format, ``python tests/storage/test_samples.py`` writes its folder. The
folders of earlier formats are never written again.
"""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest

import spreg_ext as sx
from spreg_ext.storage import VERSION

HERE = Path(__file__).parent
_spec = importlib.util.spec_from_file_location(
    "promised_program", HERE.parent / "promises" / "program.py"
)
program = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(program)

CASES = [
    "analyze-map",
    "bayes-lag",
    "counts",
    "effects-gaps",
    "gmm-endogenous",
    "panel-dynamic",
    "random-effects",
    "robust-panel",
    "sarar-durbin",
    "transfer-errors",
]


def answers(model):
    fit = getattr(model, "fit", model)
    found = {
        "betas": fit.betas,
        "std_err": fit.std_err,
        "impacts": fit.impacts()["total"],
        "white": fit.with_errors("white").std_err,
        "predy_e": fit.predy_e[:10],
    }
    if not hasattr(fit, "t"):
        new = program.grid(3, seed=5)
        found["predict_at"] = model.predict_at(new)[["predicted", "lower", "upper"]]
    return {name: np.ravel(values).tolist() for name, values in found.items()}


@pytest.mark.parametrize(
    "file", sorted(HERE.glob("format_*/*.spx")), ids=lambda file: file.stem
)
def test_a_sample_gives_its_answers(file, tmp_path):
    stored = json.loads(file.with_name("answers.json").read_text())[file.stem]
    with program.working_in(tmp_path):
        model = sx.load(file)
        found = answers(model)
        assert model.summary
    for name, values in stored.items():
        np.testing.assert_allclose(found[name], values, 1e-6, 1e-9, err_msg=name)


def test_the_present_format_has_its_samples():
    assert sorted(file.stem for file in HERE.glob(f"format_{VERSION}/*.spx")) == CASES


if __name__ == "__main__":
    (folder := HERE.resolve() / f"format_{VERSION}").mkdir()
    with program.working_in(folder):
        models = {name: program.CASES[name].make() for name in CASES}
        for name, model in models.items():
            model.save(f"{name}.spx")
        text = json.dumps({name: answers(model) for name, model in models.items()})
        Path("answers.json").write_text(text + "\n")
