"""What a search of a network leaves for later ones.

Cuts and routings depend only on the graph and on the proportions of the demand. The regions depend on everything, so
they serve only to go on with the very same question.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.networks.model import Network
from workbench.networks.routing.graph import demand_unit
from workbench.problems import Record
from workbench.search.certificates import Certificates, saved_array
from workbench.search.findings import Findings, Scenario
from workbench.search.network.frontier import Pass
from workbench.search.network.regions import ACCOUNT, Regions
from workbench.search.network.store import Contents

DRIFT = 1e-13  # how far scaling a demand matrix may move its proportions, by rounding
POLISHED = 256  # regions whose routings are passed on; more would slow down every look in the store
ACCOUNTS_KEY = "tally"  # what saved files call the regions' accounts


@dataclass(frozen=True, eq=False)
class NetworkCertificates(Certificates):
    network: Network
    cuts: np.ndarray  # (cuts, arcs), each with a need of 1
    routings: np.ndarray  # (routings, arcs)
    budget: int | None
    regions: Regions | None
    examples: tuple[Scenario, ...]
    last_pass: Pass | None = None  # of the frontier method

    def fit(self, network: Network) -> bool:
        """Whether the cuts and routings hold for this network."""
        ours = self.network
        if ours.demand.shape != network.demand.shape or not np.array_equal(ours.ends, network.ends):
            return False
        return ours.demand is network.demand or np.allclose(_shares(ours), _shares(network), rtol=DRIFT, atol=0)

    def answer(self, network: Network, budget: int | None) -> bool:
        """Whether the regions belong to this very question."""
        if self.regions is None and self.last_pass is None:
            return False
        if budget != self.budget or network.risk_groups != self.network.risk_groups:
            return False
        fields = "ends", "capacity", "sublinks", "p", "demand", "threshold"
        return all(np.array_equal(getattr(network, name), getattr(self.network, name)) for name in fields)

    def portable(self) -> "NetworkCertificates":
        """Only what serves other questions too."""
        routings = self.routings
        if self.regions is not None:
            heaviest = np.argsort(-self.regions.account["mass"], kind="stable")[:POLISHED]
            polished = heaviest[self.regions.account["polished"][heaviest] > 0]
            routings = np.vstack([routings, self.regions.load[polished]])
        return replace(self, routings=routings, regions=None, examples=(), last_pass=None)

    def carried_to(self, network: Network) -> Contents:
        """The cuts and routings, weakened by the drift so that it cannot add up over many reuses."""
        if np.array_equal(_shares(self.network), _shares(network)):
            return Contents(self.cuts, self.routings)
        return Contents(self.cuts * (1 + 2 * DRIFT), self.routings * (1 + 2 * DRIFT))

    def record(self) -> Record:
        record: Record = {"cuts": self.cuts, "routings": self.routings, "budget": self.budget, "regions": None}
        if self.regions is not None:
            arrays = self.regions._asdict()
            arrays[ACCOUNTS_KEY] = arrays.pop("account").view(float).reshape(len(self.regions.lo), -1)
            record["regions"] = arrays
        if self.last_pass is not None:
            record["pass"] = vars(self.last_pass) | {"findings": self.last_pass.findings.record()}
        return record


def _shares(network: Network) -> np.ndarray:
    return network.demand / demand_unit(network.demand)


def restore(network: Network, record: Record, scenarios: tuple[Scenario, ...]) -> NetworkCertificates:
    """Undo ``NetworkCertificates.record``."""
    by_arc = (None, network.ends.size)
    cuts = saved_array(record["cuts"], "cuts", by_arc, low=0)
    routings = saved_array(record["routings"], "routings", by_arc, low=0)
    regions = None
    if record["regions"] is not None:
        regions = _saved_regions(network, record["regions"])
    last_pass = None
    if record.get("pass"):
        fields: Record = record["pass"] | {"findings": Findings.from_record(record["pass"]["findings"])}
        last_pass = Pass(**fields)
    return NetworkCertificates(network, cuts, routings, record["budget"], regions, scenarios, last_pass)


def _saved_regions(network: Network, arrays: Record) -> Regions:
    sizes = network.part_sizes
    count, slices = saved_array(arrays["proven_with"], "regions", (None, None)).shape
    by_part = (count, len(sizes))
    by_slice = (count, slices)
    involving = saved_array(arrays["involving"], "regions", by_part)
    undecided_from = saved_array(arrays["undecided_from"], "regions", by_slice)
    # The first format has neither ``saturating`` nor ``troubled_from``.
    unsaid = np.where(involving.any(axis=1, keepdims=True), np.nan, involving)
    lo = saved_array(arrays["lo"], "regions", by_part, np.int8, low=0)
    regions = Regions(
        account=saved_array(arrays[ACCOUNTS_KEY], "regions", (count, len(ACCOUNT.names or ()))).view(ACCOUNT).ravel(),
        lo=lo,
        hi=saved_array(arrays["hi"], "regions", by_part, np.int8, low=lo, high=sizes),
        load=saved_array(arrays["load"], "routings", (count, network.ends.size), low=0),
        involving=involving,
        saturating=saved_array(arrays.get("saturating", unsaid), "regions", by_part),
        proven_with=arrays["proven_with"],
        undecided_from=undecided_from,
        troubled_from=saved_array(arrays.get("troubled_from", undecided_from), "regions", by_slice),
    )
    if not math.isclose(regions.account["mass"].sum(), 1, rel_tol=1e-6):
        raise ValueError("its regions do not hold all scenarios")
    return regions
