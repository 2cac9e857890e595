"""Polynomials in 0/1 variables, where x_i^2 = x_i, and their expectations. A monomial is a sorted tuple of parts."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from workbench.errors import InputError, real, whole

Term = tuple[int, ...]


def count_monomials(m: int, degree: int) -> int:
    return sum(math.comb(m, k) for k in range(degree + 1))


def cost_of_products(m: int, degree: int, most: int) -> int:
    """How many products of this degree there are, where no point has more than ``most`` ones.

    At that degree there is one for each point. Their expansions are long, so they count for more as they multiply.
    """
    if degree < most:
        return math.comb(m, degree) * 2**degree
    points = count_monomials(m, most)
    return points * (1 + points // 1000)


class Monomials:
    """All monomials up to a degree: first 1, then each x_i, and so on. A polynomial is a row of coefficients."""

    def __init__(self, m: int, degree: int) -> None:
        self.m, self.degree = m, degree
        self.terms = [term for k in range(degree + 1) for term in itertools.combinations(range(m), k)]
        self.index = {term: number for number, term in enumerate(self.terms)}
        self.members = self.matrix([[((i,), 1) for i in term] for term in self.terms])[:, 1 : m + 1]

    def __len__(self) -> int:
        return len(self.terms)

    def matrix(self, polynomials: list[list[tuple[Term, float]]]) -> sparse.csr_array:
        """One row for each list of (parts, coefficient). Monomials beyond the degree are dropped."""
        entries = [
            (value, row, self.index[term])
            for row, polynomial in enumerate(polynomials)
            for parts, value in polynomial
            if (term := tuple(sorted(set(parts)))) in self.index
        ]
        values, rows, columns = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(len(polynomials), len(self)))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The value of each monomial (columns) at each point (rows)."""
        values = np.ones((len(points), len(self)))
        for k in range(1, self.degree + 1):
            span = slice(count_monomials(self.m, k - 1), count_monomials(self.m, k))
            values[:, span] = points[:, np.array(self.terms[span])].prod(axis=2)
        return values

    def products(self, degree: int, rows: Iterable[np.ndarray] = ()) -> sparse.csr_array:
        """Every product of this many factors x_i or (1 - x_i) in different parts, and of one fewer times each row."""
        plain = self.matrix(
            [
                self._expand(ones, [i for i in parts if i not in ones])
                for parts in itertools.combinations(range(self.m), degree)
                for k in range(degree + 1)
                for ones in itertools.combinations(parts, k)
            ]
        )
        if not (times := [self.times(row) for row in rows]):
            return plain
        fewer = self.products(degree - 1)
        return sparse.vstack([plain, *(fewer @ matrix for matrix in times)], format="csr")

    def squares(self, order: int) -> sparse.csr_array:
        """The products of two monomials of degree up to ``order``, as ``Cone`` packs a symmetric matrix."""
        pairs = zip(*np.tril_indices(count_monomials(self.m, order)), strict=True)
        return self.matrix([[(self.terms[i] + self.terms[j], 1 if i == j else math.sqrt(2))] for i, j in pairs])

    def indicators(self) -> sparse.csr_array:
        """For each monomial, the polynomial that is 1 at its point and 0 at the point of every other monomial."""
        return self.matrix([self._expand(term, [i for i in range(self.m) if i not in term]) for term in self.terms])

    def _expand(self, ones: Term, zeros: list[int]) -> list[tuple[Term, float]]:
        sizes = range(min(len(zeros), self.degree - len(ones)) + 1)
        return [(ones + extra, (-1) ** k) for k in sizes for extra in itertools.combinations(zeros, k)]

    def times(self, affine: np.ndarray) -> sparse.csr_array:
        """The matrix that multiplies a polynomial by ``affine @ (1, x)``."""
        factors = [((i - 1,) if i else (), affine[i]) for i in np.flatnonzero(affine).tolist()]
        return self.matrix([[(term + extra, value) for extra, value in factors] for term in self.terms])


def independent_moments(basis: Monomials, p: np.ndarray, failures: int | None) -> np.ndarray:
    """E[monomial] under independent failures, given that exactly ``failures`` occur if that is not None."""
    if failures is None:
        return basis.at(p[None])[0]
    counts = np.zeros((len(basis), failures + 1))  # E[monomial, and this many failures so far]
    counts[:, 0] = 1
    members = sparse.csc_array(basis.members)
    for i in range(basis.m):
        failed = p[i] * counts[:, :-1]
        counts *= 1 - p[i]
        counts[members.indices[members.indptr[i] : members.indptr[i + 1]]] = 0
        counts[:, 1:] += failed
    if not counts[0, -1] > 1e-290:
        raise InputError(f"exactly {failures} failures have probability 0, or too little for a float")
    return counts[:, -1] / counts[0, -1]


def known_moments(basis: Monomials, moments: Any, p: np.ndarray, failures: int | None) -> np.ndarray:
    """E[monomial] for each monomial, or NaN where it is not known.

    ``moments`` is None for those of independent failures, the means, the matrix E[xx'], or ``{parts: moment}``.
    """
    m = basis.m
    if moments is None:
        return independent_moments(basis, p, failures)
    if not isinstance(moments, Mapping):
        table = np.array(moments, object)
        if table.shape not in ((m,), (m, m)):
            raise InputError(f"moments must be {m} means, a matrix of {m} by {m} or a dict, not of shape {table.shape}")
        moments = dict(np.ndenumerate(table))
    values = np.full(len(basis), np.nan)
    values[0] = 1
    for parts, given in moments.items():
        term = term_of(parts, m)
        value = real(given, f"the moment of {term}", high=1)
        if term in basis.index:
            if abs(values[basis.index[term]] - value) > 1e-12:
                raise InputError(f"the moment of {term} cannot be both {values[basis.index[term]]:g} and {value:g}")
            values[basis.index[term]] = value
    return values


def term_of(parts: Any, m: int) -> Term:
    """The monomial of one part's number, or of several."""
    return tuple(sorted({whole(i, f"a part of {parts}", 0, m - 1) for i in (parts if np.iterable(parts) else [parts])}))
