"""The tables of Ji, Li and Li (2025), beside this package's figures."""

import argparse
from collections.abc import Iterator
from itertools import product

import spreg_ext as sx
from spreg_ext.averaging.model_space import BLEND

from .averaging_trials import arguments, draws, run
from .report import print_table

# The paper gives the error variance of Tables 6 and 7. Its losses without spatial
# effects, about three times the variance, imply that of Tables 1 and 3.
WIDE, NARROW = 0.1**0.5, 0.1
SMALL, LARGE = (100, 5), (225, 10)
BOTH = ("adaptive", "gls")

# (setting, true candidate): {(n, T): (the paper's weight, the paper's loss)}
TABLE_1 = {
    ("none", ("none", "none")): {
        SMALL: (1.0, 0.3036),
        (225, 5): (1.0, 0.4429),
        (100, 10): (1.0, 0.2730),
    },
    ("lag", ("queen", "none")): {
        SMALL: (0.8857, 1.9083),
        (225, 5): (0.9744, 2.5031),
        (100, 10): (0.9335, 2.3915),
    },
    ("error", ("none", "diagonal")): {
        SMALL: (0.5310, 1.9923),
        (225, 5): (0.5160, 2.4745),
        (100, 10): (0.5777, 1.5022),
    },
    ("sarar", ("rook", "vertical")): {
        SMALL: (0.6740, 10.6820),
        (225, 5): (0.7473, 15.5653),
        LARGE: (0.8342, None),
    },
}
# {(n, T): the paper's loss, and its RMSE of rho, lam and beta}
TABLE_2 = {
    SMALL: (8.8056, 0.0309, 0.3529, 0.0298),
    LARGE: (10.0042, 0.0180, 0.3097, 0.0166),
}
# (table, truth): the design, the true candidates, {(n, T): the paper's weight, loss}
DEGENERATE = {
    (3, "no lag"): (
        {"setting": "sar", "lags": {}, "sigma": NARROW},
        [("none", "none")],
        {SMALL: (1.0, 0.0368), LARGE: (1.0, 0.0328)},
    ),
    (3, "lag queen"): (
        {"setting": "sar", "sigma": NARROW},
        [("queen", "none")],
        {SMALL: (0.9076, 11.7289), LARGE: (0.9341, 25.8517)},
    ),
    (4, "lag queen + rook"): (
        {"setting": "sar_mixed", "sigma": NARROW},
        [("queen", "none"), ("rook", "none"), ("blend", "none")],
        {SMALL: (0.4746 + 0.5168, 13.3089), LARGE: (0.4971 + 0.5028, 47.5184)},
    ),
    (5, "error horizontal"): (
        {"setting": "sem", "sigma": 1.0},
        [("none", "horizontal")],
        {SMALL: (0.9643, 19.1765), LARGE: (0.8169, 71.0281)},
    ),
    (5, "error vertical + horizontal"): (
        {"setting": "sem_mixed", "sigma": 1.0},
        [("none", "vertical"), ("none", "horizontal"), ("none", "blend")],
        {SMALL: (0.3809 + 0.4091, 7.1814), LARGE: (0.4666 + 0.4315, 7.8890)},
    ),
    (7, "lag decay + similar"): (
        {"setting": "irregular", "sigma": NARROW},
        [("decay", "none"), ("similar", "none"), ("blend", "none")],
        {SMALL: (0.4114 + 0.5529, 0.4222), LARGE: (0.4703 + 0.5205, 0.4954)},
    ),
}
# rho: the paper's weight on the true matrix under adaptive, cp, aic and bic
TABLE_6 = {
    0.0: (1.0, 0.8, 0.187, 0.187),
    0.2: (0.696, 1.0, 1.0, 1.0),
    0.5: (0.929, 1.0, 1.0, 1.0),
    0.8: (0.861, 1.0, 1.0, 1.0),
}
COMPARED = ["weight: paper", *BOTH, "loss: paper", *BOTH]


def table_1(options: argparse.Namespace) -> Iterator[list]:
    for (setting, truth), cells in TABLE_1.items():
        for (n, t), (weight, loss) in cells.items():
            trials = run(draws(options, setting=setting, n=n, periods=t, sigma=WIDE))
            weights = [trials.weight(c, *truth) for c in BOTH]
            losses = [trials.mean("loss", c) for c in BOTH]
            on_lag = trials.weight("adaptive", truth[0], None)
            name = " / ".join(truth)
            yield [name, n, t, weight, *weights, loss or "", *losses, on_lag]


def table_2(options: argparse.Namespace) -> Iterator[list]:
    for (n, t), published in TABLE_2.items():
        trials = run(draws(options, setting="mixed", n=n, periods=t, sigma=WIDE))
        yield [n, t, "paper", *published, ""]
        for c in BOTH:
            errors = [trials.rmse(name, c) for name in ("rho", "lam", "beta")]
            parts = product(("queen", "rook", BLEND), ("vertical", "horizontal", BLEND))
            weight = sum(trials.weight(c, *key) for key in parts)
            yield [n, t, c, trials.mean("loss", c), *errors, weight]


def degenerate(options: argparse.Namespace) -> Iterator[list]:
    for names, (design, truths, cells) in DEGENERATE.items():
        for (n, t), (weight, loss) in cells.items():
            trials = run(draws(options, n=n, periods=t, **design))
            weights = [sum(trials.weight(c, *key) for key in truths) for c in BOTH]
            losses = [trials.mean("loss", c) for c in BOTH]
            plain = sum(trials.weight("mallows", *key) for key in truths)
            yield [*names, n, t, weight, *weights, loss, *losses, plain]


def table_6(options: argparse.Namespace) -> Iterator[list]:
    for rho, published in TABLE_6.items():
        design = {"lags": {"rook": rho}, "errors": {"rook": rho}, "sigma": WIDE}
        trials = run(draws(options, setting="criteria", **design))
        found = [
            trials.weight(c, "rook" if rho else "none", None)
            for c in ("adaptive", "cp", "aic", "bic", "gls")
        ]
        pairs = zip(published, found[:-1], strict=True)
        yield [str(rho), *(f"{b:.2f} ({a:.2f})" for a, b in pairs), found[-1]]


def munnell() -> Iterator[list]:
    """The protocol of the paper's Tables 8 and 9, whose data is not public."""
    states = sx.datasets.munnell().eval("CAPITAL_PER_JOB = PC / EMP")
    w = ["queen", "similar:CAPITAL_PER_JOB", "band:600km", "decay:71.43km"]
    for criterion in ("adaptive", "mallows", "gls"):
        fit = sx.Average_SARAR_FE.from_formula(
            "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP",
            states,
            w,
            unit="STATE",
            time="YR",
            include_none=False,
            criterion=criterion,
        )
        weights = fit.candidates["weight"]
        first = f"{' / '.join(weights.idxmax())} ({weights.max():.2f})"
        impacts = fit.impacts().loc["log(EMP)", ["direct", "indirect", "total"]]
        yield [
            criterion,
            first,
            fit.rho,
            fit.lam,
            f"{fit.schwarz:.1f}",
            fit.moran,
            *impacts,
        ]


def main() -> None:
    options = arguments(__doc__, 60)
    header = ["truth", "n", "T", *COMPARED, "adaptive's weight on the true lag"]
    print_table("Table 1", header, table_1(options))
    header = ["n", "T", "source", "loss", "RMSE of ρ", "of λ", "of β", "weight"]
    print_table("Table 2", header, table_2(options))
    header = ["table", "truth", "n", "T", *COMPARED, "weight under mallows"]
    print_table("Tables 3, 4, 5 and 7", header, degenerate(options))
    header = ["ρ = λ", "adaptive", "cp", "aic", "bic", "gls"]
    print_table("Table 6 (the paper's in brackets)", header, table_6(options), 2)
    header = ["criterion", "leading model (weight)", "ρ", "λ", "BIC", "Moran's I"]
    print_table("Munnell", [*header, "direct", "indirect", "total"], munnell())


if __name__ == "__main__":
    main()
