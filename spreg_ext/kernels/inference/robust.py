"""Sandwich covariances, for three beliefs on which rows' errors may be related.

All the work is in coordinates where the information is the identity, so neither the
units of the columns nor their collinearity cost any digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..arrays import Array, Indices, stack_rows, triangle
from .scores import Scores

LIGHT = 0.02  # a cluster with less leverage is left out by a short series
SOLE = 1e-8  # the information outside a cluster that counts as none
PAIRS = 6_000_000  # held at a time
CACHED = 16_384  # pairs whose gaps stay in the processor's cache


@dataclass(frozen=True)
class Independent:
    """White (1980): each row has a variance of its own."""

    def meat(self, scores: Scores) -> Array:
        values = stack_rows(scores.values)
        pairs = values[:0] if scores.pairs is None else stack_rows(scores.pairs)
        return scores.inflation * (values.T @ values + pairs.T @ pairs)


@dataclass(frozen=True)
class Clusters:
    """Any dependence within a cluster. `labels` is (n, T), and counts from zero.

    The covariance is that of the estimates without each cluster in turn, which is
    right for a few, unequal clusters too (MacKinnon, Nielsen and Webb 2023).
    """

    labels: Indices

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def mapped(self, change: Callable[[Indices], Indices]) -> "Clusters":
        """The same kind of clusters, with every array of labels changed."""
        return type(self)(*map(change, vars(self).values()))

    def meat(self, scores: Scores) -> Array:
        totals = _summing(self.labels) @ stack_rows(scores.values)
        scale = (self.count - 1) / self.count
        parted = _parted_pairs(scores, self)
        if scores.slopes is None:
            return totals.T @ totals / scale + parted
        steps, unseen = self._leave_out(scores, stack_rows(scores.slopes), totals)
        return scale * steps.T @ steps + unseen + parted

    def together(self, first: Indices, second: Indices) -> Array:
        """The share of the periods in which two units are in one cluster."""
        patterns = self.labels[:, :1]
        if (self.labels != patterns).any():
            patterns = np.unique(self.labels, axis=1)
        same = [labels.take(first) == labels.take(second) for labels in patterns.T]
        return same[0] if len(same) == 1 else np.mean(same, axis=0)

    def _leave_out(
        self, scores: Scores, slopes: Array, totals: Array
    ) -> tuple[Array, Array]:
        """(I - H_g)^-1 s_g for each cluster, and the variance that these cannot see.

        What one cluster alone informs, such as its own dummy, has no estimate without
        it. There the rows' own spread stands in.
        """
        labels, summing, p = self.labels.ravel(), _summing(self.labels), slopes.shape[1]
        rest = np.zeros((p, p)) if scores.rest is None else scores.rest
        shares = summing @ stack_rows(scores.values).any(axis=1).astype(float)
        shares = shares / (shares.sum() or 1)
        leverage = summing @ np.einsum("ij,ij->i", slopes, slopes)
        leverage += shares * rest.trace()
        light = leverage < LIGHT

        steps, term = totals.copy(), totals * light[:, None]
        while np.abs(term).max() > 1e-12 * np.abs(totals).max():
            pulls = np.einsum("ij,ij->i", slopes, term[labels])
            term = summing @ (slopes * pulls[:, None]) + shares[:, None] * (term @ rest)
            steps += term

        unseen = np.zeros((p, p))
        for g in np.flatnonzero(~light):
            rows = summing.indices[summing.indptr[g] : summing.indptr[g + 1]]
            inside = slopes[rows].T @ slopes[rows] + shares[g] * rest
            outside, axes = np.linalg.eigh(np.eye(p) - inside)
            seen, sole = axes[:, outside > SOLE], axes[:, outside <= SOLE]
            steps[g] = seen @ (totals[g] @ seen / outside[outside > SOLE])
            own = stack_rows(scores.values)[rows] @ sole @ sole.T
            unseen += own.T @ own
        return steps, unseen


@dataclass(frozen=True)
class TwoWayClusters(Clusters):
    """Dependence within either of two groupings. `labels` is the one with fewer groups.

    The covariance is one grouping's plus the other's, less that of their intersection
    (Cameron, Gelbach and Miller 2011), with the smaller count's correction on all.
    """

    others: Indices

    def meat(self, scores: Scores) -> Array:
        pairs = self.labels * (int(self.others.max()) + 1) + self.others
        both = np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape)
        values, meat = stack_rows(scores.values), np.zeros(())
        rows = np.count_nonzero(values.any(axis=1))
        small = self.count / (self.count - 1) * (rows - 1) / (rows - values.shape[1])
        for sign, labels in ((1, self.labels), (1, self.others), (-1, both)):
            totals, parted = (
                _summing(labels) @ values,
                _parted_pairs(scores, Clusters(labels)),
            )
            meat = meat + sign * (small * totals.T @ totals + parted)
        return _without_negative_variance(meat)


@dataclass(frozen=True)
class Kernel:
    """Conley (1999): dependence that falls in a straight line to none at `reach`.

    `units` is (n, T), and holds each row's position in `points`. The rows of one
    unit may depend on each other in any way. A typical unit has `neighbours` in reach.
    """

    points: Array
    reach: float
    units: Indices
    neighbours: float

    def meat(self, scores: Scores) -> Array:
        totals = _summing(self.units) @ stack_rows(scores.values)
        half = sum(totals[rows].T @ (k @ totals) for rows, k in self._strips())
        meat = totals.T @ totals + half + np.transpose(half)
        # In a plane this kernel can give a negative variance, though seldom.
        return _without_negative_variance(meat + _parted_pairs(scores, self))

    def together(self, first: Indices, second: Indices) -> Array:
        """The kernel's weight on each pair of the scores' lines."""
        return self._weights(self.points[self.units[:, 0]], first, second)

    def _weights(self, points: Array, first: Indices, second: Indices) -> Array:
        weights, axes = np.empty(len(first)), np.ascontiguousarray(points.T)
        for start in range(0, len(first), CACHED):
            at = slice(start, start + CACHED)
            i, j = first[at].astype(np.intp), second[at].astype(np.intp)
            squares = sum((axis.take(i) - axis.take(j)) ** 2 for axis in axes)
            weights[at] = np.maximum(1 - np.sqrt(squares) / self.reach, 0)
        return weights

    def _strips(self) -> Iterator[tuple[Indices, sparse.coo_array]]:
        """The kernel's matrix above its diagonal, some rows at a time."""
        from scipy.spatial import KDTree

        tree = KDTree(self.points, balanced_tree=False, compact_nodes=False)
        n = len(self.points)
        strips = int(n * self.neighbours / PAIRS) + 1
        for rows in np.array_split(
            tree.indices if strips > 1 else np.arange(n), strips
        ):
            if strips == 1:
                i, j = tree.query_pairs(self.reach, output_type="ndarray").T
                weights = self._weights(self.points, i, j)
            else:
                near = KDTree(self.points[rows]).sparse_distance_matrix(
                    tree, self.reach, output_type="ndarray"
                )
                i, j = near["i"], near["j"]
                weights = (1 - near["v"] / self.reach) * (rows[i] < j)
            yield rows, sparse.coo_array((weights, (i, j)), shape=(len(rows), n))


Dependence = Independent | Clusters | Kernel


def sandwich(scores: Scores, dependence: Dependence) -> Array:
    """H^-1 var(score) H^-1. It is NaN if the information is singular."""
    p = scores.values.shape[2]
    if not p:
        return np.zeros((0, 0))
    if scores.slopes is None:
        root = np.diag(np.abs(scores.values).max(axis=(0, 1)))
        root[np.diag_indices(p)] += root.diagonal() == 0
        meat = dependence.meat(_turned(scores, np.linalg.inv(root)))
        return root @ meat @ root
    rows = [triangle(stack_rows(scores.slopes))]
    if scores.rest is not None:
        rows.append(_square_root(scores.rest))
        scores = replace(scores, rest=rows[1].T @ rows[1])
    root = triangle(np.vstack(rows))
    if len(root) < p or not root.diagonal().all():
        return np.full((p, p), np.nan)
    inverse = solve_triangular(root, np.eye(p))
    vm = inverse @ dependence.meat(_turned(scores, inverse)) @ inverse.T
    return (vm + vm.T) / 2


def _without_negative_variance(meat: Array) -> Array:
    values, axes = np.linalg.eigh(meat)
    return axes * np.maximum(values, 0) @ axes.T


def _turned(scores: Scores, axes: Array) -> Scores:
    def turn(values: Array) -> Array:
        return (stack_rows(values) @ axes).reshape(values.shape)

    return replace(
        scores,
        values=turn(scores.values),
        slopes=None if scores.slopes is None else turn(scores.slopes),
        pairs=None if scores.pairs is None else turn(scores.pairs),
        rest=None if scores.rest is None else axes.T @ scores.rest @ axes,
    )


def _square_root(matrix: Array) -> Array:
    """Rows with these inner products. A row and column of zeros stay exactly zero."""
    at = np.flatnonzero(matrix.diagonal() > 0)
    scale = np.sqrt(matrix.diagonal()[at])
    values, axes = np.linalg.eigh(matrix[np.ix_(at, at)] / np.outer(scale, scale))
    rows = np.zeros((len(at), len(matrix)))
    rows[:, at] = (axes * np.sqrt(np.maximum(values, 0))).T * scale
    return rows


def _summing(labels: Indices) -> sparse.csr_array:
    """The matrix that adds up the rows of each label."""
    ones, starts = np.ones(labels.size), np.arange(labels.size + 1)
    return sparse.csc_array((ones, labels.ravel(), starts)).tocsr()


def _parted_pairs(scores: Scores, dependence: Clusters | Kernel) -> Array | float:
    """The covariance of the two halves of each product, where the meat parts them."""
    if scores.pairs is None or scores.links is None:
        return 0.0
    links, ones = scores.links, np.ones(len(scores.pairs))
    rows = np.repeat(np.arange(len(ones)), np.diff(links.indptr))
    squares = sparse.csr_array(
        (links.data**2, links.indices, links.indptr), links.shape
    )
    whole = squares @ ones
    squares.data *= dependence.together(rows, links.indices)
    kept = squares @ ones
    parted = np.maximum(1 - kept / np.where(whole > 0, whole, 1), 0)
    pairs = scores.pairs.sum(axis=1)
    return pairs.T @ (pairs * parted[:, None])
