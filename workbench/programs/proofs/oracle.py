"""Decides scenarios of a program, and keeps each proof as a region that decides others."""

import contextlib

import numpy as np

from workbench import effort
from workbench.clock import Deadline, OutOfTime, in_background
from workbench.programs.proofs import balance
from workbench.programs.proofs.beside_cut import BesideCut
from workbench.programs.proofs.certificates import compile_kernels
from workbench.programs.proofs.prover import Prover
from workbench.programs.proofs.regions import Regions, as_scenarios, look_up
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import Optimum, optimum
from workbench.programs.proofs.worsening import decide_by_worsening

_LOOK_UPS = 4096  # between looks at the deadline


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
        self._beside_cut = BesideCut(self._prover, p)

    @property
    def work(self) -> float:
        return self._prover.solvers.work

    def label(self, points: np.ndarray) -> np.ndarray:
        """Classify each row as SAFE, IN_EVENT or UNDECIDED. If the deadline passes, only the first rows are."""
        if not compile_kernels.cache_info().currsize:  # no search has come before, as in a new worker process
            with self.deadline.paused():
                compile_kernels()
        points = as_scenarios(points)
        verdicts = np.empty(len(points), np.int8)
        done = 0
        while done < len(points) and self.deadline.remaining:
            stop = min(done + _LOOK_UPS, len(points))
            done = look_up(self.regions.store, points, verdicts, done, stop)
            if done < stop:
                least_dangerous_first = np.argsort(self.regions.danger, kind="stable")
                self.learn(points[done], least_dangerous_first)
        self._prover.spend(done * (effort.LOOK_UP + effort.REGION * self.regions.count))
        return verdicts[:done]

    def optimum(self, x: np.ndarray) -> Optimum:
        """The checked value at any real x, and a y that attains it if it is finite. See ``values``."""
        return optimum(self._prover.solvers, x)

    def learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """Add a region that holds x, unless the deadline passes. It tries to cover flips of the columns in order."""
        x = as_scenarios(x).copy()  # a solve that is left behind may outlive the caller's array
        self.regions.make_room()
        if self.system.large:
            with contextlib.suppress(OutOfTime):
                in_background(lambda: self._learn(x, order), self.deadline)
        else:
            self._learn(x, order)

    def _learn(self, x: np.ndarray, order: np.ndarray) -> None:
        """The methods whose regions reach furthest come first. The last one always succeeds, and needs no other."""
        shortcut = balance.of(self.system)
        if shortcut is not None and shortcut.decide(self._prover, x):
            return
        self.solved += 1
        if not self._beside_cut.decide(x):
            decide_by_worsening(self._prover, x, order)
