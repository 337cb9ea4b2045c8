"""The JSON file of a source summary, which docs/transfer_method.md describes.

Every version that was ever written must stay readable: a new one may add fields, and
leaves the meaning of the old ones alone.
"""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ...exceptions import InputError
from ...inputs.files.paths import PathLike, local_file, scratch_folder
from ...kernels.arrays import Array
from ...kernels.matrices.factor import sparse_logdets
from ...kernels.matrices.logdet import Curve, EigenCurve
from ...kernels.matrices.matrix import SpatialMatrix
from ...kernels.matrices.spectrum import EDGE, Interval
from ...kernels.parallel import parallel_map
from .region import Region

FORMAT = "spreg_ext.SourceSummary"
VERSION = 2
EXTRAS = [["errors"], ["sample_weight"], ["errors", "sample_weight"]]  # of version 2


class ChebyshevCurve(Curve):
    """A curve as one Chebyshev series over all positions, which needs no matrix."""

    DEGREE = 96  # about seven nodes for each unit of position

    def __init__(self, series: Array, interval: Interval) -> None:
        self.series, self.interval = series, interval
        self._derivatives = [chebyshev.chebder(series, m, 1 / EDGE) for m in range(3)]

    @classmethod
    def of(cls, matrix: SpatialMatrix) -> "ChebyshevCurve":
        nodes = chebyshev.chebpts1(cls.DEGREE + 1)
        batches = np.array_split(matrix.interval.value(EDGE * nodes), 8)
        exact = parallel_map(sparse_logdets, batches, matrix.form)
        series = chebyshev.chebfit(nodes, np.concatenate(exact), cls.DEGREE)
        return cls(series.astype(float), matrix.interval)

    def __call__(self, values: ArrayLike, order: int = 0) -> Array:
        position = self.interval.position(values)

        def derivative(degree: int) -> Array:
            series = self._derivatives[degree]
            return np.asarray(chebyshev.chebval(position / EDGE, series), float)

        stretch = np.cosh(position) ** 2 / self.interval.half_width
        if order < 2:
            return derivative(order) * stretch**order
        return (derivative(2) + 2 * np.tanh(position) * derivative(1)) * stretch**2


Names = tuple[str, ...]
Contents = tuple[int, str, Names, Names, Region]  # the fields of a SourceSummary


def write(path: PathLike, contents: Contents) -> None:
    """Write beside the file and then rename, so that it is never half written."""
    n, name_y, name_x, name_w, region = contents
    document = {
        "format": FORMAT,
        "version": 1,
        "n": n,
        "n_used": region.n,
        "name_y": name_y,
        "name_x": name_x,
        "name_w": name_w,
        "means": region.means.tolist(),
        "root": region.root.tolist(),
        "logdet": _curve_fields(region.logdet),
    }
    extras = ["errors"] if region.errors else []
    if region.weight_unit:
        extras.append("sample_weight")
        document["sample_weight"] = [region.weight_unit, region.weight_sum]
    if extras:  # the others stay readable where only version 1 is known
        document |= {"version": 2, "extras": extras}
    document["sha256"] = _checksum(document)
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    file = Path(os.path.realpath(Path(path).expanduser()))
    try:
        with scratch_folder(file.parent) as folder:
            with (draft := folder / "draft").open("w", encoding="ascii") as stream:
                stream.write(text + "\n")
                stream.flush()
                os.fsync(stream.fileno())
            if file.is_file():
                draft.chmod(file.stat().st_mode)
            draft.replace(file)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None


def read(path: PathLike) -> Contents:
    """Read and check a file. Nothing in it is run."""
    file = local_file(path)
    again = "Ask its owner to save it again."
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not a source summary, or is cut short: it is not valid "
            f"JSON ({str(error)[:80]}). {again}"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{file.name} is JSON, but not a source summary: its 'format' is not "
            f"{FORMAT!r}. Write one with SourceSummary.save."
        )
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{file.name} has version {version} of the format, and this release reads "
            f"up to version {VERSION}. Upgrade spreg_ext."
        )
    if version == 2 and document.get("extras") not in EXTRAS:
        raise InputError(
            f"{file.name} has 'extras' that this release does not read: "
            f"{document.get('extras')!r:.80}. Upgrade spreg_ext."
        )
    try:
        _require(type(version) is int and version >= 1, "version")
        return _contents(document, document["extras"] if version == 2 else [])
    except KeyError as error:
        fault = f"it has no {error}"
    except _Damaged as error:
        fault = f"its {str(error)!r} does not fit the rest"
    raise InputError(f"The source summary {file.name} is damaged: {fault}. {again}")


class _Damaged(Exception):
    """Carries the name of the field at fault."""


def _require(condition: object, field: str) -> None:
    if not condition:
        raise _Damaged(field)


def _contents(document: dict[str, Any], extras: list[str]) -> Contents:
    errors = "errors" in extras
    n, used, name_y = document["n"], document["n_used"], document["name_y"]
    _require(type(n) is int and 0 < n < 2**53, "n")
    _require(type(used) is int and 1 < used <= n, "n_used")
    _require(isinstance(name_y, str), "name_y")
    name_x, name_w = _names(document, "name_x"), _names(document, "name_w")
    _require(name_w, "name_w")
    k, lags = len(name_x), len(name_w)
    means, root = _numbers(document, "means", 1), _numbers(document, "root", 2)
    further = [2 * k + 2] if errors else [0, 2 * lags * k]
    _require(lags == 1 or not errors, "means")
    _require(len(means) - (k + lags + 1) in further, "means")
    _require(root.shape[1] == len(means) and len(root) <= used, "root")
    _require((document["logdet"] is None) == (lags > 1), "logdet")
    logdet = _curve(document["logdet"]) if lags == 1 else None
    region = Region(root, means, used, k, lags, True, logdet, errors)
    _require(("sample_weight" in document) == ("sample_weight" in extras), "extras")
    if "sample_weight" in extras:
        pair = _numbers(document, "sample_weight", 1).tolist()
        _require(
            len(pair) == 2 and 1e-100 < min(pair) <= max(pair) < 1e100, "sample_weight"
        )
        region = replace(region, weight_unit=pair[0], weight_sum=pair[1])
    _require(document["sha256"] == _checksum(document), "sha256")
    return n, name_y, name_x, name_w, region


def _checksum(document: dict[str, Any]) -> str:
    """Of the numbers, and not of their text, so that reformatting the file is safe."""
    curve = document["logdet"] or {}
    parts = [document[field] for field in ("n", "n_used", "means", "root")]
    parts += [
        curve.get(field, []) for field in ("interval", "eigenvalues", "chebyshev")
    ]
    parts.append(document.get("sample_weight", []))
    # Adding zero turns -0.0, which some JSON tools do not keep, into 0.0.
    numbers = np.concatenate([np.ravel(part) for part in parts]) + 0.0
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()


def _names(document: dict[str, Any], field: str) -> tuple[str, ...]:
    names = document[field]
    _require(isinstance(names, list) and all(isinstance(v, str) for v in names), field)
    _require(len(set(names)) == len(names), field)
    return tuple(names)


def _numbers(document: dict[str, Any], field: str, dimensions: int) -> Array:
    try:
        values = np.array(document[field])
    except ValueError:
        raise _Damaged(field) from None
    _require(values.dtype.kind in "if" and values.ndim == dimensions, field)
    _require(values.size and np.isfinite(values).all(), field)
    return values.astype(float)


def _curve_fields(curve: object) -> dict[str, Any] | None:
    if not isinstance(curve, Curve):
        return None
    fields = {"interval": [curve.interval.lower, curve.interval.upper]}
    if isinstance(curve, ChebyshevCurve):
        return fields | {"chebyshev": curve.series.tolist()}
    assert isinstance(curve, EigenCurve)
    values = curve.eigenvalues
    return fields | {"eigenvalues": np.c_[values.real, values.imag].tolist()}


def _curve(fields: Any) -> Curve:
    _require(isinstance(fields, dict) and len(fields) == 2, "logdet")
    ends = _numbers(fields, "interval", 1)
    _require(len(ends) == 2 and ends[0] < 0 < ends[1], "interval")
    _require(abs(np.log(-ends[0]) - np.log(ends[1])) < 25, "interval")
    _require(1e-100 < ends[1] < 1e100, "interval")
    interval = Interval(*ends.tolist())
    if "chebyshev" in fields:
        return ChebyshevCurve(_numbers(fields, "chebyshev", 1), interval)
    pairs = _numbers(fields, "eigenvalues", 2)
    _require(pairs.shape[1] == 2, "eigenvalues")
    real, imaginary = pairs.T
    _require(np.abs(pairs).max() < 1e100, "eigenvalues")
    _require(np.outer(ends, real[imaginary == 0]).max(initial=0) < 1.001, "interval")
    return EigenCurve(real + 1j * imaginary if imaginary.any() else real, interval)
