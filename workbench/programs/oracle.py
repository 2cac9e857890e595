"""Decides scenarios of a program, and keeps each proof as a region that decides others."""

import math
from collections.abc import Iterator

import numpy as np

from workbench.clock import Clock
from workbench.programs.regions import EVENT, SAFE, UNDECIDED, Regions, look_up, stretch
from workbench.programs.solvers import Answer, InteriorPoint, Simplex
from workbench.programs.system import System

_ZOOMS = (1.0, 2.0**13, 2.0**-13, 2.0**26, 2.0**-26, 2.0**39)
_MAX_RESPONSE_ENTRIES = 500_000


class Oracle:
    """One thread's solvers, and the regions that they have proved."""

    def __init__(self, system: System, regions: Regions | None = None, clock: Clock | None = None) -> None:
        self.system = system
        self.regions = regions or Regions(system.m, system.fingerprint)
        self.clock = clock or Clock(math.inf)
        self.solves = 0
        self.work = 0.0
        self._solvers: dict[tuple[type, bool, float], Simplex | InteriorPoint] = {}
        self._zooms = list(_ZOOMS)
        # Two ways to widen a region cost a solve each, so they are tried only for as long as they keep paying.
        self._response_credit = 10.0 if system.cone.size * system.m <= _MAX_RESPONSE_ENTRIES else -math.inf
        self._stretch_credit = 50.0

    def label(self, points: np.ndarray) -> np.ndarray:
        """SAFE, EVENT or UNDECIDED for each row; for the first rows only if the clock runs out."""
        points = np.ascontiguousarray(points, np.uint8)
        labels, done = np.empty(len(points), np.int8), 0
        while done < len(points) and self.clock.remaining:
            stop = min(done + 4096, len(points))
            done = look_up(self.regions.store, points, labels, done, stop)
            if done < stop:
                self.learn(points[done], np.argsort(self.danger(), kind="stable"))
        self.work += done * (2e-7 + 1e-9 * self.regions.count)
        return labels[:done]

    def danger(self) -> np.ndarray:
        """How much each part weighs in the cuts found so far."""
        slopes = np.abs(self.regions.cuts[-500:, 1:])
        return (slopes / np.maximum(slopes.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)

    def learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """Adds a region that holds x, unless the clock runs out. It tries to cover flips of the parts in ``order``.

        A solution for a worse scenario also serves x and all that lies between, so the worst scenario that the known
        cuts allow is tried first. If that fails, it gives a new cut.
        """
        self.regions.make_room()
        worsening = order[self.system.harm[order] == 1 - 2.0 * x[order]]
        self._stretch_credit += 0.05
        for caution in (1.0, 0.7):
            if self._stretch_credit <= 0:
                break
            far = stretch(self.regions.cuts, x, worsening, caution)
            if (far == x).all():
                break
            self._decide(far, self._zooms[:1])
            if self.regions.label(x) >= 0:
                self._stretch_credit += 2
                return
            self._stretch_credit -= 1
        label = self._decide(x, self._zooms)
        if self.regions.label(x) < 0 and (label != UNDECIDED or self.clock.remaining):
            self.regions.add_point(label, x)

    def _decide(self, x: np.ndarray, zooms: list[float]) -> int:
        system = self.system
        # An optimum of a conic program lies on the boundary, where it is hard to check and tolerates no change.
        first = system.cone.polyhedral
        for zoom in list(zooms):
            for solver, answer in self._answers(x, (first, not first), zoom):
                within = answer.y is not None and (not solver.minimize or self._is_within(x, answer.y))
                if within and (y := system.solution(x, answer.y)) is not None:
                    self._keep_solution(solver, x, y)
                    return self._worked(zoom, SAFE)
                if answer.w is not None and (cut := system.cut(x, answer.w)) is not None:
                    self.regions.add(EVENT, self._deepest(solver, x, cut)[None])
                    return self._worked(zoom, EVENT)
        return UNDECIDED

    def _answers(
        self, x: np.ndarray, goals: tuple[bool, ...], zoom: float
    ) -> Iterator[tuple[Simplex | InteriorPoint, Answer]]:
        for kind in (Simplex, InteriorPoint) if self.system.cone.polyhedral else (InteriorPoint,):
            for minimize in goals:
                if not self.clock.remaining:
                    return
                if (kind, minimize, zoom) not in self._solvers:
                    self._solvers[kind, minimize, zoom] = kind(self.system, minimize, zoom)
                solver = self._solvers[kind, minimize, zoom]
                answer = solver.solve(x, self.clock.remaining)
                self.solves += 1
                self.work += answer.work
                yield solver, answer

    def _is_within(self, x: np.ndarray, y: np.ndarray) -> bool:
        """False if y is plainly too costly, which saves trying to polish it."""
        system = self.system
        cost, limit = (system.G @ y)[system.cost], (system.R @ np.append(1.0, x))[system.cost]
        return bool(cost <= limit + 1e-6 * (1 + abs(limit)))

    def _worked(self, zoom: float, label: int) -> int:
        self._zooms.insert(0, self._zooms.pop(self._zooms.index(zoom)))
        return label

    def _deepest(self, solver: Simplex | InteriorPoint, x: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """The cut from the optimal multipliers if there is one, since it reaches further than a central ray."""
        if not solver.minimize and not self.system.cone.polyhedral:
            for _, answer in self._answers(x, (True,), solver.zoom):
                if answer.w is not None and (deeper := self.system.cut(x, answer.w)) is not None:
                    return deeper
        return cut

    def _keep_solution(self, solver: Simplex | InteriorPoint, x: np.ndarray, y: np.ndarray) -> None:
        fixed = self.system.safe_rows(x, y)
        self.regions.add(SAFE, fixed)
        self._response_credit += 0.02
        if self._response_credit > 0:
            self.work += 1e-3
            moving = self.system.safe_rows(x, y, solver.response(x, y))
            gained = (_tolerated(moving, x) & ~_tolerated(fixed, x)).any()
            self._response_credit += 1 if gained else -1
            if gained:
                self.regions.add(SAFE, moving)

    def optimum(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """CP(x) at any real x, and a y that attains it if it is finite. A solution that passes the check is preferred."""
        unchecked: tuple[float, np.ndarray | None] | None = None
        for zoom in list(self._zooms):
            for _, answer in self._answers(x, (True,), zoom):
                if answer.status == "optimal" and answer.y is not None:
                    if (y := self.system.solution(x, answer.y, within_threshold=False)) is not None:
                        return self.system.objective(x, y), y
                    unchecked = unchecked or (self.system.objective(x, answer.y), answer.y)
                elif answer.status == "infeasible" and answer.w is not None:
                    if self.system.cut(x, answer.w) is not None:
                        return math.inf, None
                    unchecked = unchecked or (math.inf, None)
                elif answer.status == "unbounded" and not unchecked:
                    feasible = self._decide(x, [zoom]) != EVENT if np.isin(x, (0, 1)).all() else True
                    return -math.inf if feasible else math.inf, None
        if unchecked is None:
            raise ArithmeticError(f"the solvers failed at x = {x.tolist()}")
        return unchecked


def _tolerated(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The parts that can flip on their own without leaving the region."""
    return ((rows[:, 0] + rows[:, 1:] @ x)[:, None] + rows[:, 1:] * (1 - 2.0 * x) >= 0).all(axis=0)
