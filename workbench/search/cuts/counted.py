"""Beside a search whose bounds stay far apart, look for cuts and count their union, for a better lower bound.

On a dense network or a long chain, the event takes so many failures at once that the boxes never get down to it.

The work goes in *turns*. Each scouts for about as long as all the turns before it, and then counts afresh. Their share
of the work starts small, so that a search which is about to close loses little.
"""

import weakref

import numpy as np

from workbench.search.cuts.halfspaces import chances, likely_scenario
from workbench.search.cuts.scout import SEARCHING, Scout
from workbench.search.cuts.union import Union
from workbench.search.engine import Engine
from workbench.search.executors import InThisThread
from workbench.search.findings import LISTED

FIRST_GAP = 30  # the first turn is taken only if the upper bound is still so many times the lower
LATER_GAP = 1.5
# These are in nominal seconds.
FIRST_WORK = 0.02  # of search before the first turn,
FIRST_WORK_PER_PART = 8e-4  # and more for each part
FULL_SHARE_AFTER = 1.0
FIRST_TURN = 0.01
LONGEST_STEP = 0.2

LEADING_SHARE = 1.0  # of the search's work, for as long as the count is the better bound and keeps growing
TRAILING_SHARE = 0.05  # and otherwise
GROWING = 1.05  # the factor by which a count must beat the one two turns before, for that
COUNTING_SHARE = 0.3  # of a turn; the rest goes to the scout


class CountedCuts:
    def __init__(self, engine: Engine) -> None:
        self.engine = weakref.proxy(engine)  # which owns this object, and must be freed as soon as it is dropped
        self.work = 0.0
        self.likely: list[np.ndarray] = []  # as states, a proven scenario of each of the cuts that matter most
        self._counts = [0.0, 0.0]  # the lower bound after each turn
        self._scout: Scout | None = None
        self._union: Union | None = None
        self._turn_work = FIRST_TURN
        self._scout_until = 0.0

    def catch_up(self) -> None:
        """Take the steps that are due. They tighten the engine's lower bound, and add to its work."""
        while self._is_due() and self.engine.deadline.remaining:
            work = self._step()
            self.work += work
            self.engine.work += work

    def _is_due(self) -> bool:
        engine = self.engine
        if not engine.counts_cuts or engine.budget is not None:  # a count cannot keep to a budget
            return False
        searching = engine.work - self.work
        if self._scout is None:
            patience = FIRST_WORK + FIRST_WORK_PER_PART * len(engine.problem.part_names)
            return searching > patience and engine.upper > FIRST_GAP * engine.lower
        if self._union is not None and self._union.work == 0:  # what was scouted is counted at once
            return True
        is_leading = self._counts[-1] >= max(engine.lower, GROWING * self._counts[-3:][0])
        share = LEADING_SHARE if is_leading or self._union else TRAILING_SHARE
        share *= min(searching / FULL_SHARE_AFTER, 1.0)
        return engine.upper > LATER_GAP * engine.lower and self.work < share * searching

    def _step(self) -> float:
        """Scout or count for a moment. Returns the work that it took."""
        if self._union is not None:
            return self._count(self._union)
        before = self._scout.work if self._scout else 0.0
        if self._scout is None:
            engine = self.engine
            rng = np.random.default_rng(0)  # it only steers the search for cuts
            self._scout = Scout(engine.problem._law, engine.cut_classifier(), rng, InThisThread(), engine.deadline)
        scout = self._scout
        scout.learn(scout.explore(min(self._turn_work / 4, LONGEST_STEP), SEARCHING))
        if scout.work >= self._scout_until:
            self._begin_count(scout)
        return scout.work - before

    def _begin_count(self, scout: Scout) -> None:
        library = scout.library
        self._union = Union(library)
        cuts = library.cuts.take(np.argsort(-library.importance, kind="stable")[:LISTED])
        likely = [likely_scenario(library.law, *cut) for cut in zip(*cuts, strict=True)]
        self.likely = [scenario for scenario in likely if library.holding(scenario[None]).any()]
        self._turn_work = max(self.work, FIRST_TURN)
        self._scout_until = scout.work + (1 - COUNTING_SHARE) * self._turn_work

    def _count(self, union: Union) -> float:
        before = union.work
        allowed = COUNTING_SHARE * self._turn_work
        is_complete = union.refine(min(before + LONGEST_STEP, allowed), self.engine.deadline)
        self.engine.tighten(union.lower, 1.0)
        if is_complete or union.work >= allowed:
            self._counts.append(max(union.lower, self._counts[-1]))
            self._union = None
        return union.work - before


def compile_counting() -> None:
    """Compile the convolution, or load it from disk."""
    chances(np.full((1, 2), 0.5), np.zeros(1, np.int64), np.ones((1, 1, 2)), np.zeros(1), np.arange(1))
