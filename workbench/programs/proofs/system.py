"""The event as a system with no solution, and the checks that turn a solver's output into a certificate.

With the objective as one more inequality, x is safe just when some y puts R(1, x) - Gy in K. So

* a policy y(x) proves safe every x at which that slack is in K, and
* a w in K* with G'w = 0 proves every x with w'R(1, x) < 0 to be in the event.

Floats cannot meet an equation exactly. Each one must hold to ``tolerance``, relative to the sizes of its own terms: a
certificate is then exact for data that differ from the user's by that much, entry by entry, in whatever units.
"""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from workbench.programs.cones import Blocks, Cone
from workbench.programs.proofs.numerics import equilibrate, least_change

ROUNDING = 4e-15
# Ways to tidy a solver's output, cheapest first: the size below which entries are zeros, and rounds of polishing.
_TIDYINGS = ((1e-10, 0), (1e-13, 0), (0.0, 0), (1e-7, 0), (1e-4, 0), (1e-10, 2), (1e-7, 2), (1e-4, 2))


def rounding(sides: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The benefit of the doubt in rounding, which lets a tie pass. A big-M must not hide one of its row's ``terms``."""
    smallest = np.abs(terms).min(axis=1, where=terms != 0, initial=np.inf, keepdims=True)
    return ROUNDING * np.abs(sides) * np.where(1e3 * smallest < np.abs(sides), -1, 1)


class System:
    """G and R are the user's data, rotated and scaled by powers of two. The user's y is ``units * y``."""

    def __init__(
        self, A: Any, B: Any, c: np.ndarray, e: np.ndarray, f: np.ndarray, constant: float, cone: Cone, limit: float
    ) -> None:
        self.cone = Cone(cone.zero, cone.nonneg + 1, cone.soc, cone.psd)
        self.blocks = Blocks(self.cone)
        self.cost = cone.zero  # the objective's row
        self.tolerance = 1e-12 if cone.polyhedral else 1e-9
        self.n, self.m = A.shape[1], B.shape[1]

        rows = sparse.hstack([A, sparse.csr_array(c[:, None]), -B], format="csr")
        objective = sparse.csr_array(np.concatenate([e, [0], -f])[None])
        data = sparse.vstack([rows[: self.cost], objective, rows[self.cost :]], format="csr")
        rotation = self.blocks.rotation
        data = sparse.diags_array(1 / abs(rotation).sum(axis=1)) @ (rotation @ data)
        self.constant = constant
        self._data = sparse.csr_array(data)
        self._limit = sparse.csr_array(([limit - constant], ([self.cost], [self.n])), shape=data.shape)
        self._scale(self._data)

    def _scale(self, evidence: sparse.csr_array) -> None:
        self.scales, self.units = equilibrate(sparse.coo_array(evidence), self.n, self.blocks.pivots)
        data = sparse.csr_array(sparse.diags_array(self.scales) @ (self._data + self._limit))
        self.G = sparse.csr_array(data[:, : self.n] @ sparse.diags_array(self.units))
        self.R = data[:, self.n :]
        self._G_size, self._R_size = abs(self.G), abs(self.R)
        self._Gt, self._Gt_size = self.G.T.tocsr(), self._G_size.T.tocsr()

    @cached_property
    def rescaled(self) -> "System":
        """The same system, scaled by its threshold and not by limits that y = 0 meets, which may be big-M's."""
        twin = object.__new__(System)
        vars(twin).update({name: value for name, value in vars(self).items() if not hasattr(System, name)})
        entries, rows = sparse.coo_array(self._data, copy=True), np.arange(self.cone.size)
        loose = (rows > self.cost) & (rows < self.blocks.linear) & (self._data[:, [self.n]].toarray()[:, 0] > 0)
        entries.data[loose[entries.row] & (entries.col >= self.n)] = 0
        twin._scale(entries + self._limit)
        vars(twin)["rescaled"] = twin
        return twin

    @cached_property
    def fingerprint(self) -> str:
        """Equal for systems that can share certificates."""
        arrays = [part for matrix in (self.G, self.R) for part in (matrix.data, matrix.indices, matrix.indptr)]
        return hashlib.sha256(repr((self.cone, self.n, self.m)).encode() + b"".join(map(bytes, arrays))).hexdigest()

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

    def _slack(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's slack, and the size of its terms."""
        sides = self.R @ np.append(1.0, x)
        return sides - self.G @ y, self._G_size @ np.abs(y) + np.abs(sides)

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
        slack, sizes = self._slack(x, y)
        allowed = self._sides_error(x) + (self.allowance(sizes) if within_threshold else self.tolerance * sizes)
        slack = np.where(self.blocks.diagonal, slack + allowed, np.where(np.abs(slack) <= allowed, 0, slack))
        if not within_threshold:
            slack[self.cost] = 0
        if not self.cone.polyhedral:
            slack = self.blocks.rotation @ (slack * self.blocks.balance(np.abs(slack)))
        return bool((self.blocks.margins(slack) >= 0).all())

    def _polished(self, x: np.ndarray, y: np.ndarray, within_threshold: bool) -> np.ndarray:
        slack, sizes = self._slack(x, y)
        tight = (slack <= self.tolerance * sizes + self._sides_error(x))[: self.blocks.linear]
        tight[: self.cost] = True
        tight[self.cost] &= within_threshold
        rows = np.flatnonzero(tight)
        return least_change(self.G[rows], y, slack[rows])

    def cut(self, x: np.ndarray, w: np.ndarray) -> np.ndarray | None:
        """From a solver's multipliers, a row a with a'(1, x) > 0 here, and only at scenarios in the event."""
        if not np.isfinite(w).all() or not w.any():
            return None
        w = self.blocks.rotation @ w / np.abs(w).max()
        point = np.append(1.0, x)
        for noise, rounds in _TIDYINGS:
            trial, error = self._cleaned(np.where(np.abs(w) > noise, w, 0.0))
            for _ in range(rounds):
                if error > 10 * ROUNDING:
                    trial, error = self._cleaned(least_change(self._Gt, trial, -(self._Gt @ trial)))
            if error <= self.tolerance:
                # The margin keeps a scenario that is feasible with nothing to spare out of the residual's reach.
                row = -(trial @ self.R) - (10 * error + 2 * ROUNDING) * (np.abs(trial) @ self._R_size)
                if row @ point > 0:
                    return row / np.abs(row).max()
                # A big-M swamps the half-space. The proof still holds while the parts in its rows stay as they are.
                sides = self.R @ point
                doubt = (10 * error + ROUNDING) * np.abs(sides) + 2 * self._sides_error(x)
                if -trial @ sides > np.abs(trial) @ doubt:
                    row = (np.abs(trial) @ self._R_size > 0)[1:] * (2.0 * x - 1)
                    return np.append(0.5 - row @ x, row)
        return None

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

    def safe_rows(self, x: np.ndarray, y: np.ndarray, response: np.ndarray | None = None) -> np.ndarray:
        """Rows a such that z is safe if every a'(1, z) >= 0, given a ``solution`` y at x.

        At z the policy is y + response (z - x), or y itself. Its margins there are at least those at x plus those of
        each flip.
        """
        (slack, sizes), loads = self._slack(x, y), self._G_size @ np.abs(y)
        if response is None:
            rows, blocks, shifts = self._moving
            slack, sizes, terms = slack[rows], sizes[rows], np.c_[loads[rows], self.R[rows].toarray()]
        else:
            response = response * (self.allowance(self._G_size @ np.abs(response)) >= 0).all(axis=0)
            blocks, shifts, moves = self.blocks, self.R[:, 1:].toarray(), self._G_size @ np.abs(response)
            noise, terms = ROUNDING * (np.abs(shifts) + moves), np.c_[loads, self.R.toarray(), moves]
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
        # A huge gain or loss would swamp the other terms when the row is summed. A loss need only outweigh the rest.
        most = 1e3 * np.append(sizes[:linear], np.ones(len(margins) - linear))
        margins[:, 1:] = np.minimum(margins[:, 1:], most[:, None])
        margins = np.maximum(margins, -2 * np.maximum(margins, 0).sum(axis=1, keepdims=True) - 2.0**-900)
        return np.column_stack([margins[:, 0] + margins[:, 1:] @ x, margins[:, 1:] * signs])
