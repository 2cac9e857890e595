"""Decides one scenario with a solver, and keeps the checked proof as a region."""

from enum import Enum, auto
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


class Keep(Enum):
    """What is kept of a checked solution. Each costs more than the one before. A cut is always kept."""

    NOTHING = auto()
    FIXED = auto()  # the region in which that very solution serves
    RESPONDING = auto()  # and the region in which it does if it responds to x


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

    def spend(self, work: float) -> None:
        self.solvers.work += work

    def decide(self, x: np.ndarray, keep: Keep, *, persist: bool) -> int:
        """The verdict on x. With ``persist`` every scaling is tried, and otherwise only the one that worked last."""
        scalings = self.solvers.scalings[:] if persist else self.solvers.scalings[:1]
        for scaling in scalings:
            for kind in self.solvers.kinds:
                attempt = self._by_simplex if kind is Simplex else self._by_interior_point
                verdict = attempt(x, kind, scaling, keep)
                if verdict != UNDECIDED:
                    self.solvers.prefer(scaling)
                    return verdict
        return UNDECIDED

    def keep_region_of(self, x: np.ndarray, keep: Keep) -> int:
        """Decide x, and see to it that a region holds it, unless the deadline passes."""
        first_new = self.regions.count
        verdict = self.decide(x, keep, persist=True)
        if verdict == UNDECIDED:
            first_new = 0  # so that it hides no earlier proof
        if self.deadline.remaining and not self.regions.holds(x, first_new):
            self.regions.add_point(verdict, x)  # it is undecided, or rounding left it out of its own region
        return verdict

    def _by_simplex(self, x: np.ndarray, kind: type, scaling: Scaling, keep: Keep) -> int:
        """An optimum comes first, because it leaves the most cost to spare, and its multipliers reach furthest."""
        for minimize in (True, False):
            solved = self.solvers.solve(x, kind, scaling, minimize=minimize)
            if solved is None:
                break
            solver, answer = solved
            if self._keep_solution(solver, x, answer, keep):
                return SAFE
            if self.keep_cut(solver, x, answer):
                return IN_EVENT
        return UNDECIDED

    def _by_interior_point(self, x: np.ndarray, kind: type, scaling: Scaling, keep: Keep) -> int:
        """A central point comes first, because a conic optimum is hard to check and tolerates no change.

        For cuts it is the other way round: optimal multipliers reach further than a central ray.
        """
        answers = []
        for minimize in (False, True):
            solved = self.solvers.solve(x, kind, scaling, minimize=minimize)
            if solved is None:
                return UNDECIDED
            solver, answer = solved
            if self._keep_solution(solver, x, answer, keep):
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

    def _keep_solution(self, solver: Solver, x: np.ndarray, answer: Answer, keep: Keep) -> bool:
        """Whether the answer's solution proves x safe. If so, the regions that it serves are kept."""
        system = solver.system
        if answer.y is None or (solver.minimize and plainly_too_costly(system, x, answer.y)):
            return False
        y = self._checked(solver, x, answer.y)
        if y is None:
            return False
        if keep is Keep.NOTHING:
            return True
        self.spend(self._fixed_work)
        fixed = safe_rows(system, x, y)
        self.keep_safe(fixed)

        if keep is Keep.RESPONDING:
            self.spend(self.response_work)
            responding = responding_safe_rows(system, x, y, solver.response(x, y))
            if _single_flips(responding, x) > _single_flips(fixed, x):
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
