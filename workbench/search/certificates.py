"""What a search of a network leaves for later ones.

Cuts and routings depend only on the graph and on the proportions of the demand. The regions depend on everything, so
they serve only to go on with the very same question.
"""

from dataclasses import dataclass, replace

import numpy as np

from workbench.networks.model import Network
from workbench.search.engine import Scenario
from workbench.search.regions import Regions

DRIFT = 1e-13  # how far scaling a demand matrix may move its proportions, by rounding


@dataclass(frozen=True, eq=False)
class Certificates:
    network: Network
    cuts: np.ndarray  # one a row, each with a need of 1
    routings: np.ndarray
    budget: int | None
    regions: Regions | None
    examples: tuple[Scenario, ...]

    def fit(self, network: Network) -> bool:
        """Whether the cuts and routings hold for this network."""
        ours, theirs = self.network, network
        if ours.demand.shape != theirs.demand.shape or not np.array_equal(ours.ends, theirs.ends):
            return False
        return ours.demand is theirs.demand or np.allclose(_shares(ours), _shares(theirs), rtol=DRIFT, atol=0)

    def answer(self, network: Network, budget: int | None) -> bool:
        """Whether the regions belong to this very question."""
        fields = "ends", "capacity", "sublinks", "p", "demand", "threshold"
        return (
            budget == self.budget
            and network.risk_groups == self.network.risk_groups
            and all(np.array_equal(getattr(network, name), getattr(self.network, name)) for name in fields)
        )

    def portable(self) -> "Certificates":
        """Only what serves other questions too."""
        return replace(self, regions=None, examples=())

    def carried_to(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """The cuts and routings, weakened by the drift so that it cannot add up over many reuses."""
        if np.array_equal(_shares(self.network), _shares(network)):
            return self.cuts, self.routings
        return self.cuts * (1 + 2 * DRIFT), self.routings * (1 + 2 * DRIFT)


def _shares(network: Network) -> np.ndarray:
    return network.demand / (network.demand.sum() or 1.0)
