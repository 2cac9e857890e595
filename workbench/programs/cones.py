"""The cone K in Ay + Bx <=_K c, which says that the *slack* c - Ay - Bx lies in K."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, whole

_LEAST_SIZE = 1e-100  # stands in for a diagonal entry of 0, so that a scaling stays finite
_INSIDE = 4e-15  # the margin that multipliers get within a cone, against the rounding in its eigenvalues


@dataclass(frozen=True)
class Cone:
    """A product of *blocks*, in this order: equalities, inequalities, second-order cones and semidefinite cones.

    Parameters
    ----------
    zero : int
        The number of rows that must be 0.
    nonneg : int
        The number of rows that must be at least 0.
    soc : sequence of int
        The size of each second-order block. Its rows are (t, u), with ``|u| <= t``.
    psd : sequence of int
        The order n of each semidefinite block. It takes n(n + 1)/2 rows: the lower triangle, row by row, with the
        entries off the diagonal multiplied by the square root of 2.

    Raises
    ------
    InputError
        If a count is not a whole number, or a block is too small.

    Examples
    --------
    >>> import workbench as wb
    >>> cone = wb.programs.Cone(zero=1, nonneg=2, soc=[3], psd=[2])
    >>> cone.size, cone.polyhedral
    (9, False)
    """

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(  # the class is frozen
            zero=whole(self.zero, "zero"),
            nonneg=whole(self.nonneg, "nonneg"),
            soc=_block_sizes(self.soc, "soc", least=2),
            psd=_block_sizes(self.psd, "psd", least=1),
        )

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.zero + self.nonneg + sum(self.soc) + sum(map(_triangle, self.psd))

    @property
    def polyhedral(self) -> bool:
        """Whether it has only equalities and inequalities, as an LP has."""
        return not (self.soc or self.psd)


def _block_sizes(sizes: Any, name: str, least: int) -> tuple[int, ...]:
    if np.ndim(sizes) != 1:
        raise InputError(f"{name} must list the size of each block, not {sizes!r}")
    return tuple(whole(size, f"each size in {name}", least) for size in sizes)


def _triangle(order: Any) -> Any:
    """The number of entries in the lower triangle of a matrix."""
    return order * (order + 1) // 2


class Blocks:
    """Arithmetic on the blocks of a cone. Each equality and each inequality is a block of one row.

    Some methods work on *rotated* rows, in which a second-order block (t, u0, r) is written (a, b, r), with t = a + b
    and u0 = a - b. The block then reads 4ab >= |r|^2 with a, b >= 0, so a and b act like the diagonal of a semidefinite
    matrix, and both kinds of block can be scaled in the same way.
    """

    def __init__(self, cone: Cone) -> None:
        self.cone = cone
        self.linear = cone.zero + cone.nonneg  # the number of rows before the first second-order block
        sizes = np.array([1] * self.linear + [*cone.soc, *map(_triangle, cone.psd)], int)
        self.starts = np.cumsum(sizes) - sizes  # the first row of each block
        self.of_row = np.repeat(np.arange(len(sizes)), sizes)  # the block of each row
        self.soc_starts, self.psd_starts = np.split(self.starts[self.linear :], [len(cone.soc)])

    def margins(self, slack: np.ndarray) -> np.ndarray:
        """How far inside its cone each block is, for a vector of rows or for each column of a matrix.

        That is -|s| for an equality, s for an inequality, t - |u| for a second-order block, and the least eigenvalue of
        a semidefinite one. It is at least 0 just when the block is in the cone, and
        margins(a + b) >= margins(a) + margins(b).
        """
        cone = self.cone
        margins = [-np.abs(slack[: cone.zero]), slack[cone.zero : self.linear]]
        if cone.soc:
            heads = self.soc_starts
            with np.errstate(over="ignore"):  # a margin of -inf errs on the right side
                squares = slack[: self.linear + sum(cone.soc)] ** 2
            squares[heads] = 0
            margins.append(slack[heads] - np.sqrt(np.add.reduceat(squares, heads)))
        for start, order in zip(self.psd_starts, cone.psd, strict=True):
            i, j = np.tril_indices(order)
            matrices = np.zeros((*slack.shape[1:], order, order))  # only the lower triangles are read
            matrices[..., i, j] = slack[start : start + len(i)].T * np.where(i == j, 1, math.sqrt(0.5))
            least = np.linalg.eigvalsh(matrices)[..., 0]
            margins.append(least[None])
        return np.concatenate(margins)

    def contain(self, columns: Any, *, dual: bool = False) -> list[cp.Constraint]:
        """Constraints that put each column of a cvxpy matrix in K, or in K*, where the equalities' rows are free."""
        cone = self.cone
        constraints: list[cp.Constraint] = []
        if cone.nonneg:
            constraints.append(columns[cone.zero : self.linear] >= 0)
        if cone.zero and not dual:
            constraints.append(columns[: cone.zero] == 0)
        for size in sorted(set(cone.soc)):  # one constraint takes all the blocks of a size
            heads = self.soc_starts[np.array(cone.soc) == size]
            tails = (heads[:, None] + np.arange(1, size)).ravel()
            t = cp.vec(columns[heads], order="F")
            u = cp.reshape(columns[tails], (size - 1, -1), order="F")
            constraints.append(cp.SOC(t, u))
        for start, order in zip(self.psd_starts, cone.psd, strict=True):
            i, j = np.tril_indices(order)
            # cvxpy constrains the symmetric part, so the lower triangle carries both halves.
            unpack = sparse.csr_array((np.where(i == j, 1, math.sqrt(2)), (i * order + j, range(len(i)))))
            full = unpack @ columns[start : start + len(i)]
            constraints += [cp.reshape(full[:, k], (order, order), order="C") >> 0 for k in range(columns.shape[1])]
        return constraints

    @cached_property
    def rotation(self) -> sparse.csr_array:
        """Takes rotated rows to plain ones: (a, b, r) to (a + b, a - b, r) in each second-order block."""
        size = self.cone.size
        heads = self.soc_starts
        diagonal = np.ones(size)
        diagonal[heads + 1] = -1
        across = sparse.csr_array((np.ones(len(heads)), (heads, heads + 1)), shape=(size, size))
        return sparse.csr_array(sparse.diags_array(diagonal) + across + across.T)

    @cached_property
    def pivots(self) -> np.ndarray:
        """Of shape (2, rows): for each rotated row, the two rows on the diagonal that it joins, ``left`` and ``right``.

        Entry (i, j) of a matrix joins (i, i) and (j, j), each r joins its a and b, and any other row joins itself.
        Scaling each row by sqrt(s[left] * s[right]), for any positive s, maps the cone onto itself.
        """
        left = np.arange(self.cone.size)
        right = np.arange(self.cone.size)
        for start, size in zip(self.soc_starts, self.cone.soc, strict=True):
            left[start + 2 : start + size] = start
            right[start + 2 : start + size] = start + 1
        for start, order in zip(self.psd_starts, self.cone.psd, strict=True):
            i, j = np.tril_indices(order)
            on_diagonal = start + np.flatnonzero(i == j)
            left[start : start + len(i)] = on_diagonal[i]
            right[start : start + len(i)] = on_diagonal[j]
        return np.array([left, right])

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Whether each rotated row is one that the cone keeps at or above zero."""
        left, right = self.pivots
        return (left == right) & (np.arange(self.cone.size) >= self.cone.zero)

    def balance(self, sizes: np.ndarray) -> np.ndarray:
        """The scaling of rotated rows that keeps the cone, and brings diagonal entries of these sizes to 1."""
        left, right = self.pivots
        roots = np.sqrt(np.maximum(sizes, _LEAST_SIZE))
        return 1 / (roots[left] * roots[right])

    def into_dual(self, w: np.ndarray) -> np.ndarray:
        """Multipliers for the rotated rows that are near ``w`` and inside K*.

        Negative entries on the diagonal become 0. The entries off the diagonal then shrink until their block is inside.
        """
        w = np.where(self.diagonal, np.maximum(w, 0), w)
        if self.cone.polyhedral:
            return w
        left, right = self.pivots
        w[(w[left] == 0) | (w[right] == 0)] = 0
        # With ones on the diagonal, a margin of -d is mended by dividing the other entries by 1 + d.
        balanced = self.rotation @ (w * self.balance(w)) / abs(self.rotation).sum(axis=1)
        shortfall = np.maximum(_INSIDE - self.margins(balanced), 0)[self.of_row]
        return np.where(left == right, w, w / (1 + shortfall))
