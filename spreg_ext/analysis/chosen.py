"""The chosen fit as a call, which can be made or printed."""

import shlex
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..averaging.average import Average
from ..averaging.model_space import NONE
from ..sarar.model import ML_SARAR, ML_SARAR_FE
from ..transfer.model import TranSAR
from . import effects
from .question import Question

MODELS = {model.__name__: model for model in (ML_SARAR, ML_SARAR_FE, TranSAR)}
MATRICES = ("w", "m", "slx_w", "test_w")
UNSAID = ("progress", "name_ds")
FLAGS = (
    "ids unit time time_effects unbalanced group target seed missing islands robust "
    "cluster bandwidth"
)
WIDTH = 84


@dataclass(frozen=True)
class Chosen:
    """A class's name, and the keywords of its `from_formula` with weights by name."""

    model: str
    formula: str
    arguments: Mapping[str, Any]

    @classmethod
    def among(cls, question: Question, average: Average) -> Self:
        """The likelihood model that `effects.best` picks."""
        key = effects.best(average)
        w, m, durbin = (None if name == NONE else name for name in (*key, NONE)[:3])
        arguments: dict[str, Any] = {"w": w, "m": m}
        if durbin:
            arguments |= {"slx_lags": 1} | ({} if w or m else {"slx_w": durbin})
        elif not (w or m):
            arguments["test_w"] = effects.best_single(average)[1]
        model = "ML_SARAR_FE" if question.is_panel else "ML_SARAR"
        return cls(model, question.formula, arguments | _shared(question))

    def borrowing(self, w: str, group: str, target: Hashable, seed: int) -> "Chosen":
        """Transfer to the target, with this model's error process and Durbin terms."""
        arguments = {"w": w, "group": group, "target": target}
        arguments |= {"m": "same"} if self.arguments["m"] else {}
        arguments |= {"seed": seed} if seed else {}
        rest = {k: v for k, v in self.arguments.items() if k not in MATRICES}
        return Chosen("TranSAR", self.formula, arguments | rest)

    @property
    def matrices(self) -> dict[str, str]:
        """The arguments that name one of the question's weights."""
        given = {key: self.arguments.get(key) for key in MATRICES}
        is_shared = self.model == "TranSAR"
        return {k: v for k, v in given.items() if v and not (is_shared and k == "m")}

    def fit(self, question: Question) -> Any:
        weights = {key: question.weights[name] for key, name in self.matrices.items()}
        arguments = {**self.arguments, **weights}
        arguments.setdefault("name_w", ", ".join(dict.fromkeys(self.matrices.values())))
        return question.fit(MODELS[self.model], **arguments)

    def call(self, spelling: Mapping[str, str]) -> str:
        """Python, in which `data` and `w` are what `analyze` was given."""
        parts = [repr(self.formula), "data"]
        for key, value in self.arguments.items():
            value = getattr(value, "tolist", lambda: value)()  # noqa: B023
            text = spelling[value] if key in self.matrices else repr(value)
            parts.append(f"{key}={text}")
        lines = _wrapped([f"{part}," for part in parts])
        return "\n    ".join([f"sx.{self.model}.from_formula(", *lines]) + "\n)"

    def command(self, file: str = "MAP") -> str:
        """The same for a shell, where the weights' names stand for them."""
        given = self.arguments
        w, m = given["w"], given.get("m")
        words = ["spreg-ext", "transfer" if "target" in given else "fit", file]
        parts = [shlex.join(words), shlex.quote(self.formula)]
        flags: dict[str, Any] = {}
        plain = "slx" if given.get("slx_lags") else "ols"
        flags["model"] = "sarar" if w and m else "lag" if w else "error" if m else plain
        flags["weights"] = w or m or given.get("slx_w") or given.get("test_w")
        flags["error_weights"] = self.matrices.get("m") if w and m != w else None
        flags["durbin"] = "all" if given.get("slx_lags") else None
        flags |= {key: given[key] for key in FLAGS.split() if key in given}
        for key, value in flags.items():
            if value is not None:
                flag = f"--{key.replace('_', '-')}"
                parts.append(flag if value is True else shlex.join([flag, str(value)]))
        return " \\\n    ".join(_wrapped(parts))


def _shared(question: Question) -> dict[str, Any]:
    keywords = {**question.keywords, **question.errors}
    return {
        key: v for key, v in keywords.items() if key not in UNSAID and v is not None
    }


def _wrapped(parts: list[str]) -> list[str]:
    lines = parts[:1]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) + 7 > WIDTH:
            lines.append(part)
        else:
            lines[-1] += f" {part}"
    return lines
