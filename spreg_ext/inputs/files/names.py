"""From a name that the user typed to the column, layer or sheet that it means."""

from collections.abc import Hashable, Iterable
from pathlib import Path

from ...exceptions import InputError, option
from ..keys import as_typed
from ..messages import listing, require_column, suggestion


def folded(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(as_typed(str(name).casefold()).split())


def resolve_column(
    name: Hashable, columns: Iterable[Hashable], role: str = ""
) -> Hashable:
    """Find the column called `name`: exactly, or else up to case and spaces.

    Parameters
    ----------
    name : str
        What the user typed.
    columns : iterable
        The names of the columns.
    role : str, optional
        What the column is wanted for. It appears in errors.

    Examples
    --------
    >>> resolve_column("fips ", ["NAME", "FIPS"])
    'FIPS'
    """
    known = list(columns)
    found = [column for column in known if column == name] or [
        column for column in known if folded(column) == folded(name)
    ]
    if not found:
        require_column(name, known, role)
    if len(found) > 1:
        remedy = "Type one exactly" if len(set(found)) > 1 else "Rename all but one"
        raise InputError(f"{name!r} could be any of {listing(found)}. {remedy}.")
    return found[0]


def chosen_part(titles: list[str], wanted: object, owner: str, word: str) -> str:
    """The layer or sheet called `wanted`, or with None the only one."""
    found = (
        [t for t in titles if wanted is None or t == wanted]
        or [t for t in titles if folded(t) == folded(wanted)]
        or [t for t in titles if folded(Path(t).stem) == folded(wanted)]
    )
    if not found:
        hint = suggestion(wanted, titles)
        raise InputError(f"{owner} has no {word} named {wanted!r}. {hint}")
    if len(found) > 1:
        raise InputError(
            f"{owner} has the {word}s {listing(found)}. Choose one with "
            f"{option(f'{word}=')}."
        )
    return found[0]


def has_column(name: Hashable, columns: Iterable[Hashable]) -> bool:
    """Whether some column is called `name`, up to case and spaces."""
    return folded(name) in map(folded, columns)


def unused_name(name: str, taken: Iterable[object]) -> str:
    """`name`, numbered if need be. Case does not count, as in a GeoPackage."""
    used = set(map(folded, taken))
    choices = (name, *(f"{name}_{i}" for i in range(2, len(used) + 2)))
    return next(choice for choice in choices if folded(choice) not in used)
