"""Decides scenarios of a program, and keeps each proof as a region that decides others."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np

from workbench import effort
from workbench.clock import Deadline, OutOfTime, in_background
from workbench.programs.proofs import balance
from workbench.programs.proofs.beside_cut import BesideCut
from workbench.programs.proofs.certificates import compile_kernels
from workbench.programs.proofs.contest import Contest, Method
from workbench.programs.proofs.prover import Keep, Prover
from workbench.programs.proofs.regions import NO_REGION, Regions, as_scenarios, look_up
from workbench.programs.proofs.savings import Savings
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import Optimum, optimum
from workbench.programs.proofs.worsening import decide_by_worsening
from workbench.verdicts import SAFE

_BLOCK = 1024  # scenarios
_MOST_SAVED = 5  # tries


class Oracle:
    """Answers questions about the scenarios of one system, for one thread.

    regions: what is proved already. The oracle adds to it.
    p: the chance of each column. It guides the choice of certificates, which hold for any p.
    """

    def __init__(
        self,
        system: System,
        regions: Regions | None = None,
        deadline: Deadline | None = None,
        p: np.ndarray | None = None,
    ) -> None:
        self.system = system
        self.regions = regions or Regions(system.m)
        self.deadline = deadline or Deadline()
        self.solved = 0  # scenarios that went to a solver
        self._prover = Prover(system, self.regions, self.deadline)
        self._contest = Contest(self._prover, _methods(self._prover, p), np.ones(system.m) if p is None else p)

    @property
    def work(self) -> float:
        return self._prover.solvers.work

    def optimum(self, x: np.ndarray) -> Optimum:
        """The checked value at any real x, and a y that attains it if it is finite. See ``values``."""
        return optimum(self._prover.solvers, x)

    def learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """Add a region that holds x, unless the deadline passes. It tries to cover flips of the columns in order."""
        x = as_scenarios(x).copy()  # a solve that is left behind may outlive the caller's array
        self.regions.make_room()
        self._run(lambda: self._learn(x, order))

    def label(self, points: np.ndarray) -> np.ndarray:
        """Classify each row as SAFE, IN_EVENT or UNDECIDED. If the deadline passes, only the first rows are.

        Each cut that it finds is kept. Safe regions are built only while they decide enough of the other rows.
        """
        if not compile_kernels.cache_info().currsize:  # no search has come before, as in a new worker process
            with self.deadline.paused():
                compile_kernels()
        self._prover.solvers.start_intact = True
        points = as_scenarios(points)
        verdicts = np.full(len(points), NO_REGION, np.int8)
        self._run(lambda: self._label(points, verdicts))
        verdicts = verdicts.copy()  # a solve that is left behind may yet write one
        missing = np.flatnonzero(verdicts == NO_REGION)
        return verdicts[: missing[0]] if len(missing) else verdicts

    def _run(self, job: Callable[[], None]) -> None:
        """Run a job that solves, so that neither the deadline nor Ctrl-C has to wait for a long solve."""
        if self.system.large:
            with contextlib.suppress(OutOfTime):
                in_background(job, self.deadline)
        else:
            job()

    def _learn(self, x: np.ndarray, order: np.ndarray) -> None:
        if self._decide_by_balance(x):
            return
        self.solved += 1
        self._contest.decide(x, order)

    def _decide_by_balance(self, x: np.ndarray) -> bool:
        shortcut = balance.of(self.system)
        return shortcut is not None and shortcut.decide(self._prover, x)

    def _label(self, points: np.ndarray, verdicts: np.ndarray) -> None:
        """Write the verdicts, a block at a time. Each new region is tried at once on the rest of its block."""
        savings = Savings(self._prover, _MOST_SAVED)
        for start in range(0, len(points), _BLOCK):
            if not self.deadline.remaining:
                return
            self.regions.make_room()
            block = points[start : start + _BLOCK]
            found = verdicts[start : start + _BLOCK]
            self._look_up(block, found, first=0)
            missing = np.flatnonzero(found == NO_REGION)
            savings.add_share(len(missing))
            blocks_left = (len(points) - start) / len(block)
            for row in missing.tolist():
                if found[row] == NO_REGION and self.deadline.remaining:
                    self._label_first(block[row:], found[row:], savings, blocks_left)

    def _label_first(self, points: np.ndarray, verdicts: np.ndarray, savings: Savings, blocks_left: float) -> None:
        """Decide the first of these scenarios, and any other that its proof serves."""
        x = points[0]
        first_new = self.regions.count
        if savings.suffice():
            work_before = self.work
            least_dangerous_first = np.argsort(self.regions.danger, kind="stable")
            self._learn(x, least_dangerous_first)
            hits = self._look_up(points, verdicts, first_new) - (verdicts[0] == SAFE)
            savings.pay(self.work - work_before)
            savings.add_hits(1 + hits * blocks_left)  # as many are likely in each later block
            return

        if self._decide_by_balance(x):
            self._look_up(points, verdicts, first_new)
            return
        self.solved += 1
        verdict = self._prover.decide(x, Keep.NOTHING, persist=True)
        if not self.deadline.remaining:
            return
        if verdict != SAFE or self.regions.count > first_new:
            self._look_up(points, verdicts, first_new)
        if verdict != SAFE and verdicts[0] == NO_REGION:  # it is undecided, or rounding left it out of its own cut
            self.regions.add_point(verdict, x)
        verdicts[0] = verdict

    def _look_up(self, points: np.ndarray, verdicts: np.ndarray, first: int) -> int:
        """Fill in verdicts from the regions from number ``first`` on. Returns how many more are safe."""
        store = self.regions.store.since(first)
        passes_before = int(store.passes[0])
        safe = look_up(store, points, verdicts)
        self._prover.spend(effort.BATCH + effort.STEP * (int(store.passes[0]) - passes_before))
        return safe


def _methods(prover: Prover, p: np.ndarray | None) -> list[Method]:
    """The ways to decide a scenario of this system. Those that can reach furthest come first."""
    methods = []
    if prover.affords_responses and prover.system.polyhedral and p is not None:
        methods.append(Method(BesideCut(prover, p).decide))
    if prover.affords_responses:
        methods.append(Method(lambda x, _: prover.keep_region_of(x, Keep.RESPONDING)))
    methods.append(Method(functools.partial(decide_by_worsening, prover)))
    return methods
