"""Decide many single scenarios of any kind of problem, with no search around them."""

import numpy as np

from workbench.clock import Deadline
from workbench.problems import Problem
from workbench.search.engines import engine_for
from workbench.search.remainder import Classifier
from workbench.verdicts import IN_EVENT, UNDECIDED

BATCH_SECONDS = 0.3  # batches are sized to take about this long, so that Ctrl-C gets through between them
MOST_GROWTH = 30  # of one batch over the last
LARGEST_BATCH = 4096  # after which the classifier takes in what it has learnt


def in_event(
    problem: Problem, scenarios: np.ndarray, deadline: Deadline, classifier: Classifier | None = None
) -> np.ndarray:
    """Whether each scenario, a row of failures by part, is in the event. It raises ``OutOfTime`` at the deadline.

    A network's scenario that is too near its threshold to call is a tie, and so is no overload. For any other problem,
    one that no certificate decides is an ``ArithmeticError``.

    classifier: the problem's, if the caller keeps one, so that what it learns serves the next call too.
    """
    classifier = classifier or engine_for(problem).classifier(problem)
    verdicts = np.empty(len(scenarios), np.int8)
    done = 0
    size = 1
    while done < len(scenarios):
        deadline.check()
        started = deadline.elapsed
        batch = classifier.classify(scenarios[done : done + size], deadline.remaining)
        classifier.learn(batch.learnt)
        verdicts[done : done + len(batch.verdicts)] = batch.verdicts
        done += len(batch.verdicts)
        growth = min(BATCH_SECONDS / (deadline.elapsed - started + 1e-6), MOST_GROWTH)
        size = min(1 + int(size * growth), LARGEST_BATCH)

    undecided = scenarios[verdicts == UNDECIDED]
    if len(undecided) and not problem.routings:
        deadline.check()
        raise ArithmeticError(f"no certificate decides the scenario in which parts {np.flatnonzero(undecided[0])} fail")
    return verdicts == IN_EVENT
