"""Decides one scenario with a solver, and keeps the checked proof as a region."""

from functools import cached_property

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.programs.proofs.affine import at, flip_signs
from workbench.programs.proofs.multipliers import checked_cut
from workbench.programs.proofs.regions import Regions
from workbench.programs.proofs.solutions import (
    checked_solution,
    plainly_too_costly,
    responding_safe_rows,
    safe_rows,
    solution_as_given,
)
from workbench.programs.proofs.solvers import Answer, Scaling, Simplex, Solver, Solvers
from workbench.programs.proofs.system import System
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

_MAX_RESPONSE_ENTRIES = 500_000  # rows times columns, which a response holds densely

# A response is tried while there is *credit*. One that reaches further earns one more try, and any other uses one up.
_FIRST_CREDIT = 5.0
_MOST_CREDIT = 10.0
_INTEREST = 0.01  # so one that never pays is still tried once in a hundred times


class Prover:
    """One thread's solvers, and the regions that they have proved.

    Once the deadline has passed it keeps nothing more, because the caller may have left and be reading the regions.
    """

    def __init__(self, system: System, regions: Regions, deadline: Deadline) -> None:
        self.system = system
        self.regions = regions
        self.deadline = deadline
        self.solvers = Solvers(system, deadline)
        small_enough = len(system.c) * system.m <= _MAX_RESPONSE_ENTRIES
        self.affords_responses = small_enough and (system.polyhedral or not system.large)
        self._credit = _FIRST_CREDIT
        self._check_work = effort.check(system.n + len(system.c), system.A.nnz + system.B.nnz)
        self.response_work = effort.response(len(system.c) * system.m)

    @property
    def plain_work(self) -> float:
        """What it takes to decide one scenario and keep nothing."""
        return self.solvers.mean_work + self._check_work

    @property
    def region_work(self) -> float:
        """About how much more it takes to make that proof reach as far as it can."""
        if self.affords_responses:
            return self.response_work
        return self.plain_work + self._fixed_work

    @cached_property
    def _fixed_work(self) -> float:
        system = self.system
        single = len(system.single_shifts.rows) if system.polyhedral else 0
        return effort.safe_region((len(system.shifted.rows) - single) * system.m + single)

    @property
    def responses_pay(self) -> bool:
        """Whether solutions that respond to x have lately reached further than fixed ones."""
        return self.affords_responses and self._credit > 1

    def spend(self, work: float) -> None:
        self.solvers.work += work

    def decide(self, x: np.ndarray, *, persist: bool, keep_safe: bool = True) -> int:
        """The verdict on x.

        persist: whether to try every scaling, or only the one that worked last.
        keep_safe: whether to turn a solution into regions, which is costly. A cut is always kept.
        """
        scalings = self.solvers.scalings[:] if persist else self.solvers.scalings[:1]
        for scaling in scalings:
            for kind in self.solvers.kinds:
                attempt = self._by_simplex if kind is Simplex else self._by_interior_point
                verdict = attempt(x, kind, scaling, keep_safe)
                if verdict != UNDECIDED:
                    self.solvers.prefer(scaling)
                    return verdict
        return UNDECIDED

    def _by_simplex(self, x: np.ndarray, kind: type, scaling: Scaling, keep_safe: bool) -> int:
        """An optimum comes first, because it leaves the most cost to spare, and its multipliers reach furthest."""
        for minimize in (True, False):
            solved = self.solvers.solve(x, kind, scaling, minimize=minimize)
            if solved is None:
                break
            solver, answer = solved
            if self._keep_solution(solver, x, answer, keep_safe):
                return SAFE
            if self.keep_cut(solver, x, answer):
                return IN_EVENT
        return UNDECIDED

    def _by_interior_point(self, x: np.ndarray, kind: type, scaling: Scaling, keep_safe: bool) -> int:
        """A central point comes first, because a conic optimum is hard to check and tolerates no change.

        For cuts it is the other way round: optimal multipliers reach further than a central ray.
        """
        answers = []
        for minimize in (False, True):
            solved = self.solvers.solve(x, kind, scaling, minimize=minimize)
            if solved is None:
                return UNDECIDED
            solver, answer = solved
            if self._keep_solution(solver, x, answer, keep_safe):
                return SAFE
            answers.append(answer)
        for answer in reversed(answers):
            if self.keep_cut(solver, x, answer):
                return IN_EVENT
        return UNDECIDED

    def keep_cut(self, solver: Solver, x: np.ndarray, answer: Answer) -> bool:
        """Whether the answer's multipliers prove that x is in the event. If so, their cut is kept."""
        if answer.w is None:
            return False
        self.spend(effort.CUT * self._check_work)
        cut = None
        if isinstance(solver, Simplex):
            cut = checked_cut(solver.system, x, solver.refined_multipliers(answer.w))
        if cut is None:
            cut = checked_cut(solver.system, x, answer.w)
        if cut is None:
            return False
        if self.deadline.remaining:
            self.regions.add_cut(cut)
        return True

    def keep_safe(self, rows: np.ndarray, adjoining: np.ndarray | None = None) -> None:
        if self.deadline.remaining:
            self.regions.add_safe(rows, adjoining)

    def _keep_solution(self, solver: Solver, x: np.ndarray, answer: Answer, keep_safe: bool) -> bool:
        """Whether the answer's solution proves x safe. If so, the regions that it serves are kept."""
        system = solver.system
        if answer.y is None or (solver.minimize and plainly_too_costly(system, x, answer.y)):
            return False
        y = self._checked(solver, x, answer.y)
        if y is None:
            return False
        if not keep_safe:
            return True
        self.spend(self._fixed_work)
        fixed = safe_rows(system, x, y)
        self.keep_safe(fixed)

        self._credit += _INTEREST
        if self.affords_responses and self._credit > 0:
            self.spend(self.response_work)
            responding = responding_safe_rows(system, x, y, solver.response(x, y))
            reaches_further = _single_flips(responding, x) > _single_flips(fixed, x)
            self._credit = min(self._credit + (1 if reaches_further else -1), _MOST_CREDIT)
            if reaches_further:
                self.keep_safe(responding)
        return True

    def _checked(self, solver: Solver, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """A point near the solver's last y that passes the check, or None. The cheapest repairs come first."""
        self.spend(self._check_work)
        solution = solution_as_given(solver.system, x, y)
        if solution is None and isinstance(solver, Simplex):
            self.spend(effort.REFINEMENT * self._check_work)
            solution = solution_as_given(solver.system, x, solver.refined(y))
        if solution is None:
            self.spend(effort.TIDYING * self._check_work)
            solution = checked_solution(solver.system, x, y)
        return solution


def _single_flips(rows: np.ndarray, x: np.ndarray) -> int:
    """How many columns can flip on their own without leaving the safe region of these rows."""
    after_flip = at(rows, x)[:, None] + rows[:, 1:] * flip_signs(x)
    return int((after_flip >= 0).all(axis=0).sum())
