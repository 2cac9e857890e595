"""The products in a polynomial model: each is a monomial of x times a linear form of (1, y)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.programs.forms import Monomial, Polynomial

Form = tuple[tuple[int, float], ...]  # a linear form, as pairs of an entry of (1, y) and its weight
ONE: Form = ((0, 1.0),)  # the number 1


class Product(NamedTuple):
    monomial: Monomial
    form: Form


class Entries:
    """A sparse matrix that is written one entry at a time. Entries in the same place add up."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._values: list[float] = []

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def matrix(self, row_count: int, column_count: int) -> sparse.csr_array:
        places = np.array(self._rows, int), np.array(self._columns, int)
        matrix = sparse.csr_array((np.array(self._values, float), places), (row_count, column_count))
        matrix.eliminate_zeros()
        return matrix


def multipliers_of_y(polynomial: Polynomial) -> list[int]:
    """The numbers of the monomials, other than 1, that multiply a variable."""
    return sorted({*polynomial.A, *polynomial.e.indices.tolist()} - {0})


def weights_of_y(polynomial: Polynomial, k: int) -> sparse.csr_array:
    """The weight of monomial k times each entry of y, in each row's slack and then in the objective."""
    A = polynomial.A.get(k, sparse.csr_array(polynomial.A[0].shape))
    return sparse.vstack([-A, polynomial.e[:, [k]].T], format="csr")


def weights_of_monomials(polynomial: Polynomial) -> sparse.csr_array:
    """The weight of each monomial alone, in each row's slack and then in the objective."""
    return sparse.vstack([polynomial.c, sparse.csr_array(polynomial.f[None])], format="csr")


def products_of(polynomial: Polynomial) -> tuple[list[Product], sparse.csr_array]:
    """The products, and a matrix with the weight of each in each row's slack and then in the objective.

    Each form is scaled so that its largest weight is 1, so forms that are multiples of one another make one product.
    """
    number_of: dict[Product, int] = {}
    entries = Entries()

    def add(row: int, k: int, form: Form, weight: float) -> None:
        number = number_of.setdefault(Product(polynomial.monomials[k], form), len(number_of))
        entries.add(row, number, weight)

    for k in multipliers_of_y(polynomial):
        matrix = weights_of_y(polynomial, k).sorted_indices()
        for row in np.flatnonzero(np.diff(matrix.indptr)).tolist():
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables = 1 + matrix.indices[own]
            weights = matrix.data[own]
            scale = weights[np.argmax(np.abs(weights))]
            add(row, k, tuple(zip(variables.tolist(), (weights / scale).tolist(), strict=True)), scale)

    alone = weights_of_monomials(polynomial).tocoo()
    for row, k, weight in zip(alone.row.tolist(), alone.col.tolist(), alone.data.tolist(), strict=True):
        if len(polynomial.monomials[k]) > 1:
            add(row, k, ONE, weight)
    return list(number_of), entries.matrix(alone.shape[0], len(number_of))
