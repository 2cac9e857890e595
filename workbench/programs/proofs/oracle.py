"""Decides scenarios of a program, and keeps each proof as a region that decides others."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from workbench import effort
from workbench.clock import Deadline, OutOfTime, in_background
from workbench.programs.proofs import borders
from workbench.programs.proofs.certificates import IN_EVENT, SAFE, UNDECIDED, Regions, look_up, stretch
from workbench.programs.proofs.numerics import ROUNDING, at, least
from workbench.programs.proofs.solvers import Answer, Scaling, Simplex, Solver, Solvers
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import optimum

_MAX_RESPONSE_ENTRIES = 500_000  # rows times parts, which a response holds densely
_MAX_PRICES = 400  # each is a row that every safe box must meet
_RECENT_CUTS = 200  # that a worse scenario is checked against
_CUTS_TRIED = 4  # in search of one that is tight
_LOOK_UPS = 4096  # between looks at the clock


class Credit:
    """For a method that costs about one more solve, and so is tried only while it keeps paying, or now and then."""

    def __init__(self, possible: bool, most: float) -> None:
        self.left, self.most = 5.0 if possible else -math.inf, most

    def allows(self) -> bool:
        self.left += 0.01
        return self.left > 0

    def record(self, paid: bool) -> None:
        self.left = min(self.left + (1 if paid else -1), self.most)


class Oracle:
    """One thread's solvers, and the regions that they have proved."""

    def __init__(
        self,
        system: System,
        regions: Regions | None = None,
        deadline: Deadline | None = None,
        p: np.ndarray | None = None,
    ) -> None:
        """``p`` is the chance of each column. It guides the choice of certificates, which hold for any."""
        self.system, self.p = system, np.zeros(system.m) if p is None else p
        self.regions = regions or Regions(system.m)
        self.deadline = deadline or Deadline()
        self.solvers = Solvers(system, self.deadline)
        self.solved = 0  # scenarios that went to a solver
        affordable = len(system.c) * system.m <= _MAX_RESPONSE_ENTRIES and (system.polyhedral or not system.large)
        self._responses = Credit(affordable, most=10)
        self._on_cuts = Credit(affordable and system.polyhedral and p is not None, most=50)

    @property
    def work(self) -> float:
        return self.solvers.work

    def label(self, points: np.ndarray) -> np.ndarray:
        """SAFE, IN_EVENT or UNDECIDED for each row; for the first rows only if the clock runs out."""
        points = np.ascontiguousarray(points, np.uint8)
        labels, done = np.empty(len(points), np.int8), 0
        while done < len(points) and self.deadline.remaining:
            stop = min(done + _LOOK_UPS, len(points))
            done = look_up(self.regions.store, points, labels, done, stop)
            if done < stop:
                self.learn(points[done], np.argsort(self.regions.danger, kind="stable"))
        self.solvers.work += done * (effort.LOOK_UP + effort.REGION * self.regions.count)
        return labels[:done]

    def optimum(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """CP(x) at any real x, and a y that attains it if it is finite. See ``values``."""
        return optimum(self.solvers, x)

    def learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """Adds a region that holds x, unless the clock runs out. It tries to cover flips of the parts in ``order``."""
        self.regions.make_room()
        if self.system.large:
            with contextlib.suppress(OutOfTime):
                in_background(lambda: self._learn(x.copy(), order), self.deadline)
        else:
            self._learn(x, order)

    def _learn(self, x: np.ndarray, order: np.ndarray) -> None:
        if not self._price(x):
            self.solved += 1
            if not self._solve_on_cut(x):
                self._solve_beyond(x, order)

    def _keep(self, label: int, rows: np.ndarray, border: np.ndarray | None = None) -> None:
        if self.deadline.remaining:  # if not, the caller may have left, and be reading the regions
            self.regions.add(label, rows, border)

    def _price(self, x: np.ndarray) -> bool:
        """Refines the prices of a balance until they decide x."""
        balance, regions = self.system.balance, self.regions
        if balance is None:
            return False
        prices, found = regions.prices if len(regions.prices) else balance.first_prices, None
        while (rows := balance.rows(prices, self.system.limit)) is not None:
            self.solvers.work += effort.PRICING
            found, doubted = (prices, *rows), at(rows[1], x) < 0
            if (at(rows[0], x) > 0).any() or not doubted.any():
                break
            prices = balance.finer(prices, doubted)
            if not len(found[0]) < len(prices) <= _MAX_PRICES:
                break
        if found is None or len(found[0]) == len(regions.prices) or not self.deadline.remaining:
            return False

        prices, cuts, safe = found
        new = np.append(~np.isin(prices, regions.prices), [not len(regions.prices)] * (len(cuts) - len(prices)))
        possible = least(-cuts, self.system.starts) < 0
        for cut in cuts[possible & new.astype(bool)]:
            regions.add(IN_EVENT, cut[None])
        border = None if balance.q.any() else _dominant(cuts[possible], self.system.starts)
        if regions.envelope >= 0:
            regions.retire(regions.envelope)
        regions.add(SAFE, safe if border is None else safe[:0], border)
        regions.prices, regions.envelope = prices, regions.count - 1
        return regions.label(x) >= 0

    def _solve_on_cut(self, x: np.ndarray) -> bool:
        """Worsens x until it meets a cut. If that cut is tight, the basis there proves safe much of its other side."""
        if not self._on_cuts.allows():
            return False
        if self.solved == 1 and not len(self.regions.cuts):
            for point in borders.likely_points(self.system, self.p):
                if any(self._keep_cut(solver.system, point, answer.w) for solver, answer in self._simplex(point)):
                    break
        tried = False
        for _ in range(_CUTS_TRIED):
            if self.regions.label(x) >= 0:
                break
            if (met := borders.first_cut_met(self.system, self.p, self.regions.cuts, x)) is None:
                break
            (cut, edge), tried = met, True
            if not any(self._cut_was_loose(x, cut, edge, *solved) for solved in self._simplex(edge)):
                break
        decided = self.regions.label(x) >= 0
        if tried:
            self._on_cuts.record(decided)
        return decided

    def _cut_was_loose(self, x: np.ndarray, cut: np.ndarray, edge: np.ndarray, solver: Solver, answer: Answer) -> bool:
        """Keeps the safe region beside the cut, or else a tighter cut."""
        if answer.y is not None and not solver.system.plainly_too_costly(edge, answer.y):
            self.solvers.work += effort.RESPONSE
            rows = borders.rows_beside(solver.system, x, cut, edge, answer.y, solver.response(edge, answer.y))
            if rows is not None and (at(rows, x) >= 0).all():
                self._keep(SAFE, rows, cut)
                return False
        return self._keep_cut(solver.system, edge, answer.w)

    def _simplex(self, point: np.ndarray) -> Iterator[tuple[Solver, Answer]]:
        return self.solvers.answers(point, Simplex, (True,), self.solvers.scalings[0])

    def _solve_beyond(self, x: np.ndarray, order: np.ndarray) -> None:
        """A solution for a worse scenario also serves x and all that lies between.

        So the worst scenario that still looks safe is tried first: one that breaks no known cut, and whose danger is
        within a reach learnt by trial.
        """
        system, regions = self.system, self.regions
        danger = regions.danger + 0.1 * regions.danger.mean() + 1e-9
        weights = system.harm * danger / danger.sum()
        lowest, far = np.minimum(weights, 0).sum(), x
        if self._responses.left <= 1:  # while responses pay, they reach further from x itself
            limits = np.vstack([np.append(-regions.reach - lowest, weights), regions.cuts[-_RECENT_CUTS:]])
            far = stretch(limits, x, order[system.harm[order] == 1 - 2.0 * x[order]], system.part)
            regions.reach = min(1.01 * regions.reach, 2.0)
        if (far != x).any():
            self._decide(far, 1)
            if regions.label(x) >= 0:
                return
        label = self._decide(x, len(self.solvers.scalings))
        if label == SAFE and (far != x).any():
            regions.reach = 0.95 * float(weights @ far - lowest)
        if regions.label(x) < 0 and self.deadline.remaining:
            regions.add_point(label, x)

    def _decide(self, x: np.ndarray, scalings: int) -> int:
        for scaling in self.solvers.scalings[:scalings]:
            for kind in self.solvers.kinds:
                if (label := self._attempt(x, kind, scaling)) != UNDECIDED:
                    self.solvers.prefer(scaling)
                    return label
        return UNDECIDED

    def _attempt(self, x: np.ndarray, kind: type, scaling: Scaling) -> int:
        # A conic optimum lies on the boundary, where it is hard to check and tolerates no change, so a central point is
        # sought first. For cuts it is the other way round: optimal multipliers reach further than a central ray.
        multipliers: list[np.ndarray] = []
        for solver, answer in self.solvers.answers(
            x, kind, (True, False) if kind is Simplex else (False, True), scaling
        ):
            system = solver.system
            hopeful = answer.y is not None and not (solver.minimize and system.plainly_too_costly(x, answer.y))
            if hopeful and (y := system.solution(x, np.asarray(answer.y))) is not None:
                self._keep_solution(solver, x, y)
                return SAFE
            multipliers += [] if answer.w is None else [answer.w]
            while multipliers and (solver.minimize or kind is Simplex):
                if self._keep_cut(system, x, multipliers.pop()):
                    return IN_EVENT
        return UNDECIDED

    def _keep_cut(self, system: System, x: np.ndarray, w: np.ndarray | None) -> bool:
        if w is None:
            return False
        self.solvers.work += effort.CUT
        if (cut := system.cut(x, w)) is not None:
            self._keep(IN_EVENT, cut[None])
        return cut is not None

    def _keep_solution(self, solver: Solver, x: np.ndarray, y: np.ndarray) -> None:
        fixed = solver.system.safe_rows(x, y)
        self._keep(SAFE, fixed)
        if self._responses.allows():
            self.solvers.work += effort.RESPONSE
            moving = solver.system.safe_rows(x, y, solver.response(x, y))
            gained = _tolerated(moving, x).sum() > _tolerated(fixed, x).sum()
            self._responses.record(gained)
            if gained:
                self._keep(SAFE, moving)


def _tolerated(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The parts that can flip on their own without leaving the region."""
    return (at(rows, x)[:, None] + rows[:, 1:] * (1 - 2.0 * x) >= 0).all(axis=0)


def _dominant(cuts: np.ndarray, starts: np.ndarray) -> np.ndarray | None:
    """The cut that holds wherever another does, because some multiple of it is at least as large."""
    if len(cuts) < 2:
        return cuts[0] if len(cuts) else None
    scaled = cuts / np.maximum(np.abs(cuts[:, 1:]).sum(axis=1, keepdims=True), 1e-300)
    best = np.argmax(scaled[:, 0])
    excess = scaled[best] - scaled + ROUNDING * np.abs(scaled)  # term by term, or a big-M would excuse any difference
    return cuts[best] if np.all(least(excess, starts) >= 0) else None
