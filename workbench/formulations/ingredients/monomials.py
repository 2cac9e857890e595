"""Polynomials in 0/1 variables, and their expectations.

Since x_i^2 = x_i, a monomial is just the parts that it multiplies: the term (0, 2) is x_0 x_2, and () is 1.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from workbench.errors import InputError, real, whole

Term = tuple[int, ...]
Summands = list[tuple[Term, float]]  # a polynomial, as its monomials and their coefficients

_LONG_EXPANSIONS = 1000  # points; with this many, a point's product costs twice what a short one does
_LEAST_PROBABILITY = 1e-290  # that can be divided by without losing digits
_SAME_MOMENT = 1e-12  # two values that are given for one moment may differ by this much


def count_monomials(m: int, degree: int) -> int:
    return sum(math.comb(m, k) for k in range(degree + 1))


def cost_of_products(m: int, degree: int, most: int) -> int:
    """How many products of this degree there are, where no point has more than ``most`` ones.

    At that degree there is one for each point. Their expansions are long, so they count for more as they multiply.
    """
    if degree < most:
        return math.comb(m, degree) * 2**degree
    points = count_monomials(m, most)
    return points * (1 + points // _LONG_EXPANSIONS)


class Monomials:
    """All monomials in m parts up to a degree: first 1, then each x_i, and so on.

    A polynomial is a row with a coefficient for each. ``members`` is the (monomials, m) matrix that marks their parts.
    """

    def __init__(self, m: int, degree: int) -> None:
        self.m = m
        self.degree = degree
        self.terms: list[Term] = []
        for k in range(degree + 1):
            self.terms += itertools.combinations(range(m), k)
        self.index = {term: number for number, term in enumerate(self.terms)}
        sums_of_parts = self.matrix([[((i,), 1) for i in term] for term in self.terms])
        self.members = sums_of_parts[:, 1 : m + 1]

    def __len__(self) -> int:
        return len(self.terms)

    def constant(self) -> np.ndarray:
        """The polynomial 1."""
        return np.eye(1, len(self))[0]

    def matrix(self, polynomials: list[Summands]) -> sparse.csr_array:
        """A row for each polynomial. Its terms may repeat a part, and those beyond the degree are dropped."""
        values = []
        rows = []
        columns = []
        for row, summands in enumerate(polynomials):
            for parts, value in summands:
                column = self.index.get(tuple(sorted(set(parts))))
                if column is not None:
                    values.append(value)
                    rows.append(row)
                    columns.append(column)
        places = np.array(rows, int), np.array(columns, int)
        return sparse.csr_array((np.array(values, float), places), shape=(len(polynomials), len(self)))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The value of each monomial (columns) at each point (rows)."""
        values = np.ones((len(points), len(self)))
        for k in range(1, self.degree + 1):
            of_degree_k = slice(count_monomials(self.m, k - 1), count_monomials(self.m, k))
            values[:, of_degree_k] = points[:, np.array(self.terms[of_degree_k])].prod(axis=2)
        return values

    def products(self, degree: int, rows: Iterable[np.ndarray] = ()) -> sparse.csr_array:
        """Every product of this many factors x_i or (1 - x_i) in different parts, and of one fewer times each row.

        A row a stands for the factor a'(1, x).
        """
        expansions = []
        for parts in itertools.combinations(range(self.m), degree):
            for k in range(degree + 1):
                for ones in itertools.combinations(parts, k):
                    expansions.append(self._expand(ones, among=parts))
        plain = self.matrix(expansions)
        times_rows = [self.times(row) for row in rows]
        if not times_rows:
            return plain
        fewer = self.products(degree - 1)
        return sparse.vstack([plain, *(fewer @ times_row for times_row in times_rows)], format="csr")

    def squares(self, order: int) -> sparse.csr_array:
        """The products of two monomials of degree up to ``order``, as ``Cone`` packs a symmetric matrix."""
        entries: list[Summands] = []
        for i, j in zip(*np.tril_indices(count_monomials(self.m, order)), strict=True):
            weight = 1 if i == j else math.sqrt(2)
            entries.append([(self.terms[i] + self.terms[j], weight)])
        return self.matrix(entries)

    def indicators(self) -> sparse.csr_array:
        """For each monomial, the polynomial that is 1 at its point and 0 at the point of every other monomial.

        A monomial's point is the one in which just its parts fail.
        """
        return self.matrix([self._expand(term, among=range(self.m)) for term in self.terms])

    def _expand(self, ones: Term, among: Iterable[int]) -> Summands:
        """The product of x_i for the ``ones``, and of (1 - x_i) for the rest of ``among``, multiplied out."""
        zeros = [i for i in among if i not in ones]
        summands: Summands = []
        for k in range(min(len(zeros), self.degree - len(ones)) + 1):
            summands += [(ones + extra, (-1) ** k) for extra in itertools.combinations(zeros, k)]
        return summands

    def times(self, affine: np.ndarray) -> sparse.csr_array:
        """The matrix that multiplies a polynomial, from the right, by ``affine @ (1, x)``."""
        factor = [(self.terms[i], affine[i]) for i in np.flatnonzero(affine).tolist()]
        return self.matrix([[(term + extra, value) for extra, value in factor] for term in self.terms])


def independent_moments(basis: Monomials, p: np.ndarray, failures: int | None) -> np.ndarray:
    """E[monomial] under independent failures, given that exactly ``failures`` occur if that is not None."""
    if failures is None:
        return basis.at(p[None])[0]
    # Take the parts one by one. Entry (S, j) is Pr[all of S so far have failed, and j parts so far in all].
    joint = np.zeros((len(basis), failures + 1))
    joint[:, 0] = 1
    members = sparse.csc_array(basis.members)
    for i in range(basis.m):
        if_failed = p[i] * joint[:, :-1]
        joint *= 1 - p[i]
        needing_i = members.indices[members.indptr[i] : members.indptr[i + 1]]
        joint[needing_i] = 0
        joint[:, 1:] += if_failed
    slice_mass = joint[0, failures]
    if not slice_mass > _LEAST_PROBABILITY:
        raise InputError(f"exactly {failures} failures have probability 0, or too little for a float")
    return joint[:, failures] / slice_mass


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
            earlier = values[basis.index[term]]
            if abs(earlier - value) > _SAME_MOMENT:
                raise InputError(f"the moment of {term} cannot be both {earlier:g} and {value:g}")
            values[basis.index[term]] = value
    return values


def term_of(parts: Any, m: int) -> Term:
    """The monomial of one part's number, or of several."""
    numbers = parts if np.iterable(parts) else [parts]
    return tuple(sorted({whole(number, f"a part of {parts}", 0, m - 1) for number in numbers}))
