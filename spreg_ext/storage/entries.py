"""A model as JSON and arrays, and back.

None, booleans, text, finite numbers and lists are written as they are. Any other
value is ``{kind: content}``. Arrays, tables and records may be shared, so each is an
entry of one list, and ``{"entry": i}`` points to an earlier one. The model is the last.
"""

import datetime
import math
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..exceptions import InputError, Note
from . import formulas, frames, records

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
# Values that their text describes in full. A subclass stands before its base.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
}
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


class Writer:
    """Turns a model into `entries` and `arrays`. `columns` limits the user's data."""

    def __init__(self, model: object, columns: Collection[Any] | None = None) -> None:
        self.entries: list[Any] = []
        self.arrays: list[np.ndarray] = []
        # With each number goes its value, whose id could otherwise be used again.
        self._numbers: dict[int, tuple[int, object]] = {}
        self._shapes: dict[bytes, np.ndarray] = {}
        self._columns = columns
        self.value(model)

    def value(self, value: Any) -> Any:
        if isinstance(value, Note):
            return {"note": self.value([value.code, str(value), value.values])}
        if value is None or type(value) in (bool, int) or isinstance(value, str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if type(value) is list:
            return [self.value(item) for item in value]
        if type(value) in _COLLECTIONS.values():
            items = value if type(value) is tuple else sorted(value, key=repr)
            return {type(value).__name__: self.value(list(items))}
        if isinstance(value, dict):
            return {"dict": [self.value(list(pair)) for pair in value.items()]}
        return self._scalar(value) or self._shared(value)

    def _scalar(self, value: Any) -> Any:
        if value is pd.NA or value is pd.NaT:
            return {"missing": "NA" if value is pd.NA else "NaT"}
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return {"number": [value.dtype.name, self.value(value.item())]}
        if isinstance(value, np.datetime64 | np.timedelta64):
            return {"item": self.value(np.array([value]))}
        if isinstance(value, datetime.datetime | pd.Period | pd.Interval):
            return {"item": self.value(pd.Index([value]))}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        for kind, (cls, _) in _AS_TEXT.items():
            if isinstance(value, cls):
                return {kind: str(value)}
        return None

    def _shared(self, value: Any) -> Any:
        if id(value) not in self._numbers:
            self.entries.append(self._entry(value))
            self._numbers[id(value)] = len(self.entries) - 1, value
        return {"entry": self._numbers[id(value)][0]}

    def _entry(self, value: Any) -> Any:
        if tag := records.tag_of(value):
            fields = records.fields_of(value, self._columns)
            formulas.require_safe(tag, fields)
            records.build(tag, fields)  # so that no file is written that would not open
            return {"record": tag, "fields": self._parts(fields)}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM":
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, np.ndarray):
            return {"objects": self.value([value.ravel().tolist(), value.shape])}
        if sparse.issparse(value):
            csr = sparse.csr_array(value)
            return {
                "sparse": self.value([csr.data, csr.indices, csr.indptr, csr.shape])
            }
        if formulas.is_spec(value):
            return {"terms": self._parts(formulas.parts_of(value))}
        if found := frames.parts_of(value, self._shapes):
            return {found[0]: self._parts(found[1])}
        raise InputError(f"It holds a {type(value).__name__}, which a file cannot.")

    def _parts(self, parts: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.value(part) for name, part in parts.items()}


class Reader:
    """Builds only the kinds of value that are listed here, and records by their tag."""

    def __init__(self, array: Callable[[int], np.ndarray]) -> None:
        self._array = array
        self._entries: list[Any] = []
        self._arrays_read: set[int] = set()

    def read(self, entries: list[Any]) -> Any:
        for entry in entries:
            self._entries.append(self._entry(entry))
        return self._entries[-1]

    def _entry(self, entry: dict[str, Any]) -> Any:
        if "record" in entry:
            fields = self._parts(entry["fields"])
            formulas.require_safe(entry["record"], fields)
            return records.build(entry["record"], fields)
        ((kind, content),) = entry.items()
        if kind == "array":
            if type(content) is not int or content in self._arrays_read:
                raise ValueError("an array is listed twice")
            self._arrays_read.add(content)
            return self._array(content)
        if kind == "objects":
            items, shape = self.value(content)
            return np.fromiter(items, object, len(items)).reshape(shape)
        if kind == "sparse":
            *arrays, shape = self.value(content)
            matrix = sparse.csr_array(tuple(arrays), shape)
            matrix.check_format(full_check=True)  # compiled code trusts the indices
            return matrix
        if kind == "terms":
            return formulas.build(**self._parts(content))
        return frames.BUILDERS[kind](**self._parts(content))

    def _parts(self, parts: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.value(part) for name, part in parts.items()}

    def value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        content = self.value(content)
        match kind:
            case "entry":
                return self._entries[content]
            case "dict":
                return dict(content)
            case "note":
                return Note(content[0], content[1], **content[2])
            case "missing":
                return _MISSING[content]
            case "number" if np.dtype(content[0]).kind in "biuf":
                return np.dtype(content[0]).type(content[1])
            case "item":
                return content[0]
            case "bytes":
                return bytes.fromhex(content)
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](content)
        return _AS_TEXT[kind][1](content)
