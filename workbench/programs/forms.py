"""A model as numbers, in three forms. Each follows from the one before.

* ``Terms`` is polynomial in the columns of x, and linear in y and in the *settings*: the user's Parameters, which can
  be replaced, and the constants that are simply added to a side of a constraint.
* ``Polynomial`` is that at given settings: the data of Proposition 6.
* ``Matrices`` is affine in x, and agrees with it at every scenario. All proofs are about this form.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.problems import Record
from workbench.programs import residues
from workbench.programs.cones import Cone
from workbench.programs.states import States

Monomial = tuple[int, ...]  # a product of columns of x, in order; () is the number 1


class NotFinite(InputError):
    """The model holds NaN, or an infinite number where none may be."""

    def __init__(self, message: str = "an infinite number can only be the plain limit of an inequality") -> None:
        super().__init__(message)


class Reader(NamedTuple):
    """One of the user's variables. ``matrix @ y`` gives its entries, row by row."""

    variable: cp.Variable
    matrix: sparse.csr_array


class Matrices(NamedTuple):
    """min e'y + f'x + constant subject to c - Ay - Bx in the cone."""

    A: sparse.csr_array
    B: sparse.csr_array
    c: np.ndarray
    e: np.ndarray
    f: np.ndarray
    constant: float
    cone: Cone


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A program before its products with x are lifted, as ``TwoStageProgram.polynomial`` gives it.

    With z for the values of the monomials at a scenario, the program is to minimise (ez)'y + f'z, subject to
    cz - (sum of z[k] A[k]) y in the cone.

    Attributes
    ----------
    monomials : tuple of tuples of int
        Each lists the 0/1 columns of x that it multiplies: first ``()``, which is 1, then each column alone, and then
        the products that occur.
    A : dict of int to sparse array, each of shape (rows, variables)
        By the number of a monomial. It has the key 0, and the others whose matrices are not zero.
    c : sparse array of shape (rows, monomials)
    e : sparse array of shape (variables, monomials)
    f : ndarray of shape (monomials,)
    cone : Cone

    Examples
    --------
    >>> import cvxpy as cp
    >>> import workbench as wb
    >>> x, y = cp.Parameter(2), cp.Variable()
    >>> problem = cp.Problem(cp.Minimize(y), [y >= x[0] * x[1]])
    >>> wb.TwoStageProgram(problem, x, p=0.1, threshold=0.5).polynomial.monomials
    ((), (0,), (1,), (0, 1))
    """

    monomials: tuple[Monomial, ...]
    A: dict[int, sparse.csr_array]
    c: sparse.csr_array
    e: sparse.csr_array
    f: np.ndarray
    cone: Cone

    @property
    def affine(self) -> bool:
        """Whether x multiplies neither a variable nor itself."""
        multiplies_y = len(self.A) > 1 or self.e.indices.any()
        multiplies_itself = len(self.monomials[-1]) > 1
        return not (multiplies_y or multiplies_itself)


class Sides(NamedTuple):
    """The rows at x = 0 and y = 0, the objective being the last."""

    values: np.ndarray
    kept: np.ndarray  # whether each row counts: an inequality with an infinite limit does not


@dataclass(frozen=True, eq=False)
class Terms:
    """Row r is the sum, over its terms, of value * (1, y)[variable] * monomials[monomial] * settings[setting].

    The five arrays have an entry for each term. The rows must lie in the cone, apart from the last, which is minimised.
    The first monomial and the first setting are 1, so the number 0 says that a term has no such factor.
    """

    row: np.ndarray
    variable: np.ndarray
    monomial: np.ndarray
    setting: np.ndarray
    value: np.ndarray
    monomials: tuple[Monomial, ...]
    cone: Cone
    n: int  # the length of y
    between_states: bool  # whether it is the user's model at every real x, and not only at scenarios

    def __post_init__(self) -> None:
        if self.n < 1:
            raise InputError("a program needs at least one variable")

    @classmethod
    def of(cls, given: Matrices, states: States) -> "Terms":
        """From matrices in which B and f have a column for each part, and not yet one for each state."""
        n = len(given.e)
        to_parts = sparse.csr_array((states.value, (states.part, np.arange(len(states.part)))))
        slacks = [given.c[:, None], -given.A, -given.B @ to_parts]
        objective = [[[given.constant]], given.e[None], given.f[None] @ to_parts]
        blocks = [list(map(sparse.coo_array, slacks)), list(map(sparse.coo_array, objective))]
        entries = sparse.block_array(blocks, format="coo")  # in the columns (1, y, x)
        return cls(
            row=entries.row,
            variable=np.where(entries.col <= n, entries.col, 0),
            monomial=np.maximum(entries.col - n, 0),
            setting=np.zeros_like(entries.col),
            value=entries.data,
            monomials=first_monomials(states),
            cone=given.cone,
            n=n,
            between_states=True,
        )

    @cached_property
    def _is_constant(self) -> np.ndarray:
        """Whether each term holds neither x nor y."""
        return (self.variable == 0) & (self.monomial == 0)

    @cached_property
    def _constant_terms(self) -> np.ndarray:
        return np.flatnonzero(self._is_constant)

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The numbers of the settings that multiply x or y."""
        return np.unique(self.setting[~self._is_constant])

    def _row_totals(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values, self.cone.size + 1).astype(float)

    def evaluate(self, columns: np.ndarray, y: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value of each row at a scenario, and the total of the absolute values of its terms."""
        z = np.array([math.prod(columns[column] for column in monomial) for monomial in self.monomials])
        with np.errstate(invalid="ignore"):
            values = self.value * np.append(1, y)[self.variable] * z[self.monomial] * settings[self.setting]
        return self._row_totals(self.row, values), self._row_totals(self.row, np.abs(values))

    def sides(self, settings: np.ndarray) -> Sides:
        """Raises ``NotFinite`` unless each is finite, or is the limit +inf of an inequality."""
        own = self._constant_terms
        rows = self.row[own]
        values = self.value[own] * settings[self.setting[own]]
        totals = self._row_totals(rows, values)
        totals[residues.is_residue(totals, self._row_totals(rows, residues.term_sizes(values)))] = 0
        kept = np.isfinite(totals)
        if not kept.all():
            of_inequalities = totals[self.cone.zero : self.cone.zero + self.cone.nonneg]
            if (of_inequalities == math.inf).sum() < (~kept).sum():
                raise NotFinite
        return Sides(totals, kept)

    def at(self, settings: np.ndarray) -> Polynomial:
        """The model at these settings, without the inequalities whose limits are infinite."""
        kept = self.sides(settings).kept
        values = self.value * settings[self.setting]
        if not np.isfinite(values[~self._is_constant]).all():
            raise NotFinite
        cone = Cone(self.cone.zero, self.cone.nonneg - int((~kept).sum()), self.cone.soc, self.cone.psd)
        row = (np.cumsum(kept) - 1)[self.row]  # among those that are kept
        entry_of_y = self.variable - 1

        def matrix(chosen: np.ndarray, i: np.ndarray, j: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
            return _summed(values[chosen], i[chosen], j[chosen], shape)

        counts = kept[self.row]
        has_y = self.variable > 0
        in_objective = self.row == self.cone.size
        alone = matrix(counts & ~has_y, row, self.monomial, (cone.size + 1, len(self.monomials)))
        e = matrix(has_y & in_objective, entry_of_y, self.monomial, (self.n, len(self.monomials)))
        in_A = counts & has_y & ~in_objective
        A = {}
        for k in np.union1d([0], self.monomial[in_A]).tolist():
            slacks = matrix(in_A & (self.monomial == k), row, entry_of_y, (cone.size, self.n))
            if k == 0 or slacks.nnz:
                A[k] = -slacks
        return Polynomial(self.monomials, A, c=alone[:-1], e=e, f=alone[[-1]].toarray()[0], cone=cone)

    def record(self) -> Record:
        return {
            "row": self.row,
            "variable": self.variable,
            "monomial": self.monomial,
            "setting": self.setting,
            "value": self.value,
            "products": [monomial for monomial in self.monomials if len(monomial) > 1],
            "cone": vars(self.cone),
            "n": self.n,
            "between_states": self.between_states,
        }

    @classmethod
    def restore(cls, record: Record, states: States, setting_count: int) -> "Terms":
        """Undoes ``record``. The record comes from a file, so every index is checked."""
        products = tuple(_saved_product(product, states) for product in record["products"])
        monomials = first_monomials(states) + products
        cone = Cone(**record["cone"])
        n = int(record["n"])
        value = np.asarray(record["value"], float)

        def indices(name: str, end: int) -> np.ndarray:
            saved = np.asarray(record[name]).astype(np.int64, casting="safe")
            if saved.shape != (len(value),) or ((saved < 0) | (saved >= end)).any():
                raise InputError(f"the {name} of a term is out of range")
            return saved

        return cls(
            row=indices("row", cone.size + 1),
            variable=indices("variable", n + 1),
            monomial=indices("monomial", len(monomials)),
            setting=indices("setting", setting_count),
            value=value,
            monomials=monomials,
            cone=cone,
            n=n,
            between_states=bool(record["between_states"]),
        )


def first_monomials(states: States) -> tuple[Monomial, ...]:
    """Those with which every list of monomials starts: 1, and each column alone."""
    return ((), *((column,) for column in range(len(states.part))))


def _summed(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix in which values in the same place are added up, without zeros and residues."""
    matrix = sparse.csr_array((values, (rows, columns)), shape)
    if matrix.nnz < len(values):
        residues.drop(matrix, sparse.csr_array((residues.term_sizes(values), (rows, columns)), shape))
    matrix.eliminate_zeros()
    return matrix


def _saved_product(product: list[int], states: States) -> Monomial:
    if len(product) < 2 or min(product) < 0 or (np.diff(states.part[list(product)]) <= 0).any():
        raise InputError(f"{product} is no product of different parts")
    return tuple(map(int, product))
