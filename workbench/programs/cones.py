"""The cone K in Ay + Bx <=_K c."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, whole


@dataclass(frozen=True)
class Cone:
    """A product of *blocks*, in this order: equalities, inequalities, second-order cones and semidefinite cones.

    A second-order block of size n is (t, u) with ``|u| <= t``. A semidefinite block of order n takes n(n + 1)/2 rows:
    the lower triangle, row by row, with the entries off the diagonal multiplied by the square root of 2.
    """

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in ("zero", "nonneg"):
            object.__setattr__(self, name, whole(getattr(self, name), name))
        for name, least in (("soc", 2), ("psd", 1)):
            if np.ndim(getattr(self, name)) != 1:
                raise InputError(f"{name} must list the size of each block, not {getattr(self, name)!r}")
            sizes = tuple(whole(size, f"each size in {name}", least) for size in getattr(self, name))
            object.__setattr__(self, name, sizes)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.zero + self.nonneg + sum(self.soc) + sum(n * (n + 1) // 2 for n in self.psd)

    @property
    def polyhedral(self) -> bool:
        return not (self.soc or self.psd)


class Blocks:
    """Arithmetic on the blocks of a cone."""

    def __init__(self, cone: Cone) -> None:
        self.cone = cone
        self.linear = cone.zero + cone.nonneg
        sizes = np.array([1] * self.linear + [*cone.soc] + [n * (n + 1) // 2 for n in cone.psd], int)
        self.starts = np.cumsum(sizes) - sizes
        self.of_row = np.repeat(np.arange(len(sizes)), sizes)
        self.soc_starts, self.psd_starts = np.split(self.starts[self.linear :], [len(cone.soc)])

    def margins(self, slack: np.ndarray) -> np.ndarray:
        """The least eigenvalue of each block, for a vector or for each column of a matrix.

        It is at least 0 just when the block is in the cone, and margins(a + b) >= margins(a) + margins(b).
        """
        cone, heads = self.cone, self.soc_starts
        parts = [-np.abs(slack[: cone.zero]), slack[cone.zero : self.linear]]
        if cone.soc:
            with np.errstate(over="ignore"):  # a margin of -inf errs on the right side
                squares = slack[: self.linear + sum(cone.soc)] ** 2
            squares[heads] = 0
            parts.append(slack[heads] - np.sqrt(np.add.reduceat(squares, heads)))
        for start, n in zip(self.psd_starts, cone.psd, strict=True):
            i, j = np.tril_indices(n)
            matrices = np.zeros((*slack.shape[1:], n, n))
            matrices[..., i, j] = slack[start : start + len(i)].T * np.where(i == j, 1, math.sqrt(0.5))
            parts.append(np.linalg.eigvalsh(matrices)[None, ..., 0])
        return np.concatenate(parts)

    def contain(self, columns: Any, *, dual: bool = False) -> list[cp.Constraint]:
        """Constraints that put each column of a cvxpy matrix in K, or in K*, where the equalities' rows are free."""
        cone, count = self.cone, columns.shape[1]
        constraints: list[cp.Constraint] = [columns[cone.zero : self.linear] >= 0] if cone.nonneg else []
        if cone.zero and not dual:
            constraints.append(columns[: cone.zero] == 0)
        for n in sorted(set(cone.soc)):
            heads = self.soc_starts[np.array(cone.soc) == n]
            tails = columns[(heads[:, None] + np.arange(1, n)).ravel()]
            constraints.append(cp.SOC(cp.vec(columns[heads], order="F"), cp.reshape(tails, (n - 1, -1), order="F")))
        for start, n in zip(self.psd_starts, cone.psd, strict=True):
            i, j = np.tril_indices(n)
            # cvxpy constrains the symmetric part, so the lower triangle carries both halves.
            unpack = sparse.csr_array((np.where(i == j, 1, math.sqrt(2)), (i * n + j, range(len(i)))))
            full = unpack @ columns[start : start + len(i)]
            constraints += [cp.reshape(full[:, k], (n, n), order="C") >> 0 for k in range(count)]
        return constraints

    @cached_property
    def rotation(self) -> sparse.csr_array:
        """T, which turns (a, b, ...) into (a + b, a - b, ...) in each second-order block.

        In the coordinates (a, b, r) the block reads 4ab >= |r|^2, so a and b act as the diagonal of a matrix.
        """
        size, heads = self.cone.size, self.soc_starts
        diagonal = np.ones(size)
        diagonal[heads + 1] = -1
        across = sparse.csr_array((np.ones(len(heads)), (heads, heads + 1)), shape=(size, size))
        return sparse.csr_array(sparse.diags_array(diagonal) + across + across.T)

    @cached_property
    def pivots(self) -> np.ndarray:
        """For each rotated row, the two diagonal rows that it joins.

        Scaling each row by sqrt(s[left] * s[right]), for any positive s, maps the cone onto itself.
        """
        pivots = np.tile(np.arange(self.cone.size), (2, 1))
        for start, n in zip(self.soc_starts, self.cone.soc, strict=True):
            pivots[:, start + 2 : start + n] = [[start], [start + 1]]
        for start, n in zip(self.psd_starts, self.cone.psd, strict=True):
            ends = np.array(np.tril_indices(n))
            pivots[:, start : start + ends.shape[1]] = start + ends * (ends + 3) // 2
        return pivots

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The rotated rows that the cone keeps at or above zero."""
        return (self.pivots[0] == self.pivots[1]) & (np.arange(self.cone.size) >= self.cone.zero)

    def balance(self, sizes: np.ndarray) -> np.ndarray:
        """The scaling of rotated rows that keeps the cone and brings diagonal entries of these sizes to 1."""
        roots = np.sqrt(np.maximum(sizes, 1e-100))
        return 1 / (roots[self.pivots[0]] * roots[self.pivots[1]])

    def into_dual(self, w: np.ndarray) -> np.ndarray:
        """Multipliers for the rotated rows that are near ``w`` and inside K*."""
        w = np.where(self.diagonal, np.maximum(w, 0), w)
        if self.cone.polyhedral:
            return w
        w[(w[self.pivots] == 0).any(axis=0)] = 0
        standard = self.rotation @ (w * self.balance(w)) / abs(self.rotation).sum(axis=1)
        excess = np.maximum(4e-15 - self.margins(standard), 0)[self.of_row]
        return np.where(self.pivots[0] == self.pivots[1], w, w / (1 + excess))
