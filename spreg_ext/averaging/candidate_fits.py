"""The candidates as full fits, each made when it is first asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._moved import Renamed
from ..inputs.messages import suggestion
from ..results.component import Component
from ..results.fit import Fit
from ..results.inference import Inference
from ..sarar.model import ML_SARAR, ML_SARAR_FE
from .candidates import Candidate, Fitter
from .model_space import Key


class CandidateFits(Renamed, Mapping[Key, Fit], _pool="_fitter"):
    """{(lag, error): fit}. Standard errors are costly, so they wait."""

    _inference = Inference()

    def __init__(
        self, fitter: Fitter, candidates: Mapping[Key, Candidate], inference: Inference
    ) -> None:
        self._inference = inference
        self._fitter, self._candidates = fitter, candidates
        self._fits: dict[Key, Fit] = {}

    def __getitem__(self, key: Key) -> Fit:
        if key not in self._candidates:
            raise KeyError(f"There is no model {key!r}. {suggestion(key, self)}")
        if key not in self._fits:
            fitter, candidate = self._fitter, self._candidates[key]
            model = ML_SARAR if fitter.effects == "none" else ML_SARAR_FE
            self._fits[key] = model._from_estimate(
                fitter.sample,
                candidate.specification,
                candidate.estimate,
                fitter.covariance(candidate),
                self._inference,
            )
            self._fits[key].name_w = " / ".join(key)
        return self._fits[key]

    @property
    def estimates(self) -> Mapping[Key, Candidate]:
        """The candidates without their standard errors, which cost nothing to read."""
        return self._candidates

    def components(self, weights: Mapping[Key, float]) -> list[Component]:
        """The estimates of some models, with these weights."""
        return [replace(self[k].components[0], weight=v) for k, v in weights.items()]

    def __contains__(self, key: object) -> bool:
        return key in self._candidates

    def __iter__(self) -> Iterator[Key]:
        return iter(self._candidates)

    def __len__(self) -> int:
        return len(self._candidates)

    def __repr__(self) -> str:
        return f"<{len(self)} fitted models, by (lag, error): {list(self)}>"
