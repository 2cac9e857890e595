"""Cuts for a network whose routers fail. A cut of one case is made to hold only while exactly its routers are down."""

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.search.cases.routers import RouterSearch
from workbench.search.cases.snapshots import Key
from workbench.search.cuts.halfspaces import Cuts, joined, no_cuts
from workbench.search.network.classifier import NetworkClassifier, fresh_classifier
from workbench.search.remainder import Classified, Classifier, CutClassifier
from workbench.verdicts import IN_EVENT


class RouterCutClassifier(CutClassifier):
    def __init__(self, network: Network) -> None:
        self.network = network

    def _classifier_of(self, key: Key) -> Classifier:
        classifier = fresh_classifier(RouterSearch.case(self.network, key))
        if isinstance(classifier, NetworkClassifier):
            classifier.gives_cuts = True
        return classifier

    def first_cuts(self) -> Cuts:
        key = tuple(np.flatnonzero(self.network.router_p > 0.5).tolist())
        classifier = self._classifier_of(key)
        if isinstance(classifier, NetworkClassifier):
            return self._only_in(key, classifier.first_cuts())
        return no_cuts(self.network._law)

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        verdicts = np.zeros(len(scenarios), np.int8)
        work = 0.0
        cuts = [no_cuts(self.network._law)]
        for key, numbers, rows in RouterSearch.cases_of(self.network, scenarios):
            found = self._classifier_of(key).classify(rows, deadline.remaining)
            if len(found.verdicts) < len(rows) or not deadline.remaining:
                return Classified(verdicts[:0], work, cuts=joined(*cuts))
            verdicts[numbers] = found.verdicts
            work += found.work + effort.WAKING
            if found.cuts is not None:
                cuts.append(self._only_in(key, found.cuts))
            elif found.verdicts[0] == IN_EVENT:  # these routers alone cut a demand off
                cuts.append(self._only_in(key, Cuts(np.zeros((1, rows.shape[1], 1)), np.array([-1.0]))))
        return Classified(verdicts, work, cuts=joined(*cuts))

    def _only_in(self, key: Key, cuts: Cuts) -> Cuts:
        """A router in the wrong state costs more than the other parts can ever have to spare."""
        count, other_parts, states = cuts.weights.shape
        penalty = 1.01 * np.abs(cuts.weights.max(axis=2).sum(axis=1) - cuts.limits) + 1e-9
        is_down = np.isin(self.network.routers, key)
        weights = np.zeros((count, *self.network._law.chance.shape))
        weights[:, :other_parts, :states] = cuts.weights
        weights[:, other_parts:, 0] = -np.outer(penalty, is_down)
        weights[:, other_parts:, 1] = -np.outer(penalty, ~is_down)
        return Cuts(weights, cuts.limits)
