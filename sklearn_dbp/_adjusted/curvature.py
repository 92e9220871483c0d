"""Factorise the curvature of the log posterior, using that it is mostly zeros.

Each row has one level of the first term: its group or, with no groups, its word. That
term's part of the matrix is thus a small block for each level. It is eliminated block
by block, which leaves a dense matrix for the remaining unknowns alone.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse import bsr_matrix, csc_matrix

from .._arrays import Array, joined_ranges, number_keys
from .problem import Problem, Term, contrasts, softmax_and_logs

_BLAS_ADVANTAGE = 25  # of a dense product over a sparse one, for each operation
_DENSE_ENTRIES = 2**23
_N_PROBES = 64


def information(chances: Array, totals: Array | float) -> Array:
    """Return each row's Fisher information, of shape (n, K - 1, K - 1)."""
    basis = contrasts(len(chances))
    means = chances.T @ basis
    squares = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    blocks = (chances.T @ squares).reshape(*means.shape, means.shape[1])
    blocks -= means[:, :, None] * means[:, None, :]
    blocks *= np.reshape(totals, (-1, 1, 1))
    return blocks


def times_each(blocks: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", blocks, vectors)


@dataclass(frozen=True, eq=False)
class Curvature:
    """The matrix ``[[A, B], [B', D]]``, where ``A = L L'`` is block diagonal."""

    inverse_roots: Array  # the blocks of L^-1
    cross: Any  # L^-1 B, as a sparse matrix
    root: Array  # the lower Cholesky factor of D - B' A^-1 B

    def log_determinant(self, copies: Array) -> float:
        """Count each of the first term's levels as so many separate `copies`."""
        diagonals = np.einsum("nii->ni", self.inverse_roots) * np.sqrt(copies)[:, None]
        of_first = -copies @ np.log(diagonals).sum(axis=1)
        return 2 * float(of_first + np.log(np.diag(self.root)).sum())

    @property
    def roots_transposed(self) -> Array:
        return self.inverse_roots.transpose(0, 2, 1)

    def first_step(self, gradient: Array) -> Array:
        """Return the Newton step of the first term, with all else held."""
        whitened = times_each(self.inverse_roots, gradient)
        return times_each(self.roots_transposed, whitened)

    def pull_on_rest(self, first_gradient: Array) -> Array:
        """Return how far that step would lower the gradient of the rest."""
        whitened = times_each(self.inverse_roots, first_gradient)
        return (self.cross.T @ whitened.ravel()).reshape(-1, whitened.shape[1])

    def rest_step(self, gradient: Array) -> Array:
        if not gradient.size:
            return gradient
        step = cho_solve((self.root, True), gradient.ravel(), check_finite=False)
        return step.reshape(gradient.shape)

    def response(self, rest_step: Array) -> Array:
        """Return how the first term's best values move when the rest take a step."""
        pushed = (self.cross @ rest_step.ravel()).reshape(self.inverse_roots.shape[:2])
        return -times_each(self.roots_transposed, pushed)

    def last_covariance(self, size: int) -> Array:
        """Return the posterior covariance of the last `size` unknown numbers."""
        if size == 0:
            return np.empty((0, 0))
        return cho_solve((self.root[-size:, -size:], True), np.eye(size))

    def variance_from_rest(self) -> Array:
        """Return what the rest's uncertainty adds to each first level's variance.

        Beyond a few unknowns it is estimated from fixed random directions.
        """
        size = len(self.root)
        probes = np.eye(size) if size <= _N_PROBES else _random_signs(size)
        draws = solve_triangular(self.root, probes, lower=True, trans="T")
        pushed = (self.cross @ draws).reshape(*self.inverse_roots.shape[:2], -1)
        return np.square(self.roots_transposed @ pushed).sum(axis=(1, 2))


def _random_signs(size: int) -> Array:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _N_PROBES))
    return signs / np.sqrt(_N_PROBES)


class CurvaturePattern:
    """Which unknowns share a row. It is worked out once for all of a fit's steps."""

    def __init__(self, problem: Problem) -> None:
        self.problem, sparse = problem, problem.sparse
        self.n_first = n_first = problem.terms[0].size
        n_rows, n_sparse = sparse.shape
        # Pair each entry with itself and with the later ones in its row.
        entries = np.arange(sparse.nnz)
        n_partners = sparse.indptr[1:].repeat(np.diff(sparse.indptr)) - entries
        left, right = entries.repeat(n_partners), joined_ranges(entries, n_partners)
        keys = sparse.indices[left] * np.int64(n_sparse) + sparse.indices[right]
        pairs, numbers = number_keys(keys, n_sparse**2)
        starts = np.append(0, np.cumsum(n_partners))[sparse.indptr]
        products = sparse.data[left] * sparse.data[right]
        self._sum_by_pair = csc_matrix(
            (products, numbers, starts), (len(pairs), n_rows)
        )

        # The dense columns pair with every unknown.
        rows, columns = np.divmod(pairs, n_sparse)
        with_dense = np.indices((problem.size, problem.dense.shape[1])).reshape(2, -1)
        rows = np.append(rows, with_dense[0])
        columns = np.append(columns, with_dense[1] + n_sparse)
        self._own = np.flatnonzero(columns < n_first)
        self._rest = np.flatnonzero(rows >= n_first)
        self._rest_places = rows[self._rest] - n_first, columns[self._rest] - n_first
        cross = np.flatnonzero((rows < n_first) & (columns >= n_first))
        self._cross = cross[np.argsort(rows[cross], kind="stable")]
        self._cross_rows = rows[self._cross]
        self._cross_columns = columns[self._cross] - n_first
        self._cross_starts = np.searchsorted(self._cross_rows, np.arange(n_first + 1))

    def factorise(
        self, unknowns: Array, chances: Array, scales: dict[Term, float]
    ) -> Curvature:
        problem, n_first, width = self.problem, self.n_first, self.problem.n_effects
        n_rest = problem.size - n_first
        blocks = self._blocks(information(chances, problem.totals))
        rest = np.zeros((n_rest, width, n_rest, width))
        rows, columns = self._rest_places
        rest[columns, :, rows, :] = rest[rows, :, columns, :] = blocks[self._rest]
        own = blocks[self._own]
        for term, span in problem.spans.items():
            places = np.arange(span.start, span.stop) - n_first
            if term.precision is not None:
                for effect in range(width):
                    rest[places[:, None], effect, places, effect] += (
                        term.precision / scales[term] ** 2
                    )
                continue
            if term is problem.words:  # as if each letter had followed once
                prior = information(softmax_and_logs(unknowns[span])[0], width + 1)
            else:
                precisions = term.multiplicities / scales[term] ** 2
                prior = precisions[:, None, None] * np.eye(width)
            if span.start == 0:
                own += prior
            else:
                rest[places, :, places, :] += prior

        inverse_roots = np.linalg.inv(np.linalg.cholesky(own))
        whitened = inverse_roots[self._cross_rows] @ blocks[self._cross]
        cross = bsr_matrix(
            (whitened, self._cross_columns, self._cross_starts),
            (n_first * width, n_rest * width),
            blocksize=(width, width),
        )
        remaining = rest.reshape(n_rest * width, n_rest * width)
        if n_rest:
            self._subtract_square(remaining, cross)
            remaining = cholesky(
                remaining.T, lower=True, overwrite_a=True, check_finite=False
            )
        return Curvature(inverse_roots, cross, remaining)

    def _blocks(self, of_rows: Array) -> Array:
        """Sum the rows' information for each pair of unknowns."""
        problem, width = self.problem, self.problem.n_effects
        sparse, dense = problem.sparse, problem.dense
        of_sparse = self._sum_by_pair @ of_rows.reshape(len(of_rows), -1)
        of_dense = np.empty((problem.size, dense.shape[1], width, width))
        for i, j in combinations_with_replacement(range(width if dense.size else 0), 2):
            weighted = dense * of_rows[:, i, j, None]
            sums = np.vstack([sparse.T @ weighted, dense.T @ weighted])
            of_dense[:, :, i, j] = of_dense[:, :, j, i] = sums
        return np.concatenate(
            [x.reshape(-1, width, width) for x in (of_sparse, of_dense)]
        )

    def _subtract_square(self, matrix: Array, cross: Any) -> None:
        """Subtract ``cross' cross``, by a sparse or a dense product as is quicker."""
        width, starts = self.problem.n_effects, self._cross_starts
        n_rest = len(matrix) // width
        sparse_cost = np.square(np.diff(starts), dtype=float).sum() * _BLAS_ADVANTAGE
        if sparse_cost < self.n_first * n_rest**2:
            matrix -= (cross.T @ cross).toarray()
            return
        n_levels = max(1, _DENSE_ENTRIES // (len(matrix) * width))
        for first in range(0, self.n_first, n_levels):
            last = min(first + n_levels, self.n_first)
            span = slice(starts[first], starts[last])
            part = np.zeros((last - first, width, n_rest, width))
            rows, columns = self._cross_rows[span] - first, self._cross_columns[span]
            part[rows, :, columns, :] = cross.data[span]
            flat = part.reshape(-1, len(matrix))
            matrix -= flat.T @ flat
