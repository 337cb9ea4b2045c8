"""The arguments of a fit that was pickled without them, read from what it found."""

from typing import Any

import numpy as np

from .lasso.options import FirstStage, LassoOptions
from .lasso.penalised import Penalty
from .regions.target import target_region
from .steps import Steps


def lasso_options(stored: dict[str, Any]) -> LassoOptions:
    """The first set of options under which the lasso repeats the stored estimate."""
    sample, loss = stored["sample"], stored["loss"]
    theta = stored["betas"][sample.constant :, 0]
    refit = not any("refit=False" in note for note in stored["notes"])
    tuned: list[FirstStage] = ["selected", "all", "lasso"]
    fixed: list[FirstStage] = ["all", "selected", "lasso"]
    searches: list[tuple[Any, list[FirstStage]]] = [
        ("ebic", tuned),
        (stored["penalty"], fixed),
    ]
    candidates = [
        LassoOptions(loss, first_stage, penalty, refit, standardize)
        for penalty, first_stages in searches
        for standardize in (True, False)
        for first_stage in first_stages[: 1 if loss == "ml" else 3]
    ]
    target = target_region(sample, None, candidates[0], False)

    def repeats(options: LassoOptions) -> bool:
        fit = options.fit(options.loss_on([target], target))
        return np.allclose(
            [*fit.theta, fit.penalty], [*theta, stored["penalty"]], 1e-5, 0
        )

    return next(filter(repeats, candidates), candidates[0])


def steps(stored: dict[str, Any]) -> Steps:
    """The learner holds the sources, and a transfer for each penalty that was tried."""
    learner, pooled = stored["_learner"], stored["pooled"].to_numpy()
    pretrained, penalty = None, stored["debias_penalty"]
    debias: Penalty
    if not len(stored["source_table"]) and pooled.any():
        pretrained, debias = (
            pooled[stored["sample"].constant :],
            learner.options.penalty,
        )
    elif stored["selected"]:
        debias = (
            penalty if any(key[1] != "ebic" for key in learner._transfers) else "ebic"
        )
    else:
        debias = (
            "ebic" if np.isclose(learner.alone.penalty, penalty, 1e-6, 0) else penalty
        )
    choices = stored["detection"], learner.pool_target, debias, stored["seed"]
    return Steps(learner.sources, pretrained, learner.options, *choices)
