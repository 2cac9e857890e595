"""The engine for a network: the box search, and two methods for the questions at which boxes are bad."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from workbench import effort
from workbench.clock import Deadline, start_thread, wait_for
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT
from workbench.search.engine import Reason
from workbench.search.findings import Findings
from workbench.search.network.certificates import NetworkCertificates, restore
from workbench.search.network.connectivity import Connectivity, Pass, only_connectivity
from workbench.search.network.cuts import count_cuts, node_cuts
from workbench.search.network.decide import decide
from workbench.search.network.parts import parts_of
from workbench.search.network.scenarios import fresh_classifier
from workbench.search.network.waves import BoxSearch, compile_kernels
from workbench.search.remainder import Remainder

HEAD_START = 1.0  # nominal seconds for the frontier method alone. Then the boxes get as much work as it does.
CATCHING_UP = 0.5  # nominal seconds of box search for a caller who needs the overloaded boxes after all
UNPROTECTED = 10  # times the work so far, at most, for boxes of which half the mass is in the event
WIDE = 10  # cuts are counted if the upper bound is still so many times the lower
PATIENCE = 10  # after so many times the work that counting them takes
SHRINKING = 0.8 ** np.arange(1, 21)  # factors on the capacities, in the search for the tightest cut
CUT_STEPS = 20  # of Frank-Wolfe for each; if they miss the cut, the next factor makes it plainer


class NetworkSearch(BoxSearch):
    restore = staticmethod(restore)
    classifier = staticmethod(fresh_classifier)

    @staticmethod
    def compile(network: Network, sampling: bool) -> None:
        if sampling or not only_connectivity(network, parts_of(network)):
            compile_kernels(sampling)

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
        self.may_count = budget is None  # neither method can keep to a budget

    @cached_property
    def connectivity(self) -> Connectivity | None:
        applies = self.budget is None and only_connectivity(self.network, self.parts)
        return Connectivity(self.network, self.parts, self.deadline) if applies else None

    def step(self) -> Reason | None:
        if self.last_pass and not self.last_pass.findings.undecided:
            return Reason.PRECISION
        method = self.connectivity
        if method and (states := method.states_after(self.last_pass)) and 2 * method.work < HEAD_START + self.work:
            before = method.work
            with suppress(TimeoutError):
                self.last_pass = done = method.run(states, self.table.proven_with.shape[1])
                self.lower, self.upper = max(self.lower, done.lower), min(self.upper, done.upper)
            self.work += method.work - before
            return None
        if not self._await_kernels():
            return None
        reason = super().step()
        cost = effort.COUNTED_LINK * 2 * len(self.parts.unit)
        if self.may_count and self.upper > WIDE * self.lower and self.work > PATIENCE * cost and not reason:
            self.may_count, self.work = False, self.work + cost
            lower, examples = count_cuts(self.parts, np.concatenate([node_cuts(self.network), *self._tightest_cut()]))
            self.lower, self.examples = max(self.lower, lower), self.examples | examples
        return reason

    def _await_kernels(self) -> bool:
        """Compile, off the clock, if boxes are needed after all. Returns False if the run is stopped meanwhile."""
        if compile_kernels.cache_info().currsize:
            return True
        with self.deadline.paused():
            compiled = start_thread(lambda: compile_kernels(False))
            wait_for(compiled, give_up=lambda: self.deadline.stop[0])
        return not self.deadline.stop[0]

    def _tightest_cut(self) -> list[np.ndarray]:
        """The first that holds as all capacities shrink alike."""
        decider, load = self.decider, self.table.load[0].copy()
        for factor in SHRINKING:
            decider.room.limit[:] = decider.room.comfort[:] = self.parts.intact * factor
            if decide(decider.tools, decider.memory, load, CUT_STEPS) == CUT:
                return [decider.cut[None]]
        return []

    def _leading_pass(self) -> Pass | None:
        """The frontier method's last pass, if it left less undecided than the boxes have."""
        undecided = self.table.tally["undecided"][: max(self.count, 1)].sum()
        return self.last_pass if self.last_pass and self.last_pass.findings.undecided <= undecided else None

    @property
    def method(self) -> str:
        return "frontier method" if self._leading_pass() else "box search"

    def findings(self) -> Findings:
        return leading.findings if (leading := self._leading_pass()) else super().findings()

    @property
    def certificates(self) -> NetworkCertificates:
        return replace(super().certificates, last_pass=self.last_pass)

    def _catch_up(self, work: float) -> None:
        """The frontier method leaves no boxes, so search for some."""
        goal = self.work + work
        while self.last_pass and self.deadline.remaining and self._await_kernels():
            tally = self.table.tally[: max(self.count, 1)]
            close = tally["undecided"].sum() <= self.epsilon * tally["proven"].sum()
            if close or (tally["boxes"].any() and self.work >= goal) or super().step():
                break

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        self._catch_up(0.0)
        own = super().remainder(with_proven)
        if not with_proven or (own and own.undecided <= 2 * self.upper):
            return own
        # What a policy proves safe is no box, so it would be drawn too, and swamp the event. Search again without one.
        known = self.certificates.portable()
        plain = BoxSearch(
            self.network, epsilon=self.epsilon, budget=self.budget, deadline=self.deadline, certificates=known
        )
        work = max(self.work, self.table.tally["cost"][: self.count].sum())  # a resumed search has done none yet
        plain.protecting, allowed = False, UNPROTECTED * work + CATCHING_UP * bool(self.last_pass)
        try:
            while self.deadline.remaining and self._await_kernels() and not plain.step():
                if plain.boxes and (plain.upper <= 2 * self.upper or plain.work > allowed):
                    break
            return plain.remainder(with_proven=True)
        finally:
            plain.close()

    def overloads(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        self._catch_up(CATCHING_UP)
        return super().overloads()
