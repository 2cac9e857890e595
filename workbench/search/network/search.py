"""The engine for a network: the box search, with the frontier method beside it where that applies."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from workbench.clock import Deadline, OutOfTime, start_thread, wait_for
from workbench.networks.model import Network
from workbench.problems import Record
from workbench.search.cuts.counted import CountedCuts, compile_counting
from workbench.search.engine import Reason
from workbench.search.findings import Findings, Scenario
from workbench.search.network.certificates import NetworkCertificates, restore
from workbench.search.network.classifier import fresh_classifier
from workbench.search.network.frontier import FrontierMethod, Pass, only_connectivity
from workbench.search.network.replay import Overloads
from workbench.search.network.waves import BoxSearch
from workbench.search.remainder import Classifier, CutClassifier, Remainder

HEAD_START = 1.0  # nominal seconds for the frontier method alone. Then the boxes get as much work as it does.
CATCHING_UP = 0.5  # nominal seconds of box search for a caller who needs the overloaded boxes after all
UNPROTECTED = 10  # times the work so far, at most, for boxes of which half the mass is in the event


@functools.cache
def compile_kernels(sampling: bool) -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    link = Network(("a", "b"), np.array([[0, 1]]), np.ones((1, 2)), np.ones(1), np.full(1, 0.1), np.eye(2)[::-1] / 2)
    search = BoxSearch(link, epsilon=0.0, budget=None, deadline=Deadline())
    while not search.boxes:
        search.step()
    if sampling:
        remainder = search.remainder(with_proven=True)
        assert remainder is not None
        remainder.classifier.classify(remainder.draw(1, np.random.default_rng(0)), math.inf)
    search.close()
    compile_counting()


class NetworkSearch(BoxSearch):
    has_cuts = True

    def __init__(
        self,
        network: Network,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: NetworkCertificates | None = None,
    ) -> None:
        super().__init__(network, epsilon=epsilon, budget=budget, deadline=deadline, certificates=certificates)
        self.last_pass: Pass | None = certificates.last_pass if certificates else None
        self.counted = CountedCuts(self)
        self._name_method()

    @staticmethod
    def compile(problem: Network, sampling: bool) -> None:
        if sampling or not only_connectivity(problem):
            compile_kernels(sampling)

    @staticmethod
    def classifier(problem: Network) -> Classifier:
        return fresh_classifier(problem)

    @staticmethod
    def restore(problem: Network, record: Record, scenarios: tuple[Scenario, ...]) -> NetworkCertificates:
        return restore(problem, record, scenarios)

    @functools.cached_property
    def frontier(self) -> FrontierMethod | None:
        if self.budget is None and only_connectivity(self.network):  # the method cannot keep to a budget
            return FrontierMethod(self.network, self.deadline)
        return None

    def step(self) -> Reason | None:
        if self.last_pass and not self.last_pass.findings.undecided:
            return Reason.PRECISION
        reason = None
        if not self._take_pass() and self._await_kernels():
            reason = super().step()
            if not reason:
                self._count_cuts()
        self._name_method()
        return reason

    def _take_pass(self) -> bool:
        """Make a pass of the frontier method, if it is that method's turn. Returns whether it was."""
        frontier = self.frontier
        if frontier is None or 2 * frontier.work >= HEAD_START + self.work:
            return False
        patterns = frontier.patterns_after(self.last_pass)
        if patterns is None:
            return False
        work_before = frontier.work
        with contextlib.suppress(OutOfTime):
            self.last_pass = frontier.run(patterns, self.slices)
            self.tighten(self.last_pass.lower, self.last_pass.upper)
        self.work += frontier.work - work_before
        return True

    def _await_kernels(self) -> bool:
        """Compile, off the clock, if boxes are needed after all. Returns False if the run is stopped meanwhile."""
        if compile_kernels.cache_info().currsize:
            return True
        with self.deadline.paused():
            compiled = start_thread(lambda: compile_kernels(False))
            wait_for(compiled, give_up=lambda: self.deadline.stop[0])
        return not self.deadline.stop[0]

    def _count_cuts(self) -> None:
        """If the count beats the boxes, its likely scenarios are the ones to list."""
        likely = self.counted.likely
        self.counted.catch_up()
        if self.counted.likely is not likely and self.accounts["proven"].sum() < self.lower / 2:
            for scenario in self.counted.likely:
                self.try_as_example(scenario.astype(np.int8))

    def cut_classifier(self) -> CutClassifier:
        self._catch_up(0.0)
        classifier = self.informed_classifier()
        classifier.gives_cuts = True
        return classifier

    def _leading_pass(self) -> Pass | None:
        """The frontier method's last pass, if it left less undecided than the boxes have."""
        if self.last_pass and self.last_pass.findings.undecided <= self.accounts["undecided"].sum():
            return self.last_pass
        return None

    def _name_method(self) -> None:
        self.method = "frontier method" if self._leading_pass() else "box search"

    def findings(self) -> Findings:
        leading = self._leading_pass()
        return leading.findings if leading else super().findings()

    @property
    def certificates(self) -> NetworkCertificates:
        return replace(super().certificates, last_pass=self.last_pass)

    def _catch_up(self, work: float) -> None:
        """The frontier method leaves no boxes, so search for some, with this much work."""
        goal = self.work + work
        while self.last_pass and self.deadline.remaining and self._await_kernels():
            is_close = self.accounts["undecided"].sum() <= self.epsilon * self.accounts["proven"].sum()
            has_had_enough = self.accounts["boxes"].any() and self.work >= goal
            if is_close or has_had_enough or super().step():
                break

    def overloads(self) -> Overloads:
        self._catch_up(CATCHING_UP)
        return super().overloads()

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        self._catch_up(0.0)
        remainder = super().remainder(with_proven)
        if not with_proven or (remainder and remainder.undecided <= 2 * self.upper):
            return remainder
        return self._remainder_without_policy()

    def _remainder_without_policy(self) -> Remainder | None:
        """What a policy proves safe is no box, so it would be drawn too, and swamp the event. Search without one."""
        known = self.certificates.portable()
        plain = BoxSearch(
            self.network, epsilon=self.epsilon, budget=self.budget, deadline=self.deadline, certificates=known
        )
        plain.protecting = False
        allowed = UNPROTECTED * max(self.work, self.accounts["cost"].sum())  # a resumed search has done no work yet
        if self.last_pass:
            allowed += CATCHING_UP
        try:
            if self._await_kernels():
                plain.run(lambda: plain.boxes and (plain.upper <= 2 * self.upper or plain.work > allowed))
            return plain.remainder(with_proven=True)
        finally:
            plain.close()
