"""Draw scenarios and classify them in batches, on an executor. The batches do not depend on the executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future

import numpy as np

from workbench.clock import Deadline, wait_for
from workbench.search.executors import submit
from workbench.search.remainder import Classified, Classifier

BATCH_WORK = 0.2  # nominal seconds that a batch should take
LEAST_WORK = 2e-3  # below this, a batch is not worth sending
FEWEST_BATCHES = 4  # so that several cores have work, if each batch is worth sending
MOST_BATCHES = 256
MOST_BYTES = 128e6  # of all scenarios that are drawn at once


def classify_draws(
    draw: Callable[[int], np.ndarray],
    classifier: Classifier,
    size: int,
    cost: float,
    pool: Executor,
    deadline: Deadline,
) -> Iterator[tuple[np.ndarray, Classified]]:
    """Draw about ``size`` scenarios, and yield each batch of them with its verdicts, in the order of drawing.

    What is yielded is always an unbroken run of the draws, even if the deadline cuts it short: dropping those that are
    slow to classify would bias the sample. The classifier learns only at the end, so no batch depends on another.

    cost: the expected work of one scenario, in nominal seconds.
    """
    batches = _batch_count(size, cost)
    pending: list[tuple[np.ndarray, Future]] = []
    learnt = []
    try:
        while len(pending) < batches and deadline.remaining:
            scenarios = draw(size // batches)
            pending.append((scenarios, submit(pool, classifier.classify, scenarios, deadline.remaining)))
        for scenarios, future in pending:
            batch = _result_of(future, classifier, scenarios, deadline)
            if batch is None:
                return
            learnt.append(batch.learnt)
            yield scenarios[: len(batch.verdicts)], batch
            if len(batch.verdicts) < len(scenarios):
                deadline.expire()
                return
    finally:
        for _, future in pending:
            future.cancel()
    for certificates in learnt:
        classifier.learn(certificates)


def classify_rows(
    scenarios: np.ndarray, classifier: Classifier, cost: float, pool: Executor, deadline: Deadline
) -> Iterator[Classified]:
    """``classify_draws``, for scenarios that are drawn already."""
    if len(scenarios):
        batches = iter(np.array_split(scenarios, _batch_count(len(scenarios), cost)))
        for _, batch in classify_draws(lambda _: next(batches), classifier, len(scenarios), cost, pool, deadline):
            yield batch


def most_at_once(parts: int) -> int:
    """The most scenarios that one call of ``classify_draws`` should ask for."""
    return int(MOST_BYTES / max(parts, 64))


def _batch_count(size: int, cost: float) -> int:
    work = size * cost
    for_the_cores = min(work / LEAST_WORK, FEWEST_BATCHES)
    wanted = max(work / BATCH_WORK, for_the_cores, 1)
    return int(min(wanted, MOST_BATCHES, size))


def _result_of(future: Future, classifier: Classifier, scenarios: np.ndarray, deadline: Deadline) -> Classified | None:
    """None if the deadline passes first. A batch that its worker lost is done again here, where a real error shows."""
    done = wait_for(future, give_up=lambda: future.cancelled() or not deadline.remaining)
    if future.cancelled() or (done and future.exception()):
        return classifier.classify(scenarios, deadline.remaining)
    return future.result() if done else None
