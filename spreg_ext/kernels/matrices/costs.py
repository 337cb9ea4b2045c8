"""What factorising a matrix would cost, and so which way to compute with it."""

import numpy as np
from scipy import sparse

from .banded import Band

DENSE_SHARE = 0.2  # of the entries; the factors of such a matrix are full
# A band is quicker than a sparse factor from so many links a row, while it fits.
BAND_LINKS, BAND_ENTRIES = 40, 1.2e8
# So is a narrow one on a small map, where setting up a sparse factor takes longest.
SMALL_UNITS, NARROW = 1000, 80
# "auto" stays exact up to so many units, if the weights are ordinary or else dense.
EXACT_UNITS, EXACT_DENSE_UNITS = 50_000, 6000
ORDINARY_LINKS = 100  # a row, on average; contiguity has about six
# Up to so many units, or seconds a factor, exact work is too quick to be worth sparing.
QUICK_UNITS, QUICK_SECONDS = 2000, 0.5


def is_dense(w: sparse.csr_array) -> bool:
    return bool(w.nnz > DENSE_SHARE * w.shape[0] ** 2)


def is_ordinary(w: sparse.csr_array, band: Band) -> bool:
    """Whether links are few and local, as on a map."""
    n = w.shape[0]
    if w.nnz > ORDINARY_LINKS * n:
        return False
    if band.width < n / 8:
        return True
    # A few hubs, such as a district around a city, widen the band but not a factor.
    links = np.diff(w.indptr) + np.bincount(w.indices, minlength=n)
    rest = np.sort(np.argsort(links, kind="stable")[: n - int(n**0.5)])
    return Band.of(w[rest][:, rest]).width < n / 8


def suits_a_band(w: sparse.csr_array, band: Band, symmetric: bool) -> bool:
    n = w.shape[0]
    if n <= SMALL_UNITS and band.width <= NARROW:
        return True
    fits = n * band.width < max(BAND_ENTRIES, 10 * w.nnz)
    return bool(symmetric and w.nnz > BAND_LINKS * n and fits)


def factor_seconds(w: sparse.csr_array, band: Band, symmetric: bool) -> float:
    """A rough cost of one factorisation, by nested cuts or as a band."""
    as_band = w.shape[0] * band.width**2 / (2e10 if symmetric else 5e9)
    by_cuts = 1e-8 * (w.nnz / 6) ** 1.5
    return float(min(as_band, by_cuts) if is_ordinary(w, band) else as_band)
