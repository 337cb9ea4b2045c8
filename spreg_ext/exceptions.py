"""The errors, warnings and notes of the package, and how they name an argument."""

import os
import re
import shlex
import sys
import warnings
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

# The running command's flag for each argument; empty in Python. It is
# global, not a context variable, so that worker threads word their notes alike.
_FLAGS: ChainMap[str, str] = ChainMap()


class Note(str):
    """A message that programs can recognise without reading its words.

    Attributes
    ----------
    code : str
        What kind of message it is, such as "missing_values".
    values : dict
        The numbers and names that it speaks of.
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, text: str, /, **values: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.values = code, values
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def find_note(notes: Iterable[object], *codes: str) -> Note | None:
    """The first note that has one of the codes."""
    return next((n for n in notes if isinstance(n, Note) and n.code in codes), None)


class _Coded(Exception):
    """An error or a warning has the code and values of the `Note` that is its text."""

    @property
    def code(self) -> str | None:
        return getattr(self.args[0], "code", None) if self.args else None

    @property
    def values(self) -> dict[str, Any]:
        return self.args[0].values if self.code else {}


class InputError(_Coded, ValueError):
    """The data, weights or options cannot be used. The message says what to do."""


class AlignmentError(InputError):
    """Rows cannot be matched to the weights, or to each other, with certainty."""


class MissingValueError(InputError):
    """The data holds missing or infinite values."""


class CollinearityError(InputError):
    """The data cannot tell some coefficients apart."""


class TooLargeError(InputError):
    """The work would not fit in memory."""


class SpregExtWarning(_Coded, UserWarning):
    """Base of every warning of the package."""


class IslandWarning(SpregExtWarning):
    """Some units have no neighbours."""


class WeightsWarning(SpregExtWarning):
    """The weights are usable, but perhaps not what was meant."""


class DataWarning(SpregExtWarning):
    """The data is usable, but something in it needs a look."""


class BoundaryWarning(SpregExtWarning):
    """A spatial parameter ended at the edge of its range."""


class ConvergenceWarning(SpregExtWarning):
    """A search stopped before it converged."""


class FallbackWarning(SpregExtWarning):
    """Part of what was asked for does not apply, and was replaced or left out."""


def warn(message: str, category: type[SpregExtWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("spreg_ext."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def option(name: str, value: object = ...) -> str:
    """An argument as its user types it: `missing='drop'`, or `--missing drop`.

    Without a value it is the name alone, which may end in "=" for Python.
    """
    flag = _FLAGS.get(name.rstrip("="))
    if flag is None:
        return name if value is ... else f"{name}={value!r}"
    return flag if value is ... else flag_with_value(flag, value)


def advice(python: str, shell: str = "") -> str:
    """One of two wordings: for Python, or for the command line."""
    return shell if _FLAGS else python


def offered(name: str) -> bool:
    """Whether the user can set an argument: a command may have no flag for it."""
    return not _FLAGS or _FLAGS.get(name, "").startswith("-")


@contextmanager
def worded_for(flags: Mapping[str, str]) -> Iterator[None]:
    """Word the messages of a block for a command with these flags, by argument.

    A flag that only another command has starts with that command: "fit --family".
    """
    _FLAGS.maps.insert(0, dict(flags))
    try:
        yield
    finally:
        del _FLAGS.maps[0]


def flag_with_value(flag: str, value: object) -> str:
    """A flag and what follows it in a shell."""
    if value is True:
        return flag
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return f"{flag} {shell_word('none' if value is None else str(value))}"


def shell_word(text: str) -> str:
    """Text as one argument, in quotes that POSIX shells and PowerShell read alike."""
    if re.fullmatch(r"\w[\w:./=+-]*|[./][\w./-]+|-\d+", text):
        return text
    if not re.search(r'["$`\u201c-\u201e]|![^= ]|\\(\\|$)', text):
        return f'"{text}"'
    if not re.search("['\u2018-\u201b]", text):
        return f"'{text}'"
    if text[0].isalpha():  # PowerShell joins quoted pieces only after a bare start
        return text[0] + shlex.quote(text[1:])
    # No form suits both, so use this system's.
    return "'" + text.replace("'", "''") + "'" if os.name == "nt" else shlex.quote(text)
