"""The event of a program, as a system of constraints that has no solution.

The program is  min e'y + f'x + constant  subject to  c - Ay - Bx in a cone,  and the event is that its value passes a
limit. Add "the cost is at most the limit" as one more inequality, and scale the rows and the variables. Then

    x is safe just when some y puts the *slack* R(1, x) - Gy in the cone K.

``solutions`` checks such a y, and ``multipliers`` checks a proof that there is none. The rows are the equalities, the
cost, the other inequalities and then the cones, which are rotated as ``Blocks.rotation`` says.

Floats cannot meet an equation exactly. Each one must hold to ``tolerance``, relative to the sizes of its own terms. A
certificate is then exact for data that differ from the user's by that much, entry by entry, in whatever units.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.programs.cones import Blocks, Cone
from workbench.programs.proofs.affine import with_one
from workbench.programs.proofs.numerics import ROUNDING
from workbench.programs.proofs.scaling import equilibrate, focused

NO_ROW = -1
_LINEAR_TOLERANCE = 1e-12
_CONIC_TOLERANCE = 1e-9  # an interior-point method gets no nearer
_SHARE_OF_DEMAND = 1e-6  # the most that a row may fall short by, however large its terms are
_EPSILON = float(np.finfo(float).eps)
_BIG_M = 1e3  # a number that is this many times another term of its row may hide that term

# Beyond any of these, one solve could keep the user waiting.
_LARGE_DIMENSION = 1500
_LARGE_ENTRIES = 30_000
_LARGE_PSD_ORDER = 20


class _Scaled(NamedTuple):
    scales: np.ndarray
    units: np.ndarray
    G: sparse.csr_array
    R: sparse.csr_array


class Limits(NamedTuple):
    """The limits on single variables that no failure moves. Each array is (n,)."""

    lower: np.ndarray  # -inf where there is none
    upper: np.ndarray
    lower_row: np.ndarray  # the row that states the limit, or NO_ROW
    upper_row: np.ndarray
    rows: np.ndarray  # all of those rows, in a list of any length


class Shifted(NamedTuple):
    """The blocks of the cone whose right-hand sides depend on x."""

    rows: np.ndarray  # their rows in the system
    blocks: Blocks
    shifts: np.ndarray  # (rows, m): what each column of x adds to the slack


class SingleShifts(NamedTuple):
    """The inequalities that just one column of x shifts. Each array has an entry for each of them."""

    rows: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray


class Eased(NamedTuple):
    """The variables that are best left at a limit."""

    variables: np.ndarray
    limits: np.ndarray  # (variables, 1 + m): each limit as an affine function of x


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A program's data, and what can be read off them. All is worked out on first use, so it costs nothing to make."""

    A: sparse.csr_array
    B: sparse.csr_array
    c: np.ndarray
    e: np.ndarray
    f: np.ndarray
    constant: float
    given_cone: Cone
    limit: float
    given_part: np.ndarray | None = None  # of each column of B, if a part can have several
    by_threshold: bool = False  # see ``rescaled``
    focus: np.ndarray | None = None  # a rough solution in the user's units, whose entries the scaling brings near 1

    # The shape.

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.A.shape[1]

    @property
    def m(self) -> int:
        """The number of columns of x."""
        return self.B.shape[1]

    @property
    def cost(self) -> int:
        """The number of the cost's row. The equalities are the rows before it."""
        return self.given_cone.zero

    @property
    def polyhedral(self) -> bool:
        """Whether it is a linear program."""
        return self.given_cone.polyhedral

    @property
    def large(self) -> bool:
        """Whether one factorisation or solve could keep the user waiting."""
        return (
            self.n + len(self.c) > _LARGE_DIMENSION
            or self.A.nnz > _LARGE_ENTRIES
            or max(self.given_cone.psd, default=0) > _LARGE_PSD_ORDER
        )

    @cached_property
    def part(self) -> np.ndarray:
        """The part of each column, in rising order."""
        if self.given_part is None:
            return np.arange(self.m)
        return np.array(self.given_part, np.int64)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first column of each part."""
        return np.searchsorted(self.part, np.arange(self.part[-1] + 1))

    @cached_property
    def cone(self) -> Cone:
        """K: the program's cone, with one more inequality for the cost."""
        return replace(self.given_cone, nonneg=self.given_cone.nonneg + 1)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.cone)

    @cached_property
    def curved(self) -> np.ndarray:
        """Whether each row is on the diagonal of a second-order or semidefinite cone."""
        return self.blocks.diagonal & (np.arange(self.cone.size) >= self.blocks.linear)

    @cached_property
    def sides(self) -> np.ndarray:
        """The right-hand sides with nothing failed, in the user's units."""
        return np.concatenate([self.c[: self.cost], [self.limit - self.constant], self.c[self.cost :]])

    @cached_property
    def fingerprint(self) -> str:
        """Equal for systems that differ only in their ``sides``."""
        digest = hashlib.sha256(repr((self.given_cone, self.n, self.m)).encode())
        for matrix in (self.A, self.B):
            pattern = np.append(matrix.indices, matrix.indptr).astype(np.int64)
            digest.update(matrix.data.tobytes() + pattern.tobytes())
        digest.update(self.e.tobytes() + self.f.tobytes() + self.part.tobytes())
        return digest.hexdigest()

    # The scaled matrices.

    @cached_property
    def rescaled(self) -> "System":
        """The same system, scaled by its threshold and not by limits that y = 0 meets, which may be big-M's."""
        return self if self.by_threshold else replace(self, by_threshold=True)

    @cached_property
    def _scaled(self) -> _Scaled:
        data = self._rotated_data()
        threshold = sparse.csr_array(([self.sides[self.cost]], ([self.cost], [self.n])), shape=data.shape)
        evidence = sparse.coo_array(data, copy=True)  # the entries that are to come near 1
        if self.by_threshold:
            inequality = (evidence.row > self.cost) & (evidence.row < self.blocks.linear)
            met_by_zero = inequality & (self.sides[evidence.row] > 0)
            evidence.data[met_by_zero & (evidence.col >= self.n)] = 0
            evidence = sparse.coo_array(evidence + threshold)
        scales, units = equilibrate(evidence, self.n, self.blocks.pivots)
        if self.focus is not None:
            scales, units = focused(data, self.focus, units, self.blocks.pivots)
        data = sparse.csr_array(sparse.diags_array(scales) @ (data + threshold))
        G = sparse.csr_array(data[:, : self.n] @ sparse.diags_array(units))
        return _Scaled(scales, units, G, data[:, self.n :])

    def _rotated_data(self) -> sparse.csr_array:
        """G and R side by side in the user's units, without the threshold."""
        constraints = sparse.hstack([self.A, sparse.csr_array(self.c[:, None]), -self.B], format="csr")
        objective = sparse.csr_array(np.concatenate([self.e, [0], -self.f])[None])
        data = sparse.vstack([constraints[: self.cost], objective, constraints[self.cost :]], format="csr")
        rotation = self.blocks.rotation
        halving = sparse.diags_array(1 / abs(rotation).sum(axis=1))  # so that ``rotation`` turns the rows back
        return sparse.csr_array(halving @ (rotation @ data))

    @property
    def scales(self) -> np.ndarray:
        """(rows,): the factor by which each of the user's rows was multiplied."""
        return self._scaled.scales

    @property
    def units(self) -> np.ndarray:
        """(n,): the user's y is ``units * y``."""
        return self._scaled.units

    @property
    def G(self) -> sparse.csr_array:
        """(rows, n)"""
        return self._scaled.G

    @property
    def R(self) -> sparse.csr_array:
        """(rows, 1 + m)"""
        return self._scaled.R

    # Other forms of G and R, which are slow to make. "_size" has absolute values, and "t" is the transpose.
    G_size = cached_property(lambda self: abs(self.G))
    R_size = cached_property(lambda self: abs(self.R))
    Gt = cached_property(lambda self: self.G.T.tocsr())
    Rt = cached_property(lambda self: self.R.T.tocsr())
    Gt_size = cached_property(lambda self: abs(self.Gt))
    Rt_size = cached_property(lambda self: abs(self.Rt))
    dense_R = cached_property(lambda self: self.R.toarray())

    @cached_property
    def cost_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The cost's row of G, (n,), and of R, (1 + m,)."""
        return self.G[[self.cost]].toarray()[0], self.R[[self.cost]].toarray()[0]

    @cached_property
    def standard(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """G and R with the cones turned back to the coordinates that solvers use."""
        return self.blocks.rotation @ self.G, self.blocks.rotation @ self.R

    def sides_at(self, x: np.ndarray) -> np.ndarray:
        """The scaled right-hand sides, R(1, x)."""
        return self.R @ with_one(x)

    def only_entry(self, rows: np.ndarray) -> np.ndarray:
        """The coefficient in each of these rows of G, which hold one variable each."""
        return self.G.data[self.G.indptr[rows]]

    # What counts as met.

    @property
    def tolerance(self) -> float:
        return _LINEAR_TOLERANCE if self.polyhedral else _CONIC_TOLERANCE

    def sides_error(self, x: np.ndarray) -> np.ndarray:
        """A bound on the rounding in R(1, x). A limit M(1 - x) is exactly 0 after the failure, however large M is."""
        point = with_one(x)
        error = ROUNDING * (self.R_size @ np.abs(point))
        return np.where(self.R @ point == 0, 0.0, error)

    def allowance(self, sizes: np.ndarray) -> np.ndarray:
        """How far each row may fall short, given the sum of the sizes of its terms: (rows,) or (rows, any).

        That is the tolerance times the size, but with a cap. Huge terms that cancel, such as flow round a loop, earn no
        more than a millionth of the demand, and pay for their own rounding. So an allowance can be negative.
        """
        cap = self._largest_allowance - _EPSILON * sizes.T
        return np.minimum(self.tolerance * sizes, cap.T)

    @cached_property
    def _largest_allowance(self) -> np.ndarray:
        """(rows,). A big-M can distort one scaling, so the demand is measured in both."""
        other = self.rescaled
        demand = np.minimum(self._demand, other._demand * self.scales / other.scales)
        return _SHARE_OF_DEMAND * demand

    @cached_property
    def _demand(self) -> float:
        """The most that a scenario asks of y: how far y = 0 can be from meeting a block of the cone."""
        _, R = self.standard
        margins = self.blocks.margins(R.toarray())
        worst_margins = margins[:, 0] + np.minimum(margins[:, 1:], 0).sum(axis=1)
        return float(np.max(-worst_margins, initial=0))

    # The variables.

    @cached_property
    def limits(self) -> Limits:
        inequalities = np.arange(self.cost + 1, self.blocks.linear)
        one_variable = np.diff(self.G.indptr)[inequalities] == 1
        unmoved = np.diff(self.R[:, 1:].indptr)[inequalities] == 0
        rows = inequalities[one_variable & unmoved]
        from_below = self.only_entry(rows) < 0
        lower, lower_row = self._limits_in(rows[from_below], -np.inf)
        upper, upper_row = self._limits_in(rows[~from_below], np.inf)

        crossed = lower > upper  # then the lower one stays an ordinary row, so that a proof can use both
        lower[crossed] = -np.inf
        lower_row[crossed] = NO_ROW
        used = np.append(upper_row, lower_row)
        return Limits(lower, upper, lower_row, upper_row, used[used != NO_ROW])

    def _limits_in(self, rows: np.ndarray, otherwise: float) -> tuple[np.ndarray, np.ndarray]:
        """For each variable, the limit that the last of these rows puts on it, and that row."""
        row_of = np.full(self.n, NO_ROW)
        row_of[self.G.indices[self.G.indptr[rows]]] = rows
        limited = row_of != NO_ROW
        used = row_of[limited]
        values = np.full(self.n, otherwise)
        values[limited] = self.R[:, [0]].toarray()[used, 0] / self.only_entry(used)
        return values, row_of

    @cached_property
    def eased(self) -> Eased:
        """The variables that only their own limit stops from moving one way, like the t of |f| <= t <= limit.

        Every other row gains if t is at that limit. A basis may leave it at f instead, and then holds only until f
        changes its sign.
        """
        numbers = np.arange(self.cone.size)
        in_equality_or_cost = self.Gt_size @ (numbers <= self.cost) != 0
        widths = np.diff(self.G.indptr)
        limits = {}
        for direction in (1, -1):
            stopping = (direction * self.Gt > 0).astype(float)  # (n, rows): the rows that lose slack by the move
            only_row = (stopping @ numbers).astype(int)  # where there is just one
            for variable in np.flatnonzero((stopping.sum(axis=1) == 1) & ~in_equality_or_cost):
                row = only_row[variable]
                if widths[row] == 1:
                    limits[variable] = self.dense_R[row] / self.only_entry(row)
        return Eased(np.array(list(limits), int), np.reshape(list(limits.values()), (-1, self.m + 1)))

    # What failures do.

    @cached_property
    def shifted(self) -> Shifted:
        cone = self.cone
        block_of_row = self.blocks.of_row
        moves = np.bincount(block_of_row, np.diff(self.R[:, 1:].indptr)) > 0  # for each block
        zero, nonneg, soc, psd = np.split(moves, np.cumsum([cone.zero, cone.nonneg, len(cone.soc)]))
        their_cone = Cone(zero.sum(), nonneg.sum(), tuple(np.array(cone.soc)[soc]), tuple(np.array(cone.psd)[psd]))
        rows = np.flatnonzero(moves[block_of_row])
        return Shifted(rows, Blocks(their_cone), self.R[rows][:, 1:].toarray())

    @cached_property
    def single_shifts(self) -> SingleShifts:
        shifts = self.R[:, 1:]
        inequalities = np.arange(self.cost, self.blocks.linear)
        rows = inequalities[np.diff(shifts.indptr)[inequalities] == 1]
        entries = shifts.indptr[rows]
        return SingleShifts(rows, shifts.indices[entries], shifts.data[entries])

    def _loosens(self, changes: np.ndarray) -> np.ndarray:
        """Whether each column of changes in the shifted rows lies in the cone, so that every solution remains one."""
        if not len(changes):
            return np.ones(changes.shape[1], bool)
        blocks = self.shifted.blocks
        return blocks.margins(blocks.rotation @ changes).min(axis=0) >= 0

    @cached_property
    def harm(self) -> np.ndarray:
        """For each column, 1 if its failure can only hurt, -1 if it can only help, and 0 if it may do either."""
        harm = np.zeros(self.m, int)
        harm[self._loosens(self.shifted.shifts)] = -1
        harm[self._loosens(-self.shifted.shifts)] = 1
        return harm

    @cached_property
    def kinds(self) -> np.ndarray:
        """A number for each column, shared by those that shift the rows in the same way and so are interchangeable."""
        shifts = np.vstack([np.zeros(self.m), self.shifted.shifts])  # the zeros are for a system that x never shifts
        _, kinds = np.unique(shifts, axis=1, return_inverse=True)
        return kinds.ravel()

    @cached_property
    def worst(self) -> np.ndarray:
        """Each column's value in the state of its part that is worse than all others; NaN if there is no such state."""
        worst = np.where(self.harm == 0, np.nan, self.harm > 0)
        for start, end in zip(self.starts, [*self.starts[1:], self.m], strict=True):
            if end - start == 1:
                continue
            worst[start:end] = np.nan
            states = np.eye(end - start + 1)[1:]  # (the part's columns, its states), with the state 0 first
            for state in states.T:
                to_each_other_state = self.shifted.shifts[:, start:end] @ (states - state[:, None])
                if self._loosens(to_each_other_state).all():
                    worst[start:end] = state
        return worst


def rounding(sides: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The rounding error of each of these numbers, with the sign that says who gets the benefit of the doubt.

    It is positive as a rule, which lets an exact tie pass as safe. It is negative for a big-M, whose rounding could
    hide the smallest term of its row.

    sides: (rows, any)
    terms: (rows, any), all that enters each row.
    """
    smallest = np.abs(terms).min(axis=1, where=terms != 0, initial=np.inf, keepdims=True)
    error = ROUNDING * np.abs(sides)
    return np.where(_BIG_M * smallest < np.abs(sides), -error, error)
