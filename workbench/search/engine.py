"""The base of every search. ``engines`` says which search serves which kind of problem.

An *engine* splits the scenarios into those proven to be in the event, those proven safe, and the rest. With *mass*
for the probability of a set of scenarios,

    proven mass <= Pr[event] <= proven mass + undecided mass.

Each ``step`` decides a little more. A new engine writes ``step``, ``findings``, ``remainder`` and ``classifier``, and
calls ``add_up`` whenever its masses change. All else here has a default.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from workbench.clock import Deadline
from workbench.errors import require_ordered
from workbench.problems import Problem, Record
from workbench.search.certificates import Certificates
from workbench.search.executors import cores
from workbench.search.findings import Findings, Scenario
from workbench.search.remainder import Classifier, CutClassifier, Remainder

T = TypeVar("T")

SLICES = 13  # findings go from 0 to 12 failures, if there is no budget
TASKS = 8  # that a step runs side by side, at most. It is fixed, because the digits depend on it.


class Reason(StrEnum):
    """Why no further step of a search can help. The values are what the user reads."""

    DECIDED = "every scenario is decided"
    BUDGET = "scenarios with more than {budget} failures are left out by the budget"
    MEMORY = "the memory limit for boxes was reached; estimate can go further"
    PRECISION = "nothing more can be decided in floating point"
    UNDERFLOW = "what is left is too unlikely for a float"
    NO_CERTIFICATE = "no certificate could decide some scenarios"
    NEVER_OVERLOADED = "no possible failures can overload the network"
    ALWAYS_OVERLOADED = "the network is overloaded or disconnected in every possible scenario"
    DISCONNECTED = "the network is disconnected with nothing failed: some demand has no path"
    OVERLOADED_INTACT = "the network is overloaded with nothing failed; load it with utilization= to scale the traffic"
    OVERLOADED_BY_SURE_FAILURES = "the network is overloaded with nothing failed but the parts that have p = 1"

    def words(self, budget: int | None) -> str:
        return self.value.format(budget=budget)


class Engine(ABC):
    """A search that can pause. Its bounds are rounded outward, never loosen, and are valid after every step."""

    method: str  # its name in a result
    has_cuts = False  # whether its proofs that a scenario is in the event are half-spaces; see ``search.cuts``
    counts_cuts = True  # and then whether it looks for more of them, to raise a lower bound that stays far too low
    boxes = 0
    solves = 0  # scenarios that no stored certificate decided
    lp_solves = 0  # those of them that went to an exact solver
    work = 0.0  # the effort so far in nominal seconds. It is counted, not timed, so that runs repeat.

    def __init__(
        self, problem: Any, *, epsilon: float, budget: int | None, deadline: Deadline, certificates: Any = None
    ) -> None:
        """``certificates`` fit the problem, and either answer this very question or are portable."""
        self.problem = problem
        self.epsilon = epsilon
        self.budget = budget
        self.deadline = deadline
        self.lower = 0.0
        self.upper = 1.0
        self._pool: ThreadPoolExecutor | None = None

    # What each engine writes.

    @abstractmethod
    def step(self) -> Reason | None:
        """Search for a moment, within the deadline. Returns a reason once no further step can help."""

    @abstractmethod
    def findings(self) -> Findings:
        """The detail behind the bounds."""

    @abstractmethod
    def remainder(self, with_proven: bool = False) -> Remainder | None:
        """What is left to sample, or None if the search cannot offer that yet.

        ``with_proven`` counts the boxes in the event as undecided, so that any scenario of the event can be drawn.
        """

    @staticmethod
    def classifier(problem: Any) -> Classifier:
        """Decides single scenarios of the problem, with no search behind it."""
        raise NotImplementedError

    # What an engine may replace.

    @staticmethod  # noqa: B027
    def compile(problem: Any, sampling: bool) -> None:
        """Compile or load every kernel that this problem may need. It is called before the time starts to count."""

    def cut_classifier(self) -> CutClassifier:
        """For an engine that ``has_cuts``, a classifier that gives them. It may be asked for after the first step."""
        raise NotImplementedError

    @property
    def certificates(self) -> Certificates:
        """What a later search can start from."""
        return Certificates()

    @staticmethod
    def restore(problem: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        """Undo ``Certificates.record``. The record comes from a file, so each array goes through ``saved_array``."""
        return Certificates()

    @property
    def nbytes(self) -> int:
        """The memory of the boxes that it keeps."""
        return 0

    def close(self) -> None:
        """Stop all threads."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    # What all engines share.

    def run(self, enough: Callable[[], object]) -> Reason | None:
        """Step until ``enough()`` is true, the deadline passes, or a step gives a reason to end."""
        reason = None
        while reason is None and not enough() and self.deadline.remaining:
            reason = self.step()
        return reason

    def within(self, epsilon: float) -> bool:
        """Whether the upper bound is at most 1 + epsilon times the lower."""
        return bool(self.upper <= (1 + epsilon) * self.lower)

    def add_up(self, proven: float, undecided: float, slack: float, underflow: float = 0.0) -> None:
        """Turn the masses of a partition into bounds, rounded outward.

        slack: a bound on the relative rounding error of the masses.
        underflow: a bound on what they can have lost below the range of floats.
        """
        self.tighten(proven * (1 - slack) - underflow, (proven + undecided) * (1 + slack) + underflow)

    def tighten(self, lower: float, upper: float) -> None:
        """Take in a pair of proven bounds."""
        require_ordered(lower, upper, f"the search of {self.problem.name}")
        self.lower = max(self.lower, float(lower))
        self.upper = min(self.upper, float(upper))
        require_ordered(self.lower, self.upper, f"the search of {self.problem.name}")

    def slice_count(self, most_failures: int) -> int:
        """How many rows ``Findings.slices`` has, if no scenario has more than this many failures."""
        return min(most_failures + 1, SLICES if self.budget is None else self.budget + 1)

    def in_parallel(self, task: Callable[[Any], T], arguments: Iterable[Any]) -> list[T]:
        """The task's result for each argument, in order. Kernels release the GIL, so threads use all cores."""
        arguments = list(arguments)
        if len(arguments) <= 1:
            return [task(argument) for argument in arguments]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(min(TASKS, cores()))
        return list(self._pool.map(task, arguments))


class Unsearched(Engine):
    """Stands in for an engine when Ctrl-C came before its kernels were compiled."""

    method = "no search"

    def step(self) -> Reason | None:
        return None

    def findings(self) -> Findings:
        problem: Problem = self.problem
        nothing = np.zeros(len(problem.part_names))
        return Findings(0.0, 1.0, nothing, np.array([[0.0, 1.0]]), (), nothing)

    def remainder(self, with_proven: bool = False) -> None:
        return None
