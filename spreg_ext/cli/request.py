"""What the user asked for."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Request:
    """The arguments and flags of a command, under the library's names for them.

    Sharing the names is what lets a message about `slx_vars` name `--durbin`.
    """

    command: str
    map: Path
    formula: str = ""
    join: tuple[Path, ...] = ()
    on: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    wide: tuple[str, ...] = ()

    weights: tuple[str, ...] = ()
    error_weights: tuple[str, ...] = ()
    slx_w: str | None = None
    islands: str | None = None
    ids: str | None = None
    align: str = "ids"
    row_standardize: bool = False

    model: str = "lag"
    slx_vars: tuple[str, ...] = ()
    unit: str | None = None
    time: str | None = None
    time_effects: bool = False
    unbalanced: bool = False
    dynamic: str | None = None
    yend: tuple[str, ...] = ()
    q: tuple[str, ...] = ()
    method: str | None = None
    criterion: str = "gls"
    nuisance: tuple[str, ...] = ()
    estimator: str = "positive_stein"
    group: str | None = None
    target: str | None = None
    detection: str = "bootstrap"
    seed: int = 0

    robust: str | None = None
    cluster: str | None = None
    bandwidth: str | None = None
    cross_validate: bool = False
    folds: int | None = None
    scheme: str | None = None

    missing: str | None = "raise"
    predict: bool = False
    label: str | None = None
    out: Path | None = None
    save: Path | None = None
    plot: Path | None = None
    overwrite: bool = False
    n_jobs: int | None = None
    progress: bool | None = None

    layer: str | None = None
    coordinates: str | None = None
    crs: str | None = None
    sheet: str | None = None
    na_values: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    sep: str | None = None
    header_row: int | None = None
    map_encoding: str | None = None
    map_decimal: str | None = None
    map_sep: str | None = None
    map_header_row: int | None = None

    @property
    def inputs(self) -> list[Path]:
        """Everything that may name a file to be read."""
        weights = filter(None, (*self.weights, *self.error_weights, self.slx_w))
        return [self.map, *self.join, *map(Path, weights)]

    @property
    def default_weights(self) -> str:
        return "auto" if self.command == "analyze" else "queen"

    @property
    def takes_panels(self) -> bool:
        """Whether the command has `--time`."""
        return self.command not in ("shrink", "transfer")
