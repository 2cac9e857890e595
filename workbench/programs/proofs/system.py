"""The event as a system with no solution, and the checks that turn a solver's output into a certificate.

With the objective as one more inequality, x is safe just when some y puts R(1, x) - Gy in K. So

* a policy y(x) proves safe every x at which that slack is in K, and
* a w in K* with G'w = 0 proves every x with w'R(1, x) < 0 to be in the event.

Floats cannot meet an equation exactly. Each one must hold to ``tolerance``, relative to the sizes of its own terms: a
certificate is then exact for data that differ from the user's by that much, entry by entry, in whatever units.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.programs.cones import Blocks, Cone
from workbench.programs.proofs.balance import Balance
from workbench.programs.proofs.numerics import ROUNDING, TINY, equilibrate, focused, least_change
from workbench.programs.proofs.presolve import find_balance

# Ways to tidy a solver's output, cheapest first: the size below which entries are zeros, and rounds of polishing.
_TIDYINGS = ((1e-10, 0), (1e-13, 0), (0.0, 0), (1e-7, 0), (1e-4, 0), (1e-10, 2), (1e-7, 2), (1e-4, 2))


def rounding(sides: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The benefit of the doubt in rounding, which lets a tie pass. A big-M must not hide one of its row's ``terms``."""
    smallest = np.abs(terms).min(axis=1, where=terms != 0, initial=np.inf, keepdims=True)
    return ROUNDING * np.abs(sides) * np.where(1e3 * smallest < np.abs(sides), -1, 1)


class _Scaled(NamedTuple):
    scales: np.ndarray
    units: np.ndarray
    G: sparse.csr_array
    R: sparse.csr_array


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """G and R are the user's data, rotated and scaled by powers of two. The user's y is ``units * y``.

    All is worked out on first use, so a system costs nothing to make.
    """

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

    @property
    def n(self) -> int:
        return self.A.shape[1]

    @property
    def m(self) -> int:
        return self.B.shape[1]

    @property
    def cost(self) -> int:
        """The objective's row."""
        return self.given_cone.zero

    @property
    def polyhedral(self) -> bool:
        return self.given_cone.polyhedral

    @property
    def tolerance(self) -> float:
        return 1e-12 if self.polyhedral else 1e-9

    @property
    def large(self) -> bool:
        """Whether one factorisation or solve could keep the user waiting."""
        return self.n + len(self.c) > 1500 or self.A.nnz > 30_000 or max(self.given_cone.psd, default=0) > 20

    @cached_property
    def part(self) -> np.ndarray:
        return np.arange(self.m) if self.given_part is None else np.array(self.given_part, np.int64)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first column of each part."""
        return np.searchsorted(self.part, np.arange(self.part[-1] + 1))

    @cached_property
    def cone(self) -> Cone:
        return replace(self.given_cone, nonneg=self.given_cone.nonneg + 1)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.cone)

    @cached_property
    def curved(self) -> np.ndarray:
        """The rows on the diagonals of the cones."""
        return self.blocks.diagonal & (np.arange(self.cone.size) >= self.blocks.linear)

    @property
    def balance(self) -> Balance | None:
        """The same program in a form that needs no solver, if it has one."""
        return _balance_of(self)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for systems that differ only in their ``sides``."""
        digest = hashlib.sha256(repr((self.given_cone, self.n, self.m)).encode())
        for matrix in (self.A, self.B):
            digest.update(matrix.data.tobytes() + np.append(matrix.indices, matrix.indptr).astype(np.int64).tobytes())
        digest.update(self.e.tobytes() + self.f.tobytes() + self.part.tobytes())
        return digest.hexdigest()

    @cached_property
    def sides(self) -> np.ndarray:
        """The right-hand sides with nothing failed, in the user's units."""
        return np.concatenate([self.c[: self.cost], [self.limit - self.constant], self.c[self.cost :]])

    @cached_property
    def rescaled(self) -> "System":
        """The same system, scaled by its threshold and not by limits that y = 0 meets, which may be big-M's."""
        return self if self.by_threshold else replace(self, by_threshold=True)

    @cached_property
    def _scaled(self) -> "_Scaled":
        rows = sparse.hstack([self.A, sparse.csr_array(self.c[:, None]), -self.B], format="csr")
        objective = sparse.csr_array(np.concatenate([self.e, [0], -self.f])[None])
        data = sparse.vstack([rows[: self.cost], objective, rows[self.cost :]], format="csr")
        rotation, n = self.blocks.rotation, self.n
        data = sparse.csr_array(sparse.diags_array(1 / abs(rotation).sum(axis=1)) @ (rotation @ data))
        limit = sparse.csr_array(([self.sides[self.cost]], ([self.cost], [n])), shape=data.shape)

        evidence = sparse.coo_array(data, copy=True)
        if self.by_threshold:
            loose = (evidence.row > self.cost) & (evidence.row < self.blocks.linear) & (self.sides[evidence.row] > 0)
            evidence.data[loose & (evidence.col >= n)] = 0
            evidence = sparse.coo_array(evidence + limit)
        scales, units = equilibrate(evidence, n, self.blocks.pivots)
        if self.focus is not None:
            scales, units = focused(data, self.focus, units, self.blocks.pivots)
        data = sparse.csr_array(sparse.diags_array(scales) @ (data + limit))
        return _Scaled(scales, units, sparse.csr_array(data[:, :n] @ sparse.diags_array(units)), data[:, n:])

    scales = property(lambda self: self._scaled.scales)
    units = property(lambda self: self._scaled.units)
    G = property(lambda self: self._scaled.G)
    R = property(lambda self: self._scaled.R)
    G_size = cached_property(lambda self: abs(self.G))
    _R_size = cached_property(lambda self: abs(self.R))
    _Gt = cached_property(lambda self: self.G.T.tocsr())
    _Gt_size = cached_property(lambda self: abs(self._Gt))
    _Rt = cached_property(lambda self: self.R.T.tocsr())
    _Rt_size = cached_property(lambda self: abs(self._Rt))
    dense_R = cached_property(lambda self: self.R.toarray())

    @cached_property
    def standard(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """G and R in the coordinates that solvers use."""
        return self.blocks.rotation @ self.G, self.blocks.rotation @ self.R

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that give each variable a fixed upper and lower limit (-1 if there is none), and those limits."""
        rows = np.arange(self.cost + 1, self.blocks.linear)
        rows = rows[(np.diff(self.G.indptr)[rows] == 1) & (np.diff(self.R[:, 1:].indptr)[rows] == 0)]
        first = self.G.indptr[rows]
        limits = np.full((2, self.n), -1)
        limits[(self.G.data[first] < 0).astype(int), self.G.indices[first]] = rows
        box, used = np.repeat([[np.inf], [-np.inf]], self.n, axis=1), limits[limits >= 0]
        box[limits >= 0] = self.R[:, [0]].toarray()[used, 0] / self.G.data[self.G.indptr[used]]
        clash = box[1] > box[0]  # kept as an ordinary row, so that a ray can use both
        limits[1, clash], box[1, clash] = -1, -np.inf
        return limits, box

    @cached_property
    def harm(self) -> np.ndarray:
        """For each part, 1 if its failure can only hurt, -1 if it can only help, and 0 if it may do either."""
        rows, blocks, shifts = self._moving
        hurts, helps = (
            (blocks.margins(blocks.rotation @ (sign * shifts)) >= 0).all(axis=0) if len(rows) else np.ones(self.m, bool)
            for sign in (-1, 1)
        )
        return np.where(hurts, 1, np.where(helps, -1, 0))

    @cached_property
    def kinds(self) -> np.ndarray:
        """A number for each part, shared by parts that shift the rows in the same way and so are interchangeable."""
        shifts = np.vstack([np.zeros(self.m), self._moving[2]])
        return np.unique(shifts, axis=1, return_inverse=True)[1].ravel()

    def objective(self, x: np.ndarray, y: np.ndarray) -> float:
        """e'y + f'x + constant, in the user's units."""
        scaled = (self.G @ y - self.R @ np.append(0.0, x))[self.cost]
        return float(scaled / self.scales[self.cost] + self.constant)

    def plainly_too_costly(self, x: np.ndarray, y: np.ndarray) -> bool:
        """Whether y is so far over the threshold that polishing it would be wasted."""
        cost, limit = (self.G @ y)[self.cost], (self.R @ np.append(1.0, x))[self.cost]
        return bool(cost > limit + 1e-6 * (1 + abs(limit)))

    def solution(self, x: np.ndarray, y: np.ndarray, *, within_threshold: bool = True) -> np.ndarray | None:
        """A point near the solver's ``y`` that passes the check at x, if there is one."""
        if not np.isfinite(y).all():
            return None
        for noise, rounds in (*_TIDYINGS, (np.inf, 0)):
            trial = np.where(np.abs(y) > noise, y, 0.0)
            for _ in range(rounds):
                trial = self._polished(x, trial, within_threshold)
            if self._feasible(x, trial, within_threshold):
                return trial
        return None

    def slack(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's slack, and the size of its terms."""
        sides = self.R @ np.append(1.0, x)
        return sides - self.G @ y, self.G_size @ np.abs(y) + np.abs(sides)

    def _sides_error(self, x: np.ndarray) -> np.ndarray:
        """The rounding in R(1, x). A limit M(1 - x) is exactly 0 after the failure, however large M is."""
        point = np.append(1.0, x)
        return ROUNDING * (self._R_size @ np.abs(point)) * (self.R @ point != 0)

    @cached_property
    def _demand(self) -> float:
        """The most that a scenario asks of y: how far y = 0 can be from meeting a block."""
        margins = self.blocks.margins(self.standard[1].toarray())
        return float(np.max(-margins[:, 0] - np.minimum(margins[:, 1:], 0).sum(axis=1), initial=0))

    def allowance(self, sizes: np.ndarray) -> np.ndarray:
        """How far each row may fall short, for each column of sizes of its terms.

        Huge terms that cancel, such as flow round a loop, earn no more than a millionth of the demand, and pay for
        their own rounding. A big-M can distort one scaling, so the demand is measured in both.
        """
        demand = np.minimum(self._demand, self.rescaled._demand * self.scales / self.rescaled.scales)
        return np.minimum(self.tolerance * sizes, (1e-6 * demand - 2.0**-52 * sizes.T).T)

    def _feasible(self, x: np.ndarray, y: np.ndarray, within_threshold: bool) -> bool:
        slack, sizes = self.slack(x, y)
        allowed = self._sides_error(x) + (self.allowance(sizes) if within_threshold else self.tolerance * sizes)
        slack = np.where(self.blocks.diagonal, slack + allowed, np.where(np.abs(slack) <= allowed, 0, slack))
        if not within_threshold:
            slack[self.cost] = 0
        if not self.polyhedral:
            slack = self.blocks.rotation @ (slack * self.blocks.balance(np.abs(slack)))
        return bool((self.blocks.margins(slack) >= 0).all())

    def _polished(self, x: np.ndarray, y: np.ndarray, within_threshold: bool) -> np.ndarray:
        slack, sizes = self.slack(x, y)
        tight = (slack <= self.tolerance * sizes + self._sides_error(x))[: self.blocks.linear]
        tight[: self.cost] = True
        tight[self.cost] &= within_threshold
        rows = np.flatnonzero(tight)
        return least_change(self.G[rows], y, slack[rows])

    def cut(self, x: np.ndarray, w: np.ndarray) -> np.ndarray | None:
        """From a solver's multipliers, a row a with a'(1, x) > 0 here, and only at scenarios in the event."""
        point = np.append(1.0, x)
        for trial, error in self._duals(w):
            # The margin keeps a scenario that is feasible with nothing to spare out of the residual's reach.
            sizes = self._Rt_size @ np.abs(trial)
            row = -(self._Rt @ trial) - (10 * error + 2 * ROUNDING) * sizes
            if row @ point > 0:
                return row / np.abs(row).max()
            # A big-M swamps the half-space. The proof still holds while the parts in its rows stay as they are.
            if self._breaks(x, trial, error) and np.all((x == 0) | (x == 1) | (sizes[1:] == 0)):
                row = (sizes > 0)[1:] * (2.0 * x - 1)
                return np.append(0.5 - row @ x, row)
        return None

    def refutes(self, x: np.ndarray, w: np.ndarray) -> bool:
        """Whether the multipliers prove that there is no solution at this real x."""
        return any(self._breaks(x, *dual) for dual in self._duals(w))

    def floors(self, x: np.ndarray, w: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """From the multipliers of an optimum, rows that are nowhere above CP, each with its rounding at x."""
        for trial, _ in self._duals(w):
            if (weight := trial[self.cost] * self.scales[self.cost]) > 0:
                trial[self.cost] = 0
                noise = np.abs(trial) @ (self.tolerance * np.abs(self.R @ np.append(1.0, x)) + self._sides_error(x))
                yield np.append(self.constant, self.f) - self._Rt @ trial / weight, float(noise / weight)

    def _breaks(self, x: np.ndarray, w: np.ndarray, error: float) -> bool:
        sides = self.R @ np.append(1.0, x)
        return bool(-w @ sides > np.abs(w) @ ((10 * error + ROUNDING) * np.abs(sides) + 2 * self._sides_error(x)))

    def _duals(self, w: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Points of K* near a solver's multipliers that meet G'w = 0 to the tolerance, each with its relative error."""
        if np.isfinite(w).all() and w.any():
            w = self.blocks.rotation @ w / np.abs(w).max()
            for noise, rounds in _TIDYINGS:
                trial, error = self._cleaned(np.where(np.abs(w) > noise, w, 0.0))
                for _ in range(rounds):
                    if error > 10 * ROUNDING:
                        trial, error = self._cleaned(least_change(self._Gt, trial, -(self._Gt @ trial)))
                if error <= self.tolerance:
                    yield trial, error

    def _cleaned(self, w: np.ndarray) -> tuple[np.ndarray, float]:
        """``w`` in K*, with the variables' limits taking up what they can of G'w, and the relative size of the rest."""
        w, limits = self.blocks.into_dual(w), self.limits[0]
        w[limits[limits >= 0]] = 0
        residual = self._Gt @ w
        rows = limits[(residual > 0).astype(int), np.arange(self.n)]
        rows[np.abs(residual) <= ROUNDING * (self._Gt_size @ np.abs(w))] = -1
        w[rows[rows >= 0]] = np.abs(residual[rows >= 0] / self.G.data[self.G.indptr[rows[rows >= 0]]])
        return w, float(np.max(np.abs(self._Gt @ w) / np.maximum(self._Gt_size @ np.abs(w), 1e-300)))

    @cached_property
    def _moving(self) -> tuple[np.ndarray, Blocks, np.ndarray]:
        """The rows of the blocks that x shifts, their cone, and the shifts."""
        cone, blocks = self.cone, self.blocks
        moved = np.bincount(blocks.of_row, np.diff(self.R[:, 1:].indptr)) > 0
        zero, nonneg, soc, psd = np.split(moved, np.cumsum([cone.zero, cone.nonneg, len(cone.soc)]))
        part = Cone(zero.sum(), nonneg.sum(), tuple(np.array(cone.soc)[soc]), tuple(np.array(cone.psd)[psd]))
        rows = np.flatnonzero(moved[blocks.of_row])
        return rows, Blocks(part), self.R[rows][:, 1:].toarray()

    def trusted(self, response: np.ndarray) -> np.ndarray:
        """The response, without the columns so large that their rounding would count."""
        return response * (self.allowance(self.G_size @ np.abs(response)) >= 0).all(axis=0)

    def safe_rows(self, x: np.ndarray, y: np.ndarray, response: np.ndarray | None = None) -> np.ndarray:
        """Rows a such that z is safe if every a'(1, z) >= 0, given a ``solution`` y at x.

        At z the policy is y + response (z - x), or y itself. Its margins there are at least those at x plus those of
        each flip.
        """
        (slack, sizes), loads = self.slack(x, y), self.G_size @ np.abs(y)
        if response is None:
            rows, blocks, shifts = self._moving
            slack, sizes, terms = slack[rows], sizes[rows], np.c_[loads[rows], self.dense_R[rows]]
        else:
            response = self.trusted(response)
            blocks, shifts, moves = self.blocks, self.dense_R[:, 1:], self.G_size @ np.abs(response)
            noise, terms = ROUNDING * (np.abs(shifts) + moves), np.c_[loads, self.dense_R, moves]
            shifts = shifts - self.G @ response
            shifts[np.abs(shifts) <= noise] = 0
        signs, linear = 1 - 2.0 * x, blocks.linear
        columns = np.column_stack([slack, shifts * signs])
        if not blocks.cone.polyhedral:
            columns[linear:] *= blocks.balance(sizes)[linear:, None]
            columns = blocks.rotation @ columns
        margins = blocks.margins(columns)
        if not blocks.cone.polyhedral:
            margins[linear:] -= ROUNDING * np.add.reduceat(np.abs(columns), blocks.starts[linear:])
        margins[:, 0] = np.maximum(margins[:, 0], 0)
        margins[:linear, 1:] += rounding(shifts[:linear], terms[:linear])
        # A huge gain would swamp the other terms when the row is summed.
        most = 1e3 * np.append(sizes[:linear], np.ones(len(margins) - linear))
        margins[:, 1:] = limited(margins[:, :1], np.minimum(margins[:, 1:], most[:, None]))
        return np.column_stack([margins[:, 0] + margins[:, 1:] @ x, margins[:, 1:] * signs])

    @cached_property
    def worst(self) -> np.ndarray:
        """Each column's value in the state of its part that is worse than all others; NaN if there is no such state."""
        worst = np.where(self.harm == 0, np.nan, self.harm > 0)
        _, blocks, shifts = self._moving
        for start, end in zip(self.starts, [*self.starts[1:], self.m], strict=True):
            if end - start > 1:
                states = np.eye(end - start + 1)[1:]
                worst[start:end] = np.nan
                for state in states.T:
                    gains = shifts[:, start:end] @ (states - state[:, None])
                    if not len(gains) or (blocks.margins(blocks.rotation @ gains) >= 0).all():
                        worst[start:end] = state
        return worst

    @cached_property
    def eased(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables that are best left at a limit, like the t of |f| <= t <= limit, and those limits as rows.

        A basis may leave one at f instead, and then holds only until f changes its sign.
        """
        G, inequality = self._Gt, np.arange(self.cone.size) > self.cost
        found = {}
        for sign in (1, -1):
            barring = (sign * G > 0).astype(float)
            rows = (barring @ np.arange(self.cone.size)).astype(int)
            for j in np.flatnonzero((barring.sum(axis=1) == 1) & (self._Gt_size @ ~inequality == 0)):
                if self.G.indptr[rows[j] + 1] - self.G.indptr[rows[j]] == 1:
                    found[j] = self.dense_R[rows[j]] / self.G.data[self.G.indptr[rows[j]]]
        return np.array(list(found), int), np.reshape(list(found.values()), (-1, self.m + 1))


@lru_cache(16)  # and not kept in each system, for it is dense and a mixture may have thousands of them
def _balance_of(system: System) -> Balance | None:
    cost = np.concatenate([system.e, [system.constant], system.f])
    return find_balance(system.A, system.B, system.c, cost, system.given_cone, system.starts)


def limited(room: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """A huge loss would swamp the other terms when its row is summed. It need only outweigh the room and all gains."""
    return np.maximum(flips, -2 * (room + np.maximum(flips, 0).sum(axis=1, keepdims=True)) - TINY)
