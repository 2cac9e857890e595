"""Decides scenarios of a program, and keeps each proof as a region that decides others."""

import math
from collections.abc import Iterator

import numpy as np

from workbench.clock import Clock
from workbench.programs.proofs.certificates import EVENT, SAFE, UNDECIDED, Regions, look_up, stretch
from workbench.programs.proofs.solvers import Answer, InteriorPoint, Simplex
from workbench.programs.proofs.system import System

# Scalings to try until a certificate passes: whether to use the rescaled system, and the solver's zoom.
_SCALINGS = ((False, 1.0), (True, 2.0), *((other, 2.0**power) for power in (13, -13, 26) for other in (False, True)))
_MAX_RESPONSE_ENTRIES = 500_000

Scaling = tuple[bool, float]
Solver = Simplex | InteriorPoint


class Oracle:
    """One thread's solvers, and the regions that they have proved."""

    def __init__(self, system: System, regions: Regions | None = None, clock: Clock | None = None) -> None:
        self.system = system
        self.regions = regions or Regions(system.m, system.fingerprint)
        self.clock = clock or Clock(math.inf)
        self.work = 0.0
        self._solvers: dict[tuple[type, bool, Scaling], Solver] = {}
        self._scalings = list(_SCALINGS)
        # A solution that responds to x costs about one more solve, so it is tried only while it keeps paying.
        self._response_credit = 5.0 if system.cone.size * system.m <= _MAX_RESPONSE_ENTRIES else -math.inf

    def label(self, points: np.ndarray) -> np.ndarray:
        """SAFE, EVENT or UNDECIDED for each row; for the first rows only if the clock runs out."""
        points = np.ascontiguousarray(points, np.uint8)
        labels, done = np.empty(len(points), np.int8), 0
        while done < len(points) and self.clock.remaining:
            stop = min(done + 4096, len(points))
            done = look_up(self.regions.store, points, labels, done, stop)
            if done < stop:
                self.learn(points[done], np.argsort(self.regions.danger, kind="stable"))
        self.work += done * (2e-7 + 1e-9 * self.regions.count)
        return labels[:done]

    def learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """Adds a region that holds x, unless the clock runs out. It tries to cover flips of the parts in ``order``.

        A solution for a worse scenario also serves x and all that lies between. So the worst scenario that still looks
        safe is tried first: one that breaks no known cut, and whose danger is within a reach learnt by trial.
        """
        regions = self.regions
        regions.make_room()
        danger = regions.danger + 0.1 * regions.danger.mean() + 1e-9
        weights = self.system.harm * danger / danger.sum()
        least, far = np.minimum(weights, 0).sum(), x
        if self._response_credit <= 1:  # while responses pay, they reach further from x itself
            limits = np.vstack([np.append(-regions.reach - least, weights), regions.cuts[-200:]])
            far = stretch(limits, x, order[self.system.harm[order] == 1 - 2.0 * x[order]])
            regions.reach = min(1.01 * regions.reach, 2.0)
        if (far != x).any():
            self._decide(far, self._scalings[:1])
            if regions.label(x) >= 0:
                return
        label = self._decide(x, self._scalings)
        if label == SAFE and (far != x).any():
            regions.reach = 0.95 * float(weights @ far - least)
        if regions.label(x) < 0 and (label != UNDECIDED or self.clock.remaining):
            regions.add_point(label, x)

    def _decide(self, x: np.ndarray, scalings: list[Scaling]) -> int:
        for scaling in list(scalings):
            for kind in self._kinds():
                if (label := self._attempt(x, kind, scaling)) != UNDECIDED:
                    self._scalings.insert(0, self._scalings.pop(self._scalings.index(scaling)))
                    return label
        return UNDECIDED

    def _kinds(self) -> tuple[type, ...]:
        return (Simplex, InteriorPoint) if self.system.cone.polyhedral else (InteriorPoint,)

    def _attempt(self, x: np.ndarray, kind: type, scaling: Scaling) -> int:
        # A conic optimum lies on the boundary, where it is hard to check and tolerates no change, so a central point is
        # sought first. For cuts it is the other way round: optimal multipliers reach further than a central ray.
        multipliers: list[np.ndarray] = []
        for solver, answer in self._answers(x, kind, (True, False) if kind is Simplex else (False, True), scaling):
            system = solver.system
            hopeful = answer.y is not None and not (solver.minimize and system.plainly_too_costly(x, answer.y))
            if hopeful and (y := system.solution(x, np.asarray(answer.y))) is not None:
                self._keep_solution(solver, x, y)
                return SAFE
            multipliers += [] if answer.w is None else [answer.w]
            while multipliers and (solver.minimize or kind is Simplex):
                self.work += 1e-3
                if (cut := system.cut(x, multipliers.pop())) is not None:
                    self.regions.add(EVENT, cut[None])
                    return EVENT
        return UNDECIDED

    def _answers(
        self, x: np.ndarray, kind: type, goals: tuple[bool, ...], scaling: Scaling
    ) -> Iterator[tuple[Solver, Answer]]:
        for minimize in goals:
            if not self.clock.remaining:
                return
            if (kind, minimize, scaling) not in self._solvers:
                system = self.system.rescaled if scaling[0] else self.system
                self._solvers[kind, minimize, scaling] = kind(system, minimize, scaling[1])
                self.work += 2e-3
            solver = self._solvers[kind, minimize, scaling]
            answer = solver.solve(x, self.clock.remaining)
            self.work += answer.work
            yield solver, answer

    def _keep_solution(self, solver: Solver, x: np.ndarray, y: np.ndarray) -> None:
        fixed = solver.system.safe_rows(x, y)
        self.regions.add(SAFE, fixed)
        self._response_credit += 0.01
        if self._response_credit > 0:
            self.work += 2e-3
            moving = solver.system.safe_rows(x, y, solver.response(x, y))
            gained = _tolerated(moving, x).sum() > _tolerated(fixed, x).sum()
            self._response_credit = min(self._response_credit + (1 if gained else -1), 10)
            if gained:
                self.regions.add(SAFE, moving)

    def optimum(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """CP(x) at any real x, and a y that attains it if it is finite. An answer that passes a check is preferred."""
        unchecked: list[tuple[float, np.ndarray | None]] = []
        for scaling, kind in ((scaling, kind) for scaling in _SCALINGS for kind in self._kinds()):
            for solver, answer in self._answers(x, kind, (True,), scaling):
                system, units = solver.system, solver.system.units / self.system.units
                if answer.status == "optimal" and answer.y is not None:
                    if (y := system.solution(x, answer.y, within_threshold=False)) is not None:
                        return system.objective(x, y), units * y
                    unchecked.append((system.objective(x, answer.y), units * answer.y))
                elif answer.status == "infeasible" and answer.w is not None:
                    if system.cut(x, answer.w) is not None:
                        return math.inf, None
                    unchecked.append((math.inf, None))
                elif answer.status == "unbounded" and not unchecked:  # which holds only if it is feasible
                    status = next(self._answers(x, kind, (False,), scaling))[1].status
                    return math.inf if status == "infeasible" else -math.inf, None
        if not unchecked:
            raise ArithmeticError(f"the solvers failed at x = {x.tolist()}")
        return unchecked[0]


def _tolerated(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The parts that can flip on their own without leaving the region."""
    return ((rows[:, 0] + rows[:, 1:] @ x)[:, None] + rows[:, 1:] * (1 - 2.0 * x) >= 0).all(axis=0)
