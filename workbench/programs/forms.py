"""A model as numbers, in three forms. Each follows from the one before.

* ``Terms`` is polynomial in the columns of x, and linear in y and in the *settings*: the numbers that can be replaced.
* ``Polynomial`` is that at given settings: the data of Proposition 6.
* ``Matrices`` is affine in x, and agrees with it at every scenario. All proofs are about this form.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.problems import Record
from workbench.programs import residues
from workbench.programs.cones import Cone
from workbench.programs.states import States

Monomial = tuple[int, ...]  # sorted columns of x


class NotFinite(InputError):
    def __init__(self, message: str = "an infinite number can only be the plain limit of an inequality") -> None:
        super().__init__(message)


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
    """min (ez)'y + f'z subject to cz - sum of z[k] A[k] y in the cone, where z lists the monomials of x."""

    monomials: tuple[Monomial, ...]  # (), then each column alone, then the products that occur
    A: dict[int, sparse.csr_array]  # for k = 0, and wherever else it is not zero
    c: sparse.csr_array
    e: sparse.csr_array
    f: np.ndarray
    cone: Cone

    @property
    def affine(self) -> bool:
        """Whether x multiplies neither a variable nor itself."""
        return len(self.A) == 1 and not self.e.indices.any() and len(self.monomials[-1]) == 1


@dataclass(frozen=True, eq=False)
class Terms:
    """Row r is the sum, over its terms, of value * (1, y)[variable] * monomials[monomial] * settings[setting].

    The rows must lie in the cone, apart from the last, which is minimised. The first setting is 1.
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
        """From matrices in which B and f have a column for each part."""
        A, B, c, e, f, constant, cone = given
        spread = sparse.csr_array((states.value, (states.part, np.arange(len(states.part)))))
        blocks = [[sparse.coo_array(c[:, None]), -A, -B @ spread], [[[constant]], e[None], f[None] @ spread]]
        table, n = sparse.block_array([list(map(sparse.coo_array, row)) for row in blocks], format="coo"), len(e)
        variable, monomial = np.where(table.col <= n, table.col, 0), np.maximum(table.col - n, 0)
        return cls(table.row, variable, monomial, 0 * variable, table.data, first_monomials(states), cone, n, True)

    @cached_property
    def _alone(self) -> np.ndarray:
        return (self.variable == 0) & (self.monomial == 0)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.row[self._alone], self.value[self._alone], self.setting[self._alone]

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The settings that multiply x or y."""
        return np.unique(self.setting[~self._alone])

    def sides(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows at x = 0 and y = 0, and which of them count: an inequality with an infinite limit does not."""
        row, value, setting = self._sides
        sides = np.bincount(row, value * settings[setting], self.cone.size + 1).astype(float)
        sizes = np.bincount(row, residues.rounded_sizes(value * settings[setting]), self.cone.size + 1)
        sides[residues.is_residue(sides, sizes)] = 0
        kept = np.isfinite(sides)
        if not kept.all():
            limits = sides[self.cone.zero : self.cone.zero + self.cone.nonneg]
            if (limits == math.inf).sum() < (~kept).sum():
                raise NotFinite
        return sides, kept

    def at(self, settings: np.ndarray) -> Polynomial:
        kept = self.sides(settings)[1]
        live, rows, value = kept[self.row], int(kept.sum()), self.value * settings[self.setting]
        if not np.isfinite(value[~self._alone]).all():
            raise NotFinite
        row, value = (np.cumsum(kept) - 1)[self.row[live]], value[live]
        variable, monomial = self.variable[live], self.monomial[live]

        def table(chosen: np.ndarray, i: np.ndarray, j: np.ndarray, *shape: int) -> sparse.csr_array:
            matrix = sparse.csr_array((value[chosen], (i[chosen], j[chosen])), shape)
            sizes = sparse.csr_array((residues.rounded_sizes(value[chosen]), (i[chosen], j[chosen])), shape)
            matrix.data[residues.is_residue(matrix.data, sizes.data)] = 0
            matrix.eliminate_zeros()
            return matrix

        sides = table(variable == 0, row, monomial, rows, len(self.monomials))
        e = table((variable > 0) & (row == rows - 1), variable - 1, monomial, self.n, len(self.monomials))
        inside = (variable > 0) & (row < rows - 1)
        A = {
            k: -table(inside & (monomial == k), row, variable - 1, rows - 1, self.n)
            for k in np.union1d([0], monomial[inside]).tolist()
        }
        cone = Cone(self.cone.zero, self.cone.nonneg - int((~kept).sum()), self.cone.soc, self.cone.psd)
        A = {k: matrix for k, matrix in A.items() if matrix.nnz or not k}
        return Polynomial(self.monomials, A, sides[:-1], e, sides[[-1]].toarray()[0], cone)

    def record(self) -> Record:
        arrays = {name: getattr(self, name) for name in ("row", "variable", "monomial", "setting", "value")}
        products = [monomial for monomial in self.monomials if len(monomial) > 1]
        scalars = {"products": products, "cone": vars(self.cone), "n": self.n, "between_states": self.between_states}
        return arrays | scalars

    @classmethod
    def restore(cls, record: Record, states: States, settings: int) -> "Terms":
        monomials = first_monomials(states) + tuple(tuple(map(int, product)) for product in record["products"])
        cone, n, value = Cone(**record["cone"]), int(record["n"]), np.asarray(record["value"], float)
        ends = {"row": cone.size + 1, "variable": n + 1, "monomial": len(monomials), "setting": settings}
        indices: Any = [np.asarray(record[name]).astype(np.int64, casting="safe") for name in ends]
        for (name, end), index in zip(ends.items(), indices, strict=True):
            if index.shape != (len(value),) or ((index < 0) | (index >= end)).any():
                raise InputError(f"the {name} of a term is out of range")
        for product in record["products"]:
            if len(product) < 2 or min(product) < 0 or (np.diff(states.part[list(product)]) <= 0).any():
                raise InputError(f"{product} is no product of different parts")
        return cls(*indices, value, monomials, cone, n, bool(record["between_states"]))  # type: ignore[call-arg]


def first_monomials(states: States) -> tuple[Monomial, ...]:
    return ((), *((column,) for column in range(len(states.part))))
