"""The box search of a network: visit the most rewarding regions in *waves*, on all cores.

A wave is chosen from counted work, never from the time, and its tasks see nothing of each other. So the bounds after
each wave are the same on any number of cores.
"""

import math
from queue import Empty, SimpleQueue

import numpy as np

from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, FITS, OPEN
from workbench.networks.routing.graph import prepare
from workbench.search.engine import TASKS, Engine, Reason
from workbench.search.findings import Findings, Scenario
from workbench.search.network import explain, replay
from workbench.search.network.certificates import NetworkCertificates
from workbench.search.network.classifier import NetworkClassifier
from workbench.search.network.decide import Decider
from workbench.search.network.explain import Example, Examples
from workbench.search.network.parts import chance_of, parts_of, possible, rounding_slack
from workbench.search.network.policy import no_paths
from workbench.search.network.regions import whole_space
from workbench.search.network.report import Keep
from workbench.search.network.store import contents, empty_store, extend
from workbench.search.network.tasks import Order, Outcome, Worker
from workbench.search.remainder import Remainder

# The work of a wave, in nominal seconds.
SMALLEST_WAVE = 2e-3  # outweighs the time in Python
LARGEST_WAVE = 1.0  # so that new certificates and the progress are passed on
WAVE_SHARE = 0.2  # of all the work so far
SMALLEST_TASK = 4e-3  # a smaller one is not worth a thread
SURPLUS = 1.2  # times the gain that should close the gap, since some of it stays undecided
LEAST_SHARE = 0.25  # of a wave, even if less should close the gap

REGION_BYTES = 200e6
FEWEST_REGIONS = 64


class BoxSearch(Engine):
    method = "box search"
    protecting = True  # whether visits use a protection policy

    def __init__(
        self,
        network: Network,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: NetworkCertificates | None = None,
    ) -> None:
        super().__init__(network, epsilon=epsilon, budget=budget, deadline=deadline)
        self.network = network
        self.parts = parts_of(network)
        self.most_failures = int(min(network.part_sizes.sum(), math.inf if budget is None else budget))
        self.slices = self.slice_count(self.most_failures)
        self.graph, self.shortcuts = prepare(network.ends, network.demand)
        self.known = empty_store(self.parts.intact)
        self.decider = self._new_decider()
        self.paths = no_paths(self.graph)  # of the latest policy
        self.examples = Examples(network, certificates.examples if certificates else ())
        self.ties: set[bytes] = set()  # scenarios that the LP could not decide
        self.idle_workers: SimpleQueue[Worker] = SimpleQueue()

        # If the first step finds that all scenarios have one verdict, these say why.
        self.unanimous: Reason | None = None
        self.cut = np.zeros(len(self.parts.unit))

        self.regions = whole_space(*possible(network), len(self.parts.unit), self.slices)  # with rows to spare
        self.count = 0  # of regions; none until the first step has found a routing
        self.most_regions = max(FEWEST_REGIONS, int(REGION_BYTES / self.regions.nbytes))
        if certificates is not None:
            extend(self.known, certificates.carried_to(network))
            if certificates.regions is not None:
                self.regions = certificates.regions.take(slice(None))
                self.count = len(self.regions.account)

    def _new_decider(self) -> Decider:
        return Decider(self.graph, self.shortcuts, self.parts, self.known, self.deadline)

    @property
    def accounts(self) -> np.ndarray:
        """One for each region. Before the first step, the whole space is undecided."""
        return self.regions.account[: max(self.count, 1)]

    def step(self) -> Reason | None:
        if self.unanimous:
            return self.unanimous
        if self.count == 0:
            self.unanimous = self._begin()
        elif not self._stalled():
            self._wave()
        return self.unanimous or self._stalled()

    def _begin(self) -> Reason | None:
        """Find the first routing. If all scenarios have one verdict, there is nothing to search, and it says why."""
        lo, hi = possible(self.network)
        if not self.network.demand.any():
            self.tighten(0.0, 0.0)
            return Reason.NEVER_OVERLOADED
        load = self.decider.first_routing()
        if load is None:
            self._always_overloaded(lo, self.decider.cut_off())
            return Reason.DISCONNECTED
        if self._decide_fully(lo, load) == CUT:
            self._always_overloaded(lo, self.decider.cut)
            return Reason.OVERLOADED_BY_SURE_FAILURES if lo.any() else Reason.OVERLOADED_INTACT
        self.regions.load[0] = load
        something_survives = (hi < self.parts.size).any()
        if something_survives and self._decide_fully(hi, load.copy()) == FITS:
            self.tighten(0.0, 0.0)
            return Reason.NEVER_OVERLOADED
        self.count = 1
        return None

    def _always_overloaded(self, best_scenario: np.ndarray, cut: np.ndarray) -> None:
        self.cut = cut
        self.examples.add([Example(best_scenario, chance_of(self.parts, best_scenario), cut)])
        self.tighten(1.0, 1.0)

    def try_as_example(self, scenario: np.ndarray) -> None:
        if self._decide_fully(scenario, self.regions.load[0].copy()) == CUT:
            self.examples.add([Example(scenario, chance_of(self.parts, scenario), self.decider.cut)])

    def _decide_fully(self, scenario: np.ndarray, load: np.ndarray) -> int:
        """Decide one scenario on this thread, and keep its certificate for the visits."""
        self.decider.forget()
        verdict = self.decider.decide_fully(scenario, load)
        extend(self.known, contents(self.decider.memory.learnt))
        self.solves += self.decider.solves
        self.lp_solves += self.decider.lp_solves
        self.work += self.decider.work
        return verdict

    def _stalled(self) -> Reason | None:
        beyond_budget = self.accounts["beyond"].sum()
        within_budget = self.accounts["undecided"].sum() - beyond_budget
        can_gain = self.accounts["gain"].sum() > 0
        # At an epsilon of 0, rounding could make ``within_budget`` 0 too soon.
        is_close = self.epsilon > 0 and within_budget <= self.epsilon * self.lower
        budget_keeps_it_open = beyond_budget > self.epsilon * (self.lower + within_budget)
        if budget_keeps_it_open and (is_close or not can_gain):
            return Reason.BUDGET
        return None if can_gain else Reason.PRECISION

    def _wave(self) -> None:
        outcomes = self.visit(self._most_rewarding())
        for outcome in outcomes:
            self.take_in(outcome)
        self.add_up(float(self.accounts["proven"].sum()), float(self.accounts["undecided"].sum()), self.slack)
        for outcome in outcomes:
            for scenario in outcome.report.requests[: outcome.report.request_count[0]]:
                if scenario.tobytes() in self.ties:
                    continue
                if self._decide_fully(scenario, self.regions.load[0].copy()) == OPEN:
                    self.ties.add(scenario.tobytes())

    def _most_rewarding(self) -> np.ndarray:
        """The regions of the next wave: those whose next visit opens the most mass for its work."""
        gain = self.accounts["gain"]
        cost = self.accounts["cost"]
        reward = gain / (cost + 1e-9)
        ranked = np.argsort(-reward, kind="stable")[: np.count_nonzero(reward)]
        work = min(SMALLEST_WAVE + WAVE_SHARE * self.work, LARGEST_WAVE)
        fewest, most = np.searchsorted(np.cumsum(cost[ranked]), [LEAST_SHARE * work, work])
        # Near the end, take only as many as should close the gap.
        excess = self.upper - (1 + self.epsilon) * self.lower
        enough = np.searchsorted(np.cumsum(gain[ranked]), SURPLUS * excess)
        chosen = ranked[: 1 + np.clip(enough, fewest, most)]
        # A file of the first format did not say which links saturate, and a visit finds that out.
        unsaid = np.flatnonzero(np.isnan(self.regions.saturating[: self.count, 0]))
        if len(unsaid):
            return np.concatenate([chosen, np.setdiff1d(unsaid, chosen)])
        return chosen

    def visit(self, rows: np.ndarray, keep: Keep | None = None) -> list[Outcome]:
        """Visit these regions, dealt into tasks with the costliest first. It changes nothing in the search.

        With ``keep``, each repeats its last visit instead, and this time keeps boxes.
        """
        cost = self.accounts["cost"][rows]
        rows = rows[np.argsort(-cost, kind="stable")]
        tasks = min(TASKS, len(rows), 2 ** int(math.log2(1 + cost.sum() / SMALLEST_TASK)))
        free_rows = (self.most_regions - self.count) // max(tasks, 1)
        order = Order(self.most_failures, self.protecting, self.paths, self.examples.chance_to_beat, keep or Keep())

        def run(own_rows: np.ndarray) -> Outcome:
            if keep:
                regions = self.regions.take(own_rows)
                regions.account["next_threshold"] = regions.account["threshold"]
            else:
                regions = self.regions.take(own_rows, spare=min(free_rows, (1 + len(own_rows)) * len(self.parts.size)))
            worker = self._idle_worker()
            outcome = worker.visit(own_rows, regions, order)
            self.idle_workers.put(worker)
            return outcome

        return self.in_parallel(run, [rows[first::tasks] for first in range(tasks)])

    def _idle_worker(self) -> Worker:
        try:
            return self.idle_workers.get_nowait()
        except Empty:
            return Worker(self._new_decider())

    def take_in(self, outcome: Outcome) -> None:
        """Make a task's certificates, accounts and new regions part of the search."""
        extend(self.known, outcome.learnt)
        self.paths = outcome.paths
        self.solves += outcome.solves
        self.work += outcome.work
        if outcome.regions is None:
            return
        new_count = self.count + len(outcome.regions.account) - len(outcome.rows)
        if new_count > len(self.regions.account):
            space = min(4 * new_count, self.most_regions)
            self.regions = self.regions.take(slice(self.count), spare=space - self.count)
        self.regions.put(np.concatenate([outcome.rows, np.arange(self.count, new_count)]), outcome.regions)
        self.count = new_count
        self.boxes += int(outcome.regions.account["boxes"].sum())
        self.examples.add(outcome.examples)

    @property
    def slack(self) -> float:
        """A bound on the relative rounding error of the accounts' totals."""
        terms = self.accounts["boxes"].max() * len(self.parts.size) + self.count
        return rounding_slack(self.network, terms)

    def _listed(self) -> tuple[Scenario, ...]:
        return self.examples.listed(self.decider.router)

    def findings(self) -> Findings:
        if self.count == 0:
            return explain.without_search(self.network, self.lower, self.upper, self.slices, self._listed(), self.cut)
        return explain.from_regions(self.network, self.regions.first(self.count), self.slack, self._listed())

    def informed_classifier(self) -> NetworkClassifier:
        """A classifier that knows the search's certificates."""
        classifier = NetworkClassifier(self.graph, self.shortcuts, self.parts, self.regions.load[0])
        classifier.learn(contents(self.known))
        return classifier

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        return replay.remainder(self, with_proven)

    def overloads(self) -> replay.Overloads:
        """Disjoint overloaded boxes. The deadline can cut them short. If not all fit in memory, the heaviest stay."""
        return replay.overloads(self)

    @property
    def certificates(self) -> NetworkCertificates:
        known = contents(self.known)
        regions = self.regions.take(slice(self.count)) if self.count else None
        return NetworkCertificates(self.network, known.cuts, known.routings, self.budget, regions, self._listed())

    @property
    def nbytes(self) -> int:
        return self.regions.first(self.count).nbytes
