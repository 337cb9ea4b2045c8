"""Print pip constraints that pin each dependency to its stated lower bound."""

import re
import tomllib
from pathlib import Path


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["dask"] + extras["test"]:
        # Constraints may not name extras.
        print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))


if __name__ == "__main__":
    main()
