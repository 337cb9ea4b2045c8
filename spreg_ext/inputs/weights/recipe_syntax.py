"""The text of a recipe, taken apart."""

import re
from dataclasses import dataclass

from ...exceptions import InputError
from ..messages import listing

EXAMPLES = {
    "queen": "queen",
    "rook": "rook",
    "knn": "knn:6",
    "band": "band:300km",
    "decay": "decay:100km",
    "inverse": "inverse:100km",
    "kernel": "kernel:50km",
    "similar": "similar:COLUMN",
}
# These need nothing after the colon, and may end in an order or a power.
_NUMBERED = re.compile(r"(queen|rook|inverse)([0-9]{0,3})")


@dataclass(frozen=True)
class Recipe:
    """In "inverse2:5km", the name is "inverse", the degree 2, the argument "5km"."""

    text: str
    name: str
    degree: int
    argument: str

    def malformed(self, expected: str, example: str | None = None) -> InputError:
        """The error for a recipe whose name is known."""
        return InputError(
            f"Cannot read the recipe {self.text!r}: expected {expected}, as in "
            f"{example or EXAMPLES[self.name]!r}."
        )

    def contiguity_options(self) -> tuple[bool, str]:
        """Of "queen2:only:1m", whether it says "only", and its tolerance or ""."""
        parts = [part.strip() for part in self.argument.lower().split(":")]
        gap = ":".join(part for part in parts if part != "only")
        if gap.isdecimal():  # more often meant as the order than as a distance
            raise self.malformed(
                f"a tolerance such as '{gap}m' or, in the map's units, '{gap}.0'; or "
                "else the order to follow the name",
                f"{self.name}2",
            )
        return "only" in parts, gap

    def with_tolerance(self, gap: str) -> str:
        """The text of this recipe of contiguity, with another tolerance."""
        head = self.text.partition(":")[0].strip()
        return f"{head}:only:{gap}" if self.contiguity_options()[0] else f"{head}:{gap}"


def is_recipe(text: str) -> bool:
    """Whether the text starts with a recipe's name. The rest may be malformed."""
    return _split(text).name in EXAMPLES


def parse(text: str) -> Recipe:
    """The parts of a recipe. Each kind reads its own argument."""
    recipe = _split(text)
    if recipe.name not in EXAMPLES:
        raise InputError(
            f"{text!r} is not a recipe for weights. Recipes look like "
            f"{listing(EXAMPLES.values())}."
        )
    if recipe.degree < 1:
        raise recipe.malformed("an order or power of 1 or more", f"{recipe.name}2")
    if not (recipe.argument or _NUMBERED.fullmatch(recipe.name)):
        raise recipe.malformed("a value after ':'")
    return recipe


def _split(text: str) -> Recipe:
    name, _, argument = text.partition(":")
    name, degree = name.strip().lower(), 1
    if numbered := _NUMBERED.fullmatch(name):
        name, degree = numbered[1], int(numbered[2] or 1)
    return Recipe(text, name, degree, argument.strip())
