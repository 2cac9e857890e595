"""What a search of a network leaves for later ones.

Cuts and routings depend only on the graph and on the proportions of the demand. The regions depend on everything, so
they serve only to go on with the very same question.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.networks.model import Network
from workbench.problems import Record
from workbench.search.certificates import Certificates
from workbench.search.findings import Findings, Scenario
from workbench.search.network.connectivity import Pass
from workbench.search.network.regions import TALLY, Regions

DRIFT = 1e-13  # how far scaling a demand matrix may move its proportions, by rounding
POLISHED = 256  # regions whose routings are passed on; more would slow down every look in the store


@dataclass(frozen=True, eq=False)
class NetworkCertificates(Certificates):
    network: Network
    cuts: np.ndarray  # one a row, each with a need of 1
    routings: np.ndarray
    budget: int | None
    regions: Regions | None
    examples: tuple[Scenario, ...]
    last_pass: Pass | None = None  # of the frontier method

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
            (self.regions is not None or self.last_pass is not None)
            and budget == self.budget
            and network.risk_groups == self.network.risk_groups
            and all(np.array_equal(getattr(network, name), getattr(self.network, name)) for name in fields)
        )

    def portable(self) -> "NetworkCertificates":
        """Only what serves other questions too."""
        routings = self.routings
        if self.regions is not None:
            heaviest = np.argsort(-self.regions.tally["mass"], kind="stable")[:POLISHED]
            routings = np.vstack([routings, self.regions.load[heaviest[self.regions.tally["polished"][heaviest] > 0]]])
        return replace(self, routings=routings, regions=None, examples=(), last_pass=None)

    def carried_to(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        """The cuts and routings, weakened by the drift so that it cannot add up over many reuses."""
        if np.array_equal(_shares(self.network), _shares(network)):
            return self.cuts, self.routings
        return self.cuts * (1 + 2 * DRIFT), self.routings * (1 + 2 * DRIFT)

    def record(self) -> Record:
        columns = None
        if self.regions is not None:
            columns = self.regions._asdict() | {
                "tally": self.regions.tally.view(float).reshape(len(self.regions.lo), -1)
            }
        record = {"cuts": self.cuts, "routings": self.routings, "budget": self.budget, "regions": columns}
        if last := self.last_pass:
            record["pass"] = vars(last) | {"findings": last.findings.record()}
        return record


def restore(network: Network, record: Record, scenarios: tuple[Scenario, ...]) -> NetworkCertificates:
    sizes, arcs, regions = network.part_sizes, network.ends.size, None
    if (columns := record["regions"]) is not None:
        unsaid = {"saturating": np.where(columns["involving"].any(axis=1)[:, None], np.nan, columns["involving"])}
        unsaid["troubled_from"] = columns["undecided_from"]
        regions = Regions(**unsaid | columns | {"tally": columns["tally"].view(TALLY).ravel()})
        rows, slices = regions.proven_with.shape
        shapes = [(rows,), *[(rows, len(sizes))] * 2, (rows, arcs), (rows, len(sizes)), *[(rows, slices)] * 2]
        shapes += [(rows, len(sizes)), (rows, slices)]
        types = [TALLY, np.int8, np.int8, *[float] * 6]
        if not (
            [(column.shape, column.dtype) for column in regions] == list(zip(shapes, types, strict=True))
            and ((regions.lo >= 0) & (regions.lo <= regions.hi) & (regions.hi <= sizes)).all()
            and math.isclose(regions.tally["mass"].sum(), 1, rel_tol=1e-6)
        ):
            raise ValueError("its regions do not fit its network")
    for vectors in record["cuts"], record["routings"], *([] if regions is None else [regions.load]):
        if vectors.shape[1:] != (arcs,) or not (np.isfinite(vectors) & (vectors >= 0)).all():
            raise ValueError("its certificates do not fit its network")
    if last := record.get("pass"):
        last = Pass(**last | {"findings": Findings.from_record(last["findings"])})
    return NetworkCertificates(network, record["cuts"], record["routings"], record["budget"], regions, scenarios, last)


def _shares(network: Network) -> np.ndarray:
    return network.demand / (network.demand.sum() or 1.0)
