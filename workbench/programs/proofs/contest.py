"""Which way of deciding a scenario serves a model best is found by trial, on the model's own scenarios.

One method is the *champion*, and decides every scenario. Now and then a *challenger* decides the same one again. Both
regions are then tried on some *neighbours* of the scenario, which have two more failures and break no known cut. Each
neighbour that a region misses will need a solve, whose region misses neighbours in its turn. So a method's *expense* is
its work times the square of the share that it misses. A challenger that has lately been less expensive takes over.

All of this is counted work, and none is time. No proof depends on it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.programs.proofs.affine import at
from workbench.programs.proofs.prover import Prover
from workbench.programs.proofs.regions import NO_REGION, Store, look_up
from workbench.verdicts import SAFE

_CHALLENGE_SHARE = 0.05  # of the champions' work, for each challenger
_NEIGHBOURS = 128
_FURTHER_FAILURES = 2
_RECENT_CUTS = 200  # that the neighbours are checked against
_WEIGHT_OF_LATEST = 0.2  # in a lead
_LARGEST_WIN = 3.0  # a logarithm, as a lead is
_WINNING_LEAD = 0.3


@dataclass
class Method:
    """A way to add a region that holds x, given the order in which it should cover flips."""

    decide: Callable[[np.ndarray, np.ndarray], object]
    challenge_work: float = 0.0
    lead: float = 0.0  # a running mean of the logarithm of the champion's expense over its own


class _Try(NamedTuple):
    work: float
    regions: Store  # those that it added
    verdict: int  # theirs on x, or NO_REGION


class Contest:
    """Decides scenarios by the best of some methods. The first is the first champion, and the last never fails.

    p: (columns,), the chance of each.
    """

    def __init__(self, prover: Prover, methods: list[Method], p: np.ndarray) -> None:
        self.prover = prover
        self.methods = methods
        self.champion = methods[0]
        self._p = p
        self._champion_work = 0.0
        self._rng = np.random.default_rng(0)

    def decide(self, x: np.ndarray, order: np.ndarray) -> None:
        """Add a region that holds x, unless the deadline passes."""
        defence = self._try(self.champion, x, order)
        self._champion_work += defence.work
        challenger = self._challenger(defence.verdict)
        if challenger is None:
            return
        challenge = self._try(challenger, x, order)
        challenger.challenge_work += challenge.work
        if SAFE in (defence.verdict, challenge.verdict):
            neighbours = self._neighbours(x)
            self._record(challenger, _log_expense(defence, neighbours) - _log_expense(challenge, neighbours))

    def _try(self, method: Method, x: np.ndarray, order: np.ndarray) -> _Try:
        prover = self.prover
        first_new = prover.regions.count
        work_before = prover.solvers.work
        method.decide(x, order)
        regions = prover.regions.store.since(first_new)
        return _Try(prover.solvers.work - work_before, regions, prover.regions.label(x, first_new))

    def _challenger(self, champions_verdict: int) -> Method | None:
        others = [method for method in self.methods if method is not self.champion]
        if not others or not self.prover.deadline.remaining:
            return None
        if champions_verdict == NO_REGION:
            return others[-1]
        least_tried = min(others, key=lambda method: method.challenge_work)
        is_due = least_tried.challenge_work <= _CHALLENGE_SHARE * self._champion_work
        return least_tried if is_due and champions_verdict == SAFE else None

    def _neighbours(self, x: np.ndarray) -> np.ndarray:
        """(neighbours, columns): x with more failures, drawn by their chances. There may be none."""
        part = self.prover.system.part
        has_failed = np.bincount(part, x) > 0
        chances = np.where(has_failed[part], 0.0, self._p)
        if not chances.any():
            return x[None][:0]
        failures = self._rng.choice(len(x), (_NEIGHBOURS, _FURTHER_FAILURES), p=chances / chances.sum())
        neighbours = np.tile(x, (_NEIGHBOURS, 1))
        np.put_along_axis(neighbours, failures, 1, axis=1)
        breaks_a_cut = (at(self.prover.regions.cuts[-_RECENT_CUTS:], neighbours) > 0).any(axis=1)
        return neighbours[~breaks_a_cut]

    def _record(self, challenger: Method, win: float) -> None:
        win = min(max(win, -_LARGEST_WIN), _LARGEST_WIN)
        challenger.lead += _WEIGHT_OF_LATEST * (win - challenger.lead)
        lead = challenger.lead
        if lead > _WINNING_LEAD:
            self.champion = challenger
            for method in self.methods:
                method.lead -= lead


def _log_expense(attempt: _Try, neighbours: np.ndarray) -> float:
    if attempt.verdict == NO_REGION:
        return math.inf
    held = look_up(attempt.regions, neighbours, np.full(len(neighbours), NO_REGION, np.int8))
    missed = (len(neighbours) - held + 1) / (len(neighbours) + 1)  # one more, so that it is never 0
    return math.log(attempt.work) + 2 * math.log(missed)
