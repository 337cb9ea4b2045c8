"""Replications for the averaging benchmarks: every criterion on the same draws."""

import argparse
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import spreg_ext as sx
from spreg_ext.averaging import criteria
from spreg_ext.averaging.criteria import weigh
from spreg_ext.averaging.model_space import BLEND
from spreg_ext.exceptions import BoundaryWarning
from spreg_ext.simulate.averaging import AveragingDesign


@dataclass(frozen=True)
class Trials:
    """`results` has a row for each draw and criterion. `weights` holds their means."""

    results: pd.DataFrame
    weights: dict[str, pd.Series]

    def mean(self, column: str, criterion: str) -> float:
        return float(self.results.loc[criterion, column].mean())

    def rmse(self, parameter: str, criterion: str) -> float:
        return self.mean(f"{parameter}_error", criterion) ** 0.5

    def weight(self, criterion: str, lag: str | None, error: str | None) -> float:
        """The mean weight on a candidate. None stands for any matrix."""
        return float(
            sum(
                weight
                for key, weight in self.weights[criterion].items()
                if lag in (None, key[0]) and error in (None, key[1])
            )
        )


def arguments(description: str | None, replications: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--seed", type=int, default=10_000, help="of the first draw")
    return parser.parse_args()


def draws(options: argparse.Namespace, **design: Any) -> Iterable[AveragingDesign]:
    for seed in range(options.seed, options.seed + options.replications):
        yield sx.simulate.averaging_design(seed=seed, **design)


def run(sample: Iterable[AveragingDesign], **options: Any) -> Trials:
    """Fit every draw. `options` go to the model."""
    rows, weights = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundaryWarning)
        for draw in sample:
            found = _trial(draw, {"include_none": draw.include_none, **options})
            rows += [pd.Series(row, name=name) for name, (row, _) in found.items()]
            weights.append({name: shares for name, (_, shares) in found.items()})
    means = {
        name: pd.DataFrame([each[name] for each in weights]).fillna(0).mean()
        for name in weights[0]
    }
    return Trials(pd.DataFrame(rows), means)


def _trial(draw: AveragingDesign, options: dict[str, Any]) -> dict[str, Any]:
    """The default as users fit it, and the other criteria on its candidates."""
    model = sx.Average_SARAR_FE if draw.periods > 1 else sx.Average_SARAR
    fit = model(draw.y, draw.x, draw.w, draw.m, **options)
    table = fit.candidates
    single = {k: c for k, c in fit.models.estimates.items() if BLEND not in k}
    adaptive = weigh(fit._fitter, single, "adaptive", False)
    best = table.loc[list(single), "schwarz"].idxmin()
    cp = criteria.cp_scores(fit._fitter, single[best], adaptive.measures)
    chosen = {
        "gls": dict(table["weight"][table["weight"] > 0]),
        "adaptive": adaptive.weights,
        "mallows": criteria.mallows_weights(fit._fitter, adaptive.measures, {}),
        "bic": {best: 1.0},
        "aic": {table.loc[list(single), "aic"].idxmin(): 1.0},
        "cp": {criteria.lowest(cp): 1.0},
    }
    k = len(draw.beta)
    slopes = slice(int(draw.periods == 1), int(draw.periods == 1) + k)
    rho = sum(draw.lags.values())
    truth = np.append(draw.beta, rho)
    apart = np.abs(fit.betas[slopes.start :, 0][: k + 1] - truth)
    inside = apart <= 1.959964 * fit.std_err[slopes.start :][: k + 1]
    impacts, total = fit.impacts(), draw.beta / (1 - rho)
    coverage = {
        "beta_covered": inside[:k].mean(),
        "rho_covered": float(inside[k]) if draw.w else np.nan,
        "total_covered": np.mean(
            (impacts["total_lower"] <= total) & (total <= impacts["total_upper"])
        ),
    }

    def row(name: str, weights: dict[Any, float]) -> dict[str, float]:
        v = pd.Series(weights).reindex(table.index, fill_value=0).to_numpy()
        beta = (v @ fit.candidate_betas.to_numpy())[slopes]
        fitted = fit.predy_e
        if name != "gls":
            fitted = sum(
                s * adaptive.measures[key].mean.T for key, s in weights.items()
            )
        return {
            "loss": draw.loss(fitted),
            "rho_error": (v @ table["rho"] - rho) ** 2,
            "lam_error": (v @ table["lam"] - sum(draw.errors.values())) ** 2,
            "beta_error": np.mean((beta - draw.beta) ** 2),
            **(coverage if name == "gls" else {}),
            "blend": float(any(BLEND in key for key in weights)),
        }

    return {name: (row(name, weights), weights) for name, weights in chosen.items()}
