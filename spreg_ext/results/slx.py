"""The weights of the lagged regressors, where they are not those of the model."""

from collections.abc import Mapping
from typing import Any

from ..exceptions import InputError


def with_slx(
    weights: Mapping[str, Any], slx_w: Any, slx_lags: object, default: str | None
) -> tuple[dict[str, Any], str | None]:
    """The named weights with `slx_w` among them, and the name to lag x by."""
    if slx_w is None:
        if slx_lags and default is None:
            raise InputError("slx_lags needs weights to lag with. Give them as slx_w=.")
        return dict(weights), default
    if not slx_lags:
        raise InputError("slx_w has no effect unless slx_lags is 1 or more.")
    for name, w in weights.items():
        if w is slx_w or (isinstance(w, str) and isinstance(slx_w, str) and w == slx_w):
            return dict(weights), name
    return {**weights, "slx_w": slx_w}, "slx_w"
