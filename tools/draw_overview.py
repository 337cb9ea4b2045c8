"""Draw docs/images/overview.png, the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

import spreg_ext as sx

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "overview.png"


def main() -> None:
    transfer = sx.TranSAR.from_formula(
        "pc_turnout ~ pc_college + pc_homeownership + pc_income",
        sx.datasets.turnout(),
        "queen",
        group="STATE",
        target="GA",
    )
    draw = sx.simulate.shrinkage_design()
    shrinkage = sx.Shrinkage_Error(draw.y, draw.x, draw.w, draw.nuisance)
    west = ["AZ", "CO", "ID", "MT", "NM", "NV", "UT", "WY"]
    counties = sx.datasets.turnout()
    average = sx.Average_SARAR.from_formula(
        "pc_turnout ~ pc_college + pc_homeownership + pc_income",
        counties[counties["STATE"].isin(west)],
        ["queen", "knn:4", "knn:12"],
    )

    figure = Figure(figsize=(15, 4), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=[1.4, 1.3, 1])
    transfer.plot("source_map", ax=left).set_title("Transfer: who can lend to Georgia?")
    shrinkage.plot("risk", ax=middle).set_title("Shrinkage: what does each rule gain?")
    average.plot("weights", ax=right).set_title("Averaging: which neighbours?")
    figure.savefig(TARGET, dpi=90)


if __name__ == "__main__":
    main()
