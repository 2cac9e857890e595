"""The maximum link utilisation of one scenario, by readable means that share no code with the search.

Under optimal routing it is an LP. With one commodity for each destination, the maximum concurrent flow is

    max z   s.t.   incidence @ flow = z * supply,   sum over destinations of flow <= capacity,   flow >= 0,

and MLU = 1 / z.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from workbench.display import card
from workbench.errors import InputError
from workbench.linear import linear_model, solve
from workbench.networks import ecmp
from workbench.networks.model import TIE, Network
from workbench.problems import assumptions


@dataclass(frozen=True, eq=False, repr=False)
class Utilization:
    """One scenario's MLU, to the LP solver's accuracy. It is infinite if a demand is cut off."""

    value: float
    network: Network
    scenario: np.ndarray  # failures of each part
    loads: np.ndarray  # (links, 2): forward, backward; NaN if a demand is cut off
    bottleneck: tuple[int, ...]  # links that are at the MLU; under optimal routing, in every one that is best

    @property
    def overloaded(self) -> bool:
        return self.value > self.network.threshold * (1 + TIE)

    @property
    def links(self) -> pd.DataFrame:
        """Each link's loads, and the utilisation of its fuller direction."""
        capacity = self.network.surviving_capacity(self.scenario)
        usage = np.divide(self.loads, capacity, out=np.zeros_like(self.loads), where=capacity > 0)
        columns = {"link": self.network.link_names, "forward": self.loads[:, 0], "backward": self.loads[:, 1]}
        return pd.DataFrame(columns | {"utilization": usage.max(axis=1)})

    def __float__(self) -> float:
        return self.value

    @property
    def _method(self) -> str:
        return "ECMP" if self.network.routing == "ecmp" else "LP"

    def __repr__(self) -> str:
        about = ", ".join([f"{self.scenario.sum()} failures", *self._assumptions])
        return f"Utilization(MLU = {self.value:.6g} by {self._method} on {self.network.name!r}, {about})"

    @property
    def _assumptions(self) -> tuple[str, ...]:
        relevant = copy.copy(self.network)
        vars(relevant).update(invented=tuple(what for what in self.network.invented if what != "probabilities"))
        return assumptions(relevant)

    def _repr_html_(self) -> str:
        names = self.network.part_names
        failed = ", ".join(f"{names[part]} ×{count}" for part, count in enumerate(self.scenario) if count)
        rows = [
            ("MLU", f"{self.value:.6g}" + (" (overloaded)" if self.overloaded else "")),
            ("failed", failed or "nothing"),
            ("bottleneck", ", ".join(names[link] for link in self.bottleneck)),
        ]
        return card(
            f"Utilisation of {self.network.name}, by {self._method}",
            rows + [("assumption", one) for one in self._assumptions],
        )


def incidence(network: Network) -> sparse.csr_array:
    """The (nodes, arcs) matrix with +1 at each arc's tail and -1 at its head."""
    arcs = np.arange(network.ends.size)
    nodes = np.concatenate([network.ends.ravel(), network.ends[:, ::-1].ravel()])
    signs = np.repeat([1.0, -1.0], len(arcs))
    return sparse.csr_array((signs, (nodes, np.tile(arcs, 2))), shape=(len(network.nodes), len(arcs)))


def supplies(network: Network) -> np.ndarray:
    """What each node puts in (rows) for each destination that has traffic (columns)."""
    received = network.demand.sum(axis=0)
    return (network.demand - np.diag(received))[:, received > 0]


def mlu(network: Network, failed: Any = ()) -> Utilization:
    """The maximum link utilisation when ``failed`` is down: under ECMP, or the least of any splittable routing.

    ``failed`` is a list of links, risk groups and routers that are wholly down, or ``{link: failed sub-links}``. A link
    is its name, its number or its pair of nodes.
    """
    if not isinstance(network, Network):
        raise InputError(f"mlu takes one network, such as one of a mixture's cases, not a {type(network).__name__}")
    scenario = network.scenario(failed)
    capacity = network.surviving_capacity(scenario).ravel()
    left = dataclasses.replace(network, demand=network.surviving_demand(scenario))
    if not left.demand.any():
        value, loads, prices = 0.0, np.zeros_like(capacity), np.zeros_like(capacity)
    elif _cut_off(left, capacity > 0):
        value, loads, prices = math.inf, np.full_like(capacity, np.nan), np.zeros_like(capacity)
    elif network.routing == "ecmp":
        value, loads = ecmp.utilization(network.ends, network.metrics, capacity, left.demand)
        prices = 1.0 * (loads > value * (1 - TIE) * capacity)
    else:
        value, loads, prices = _solve(left, capacity)
    bottleneck = np.unique(np.flatnonzero(prices > 1e-7 * prices.sum()) // 2)
    loads.flags.writeable = scenario.flags.writeable = False
    return Utilization(value, network, scenario, loads.reshape(-1, 2), tuple(bottleneck.tolist()))


def _cut_off(network: Network, usable: np.ndarray) -> float:
    """The demand that has no path over these arcs."""
    reach = np.zeros(network.demand.shape)
    reach[network.ends.ravel()[usable], network.ends[:, ::-1].ravel()[usable]] = 1
    return float(network.demand[shortest_path(sparse.csr_array(reach), unweighted=True) == np.inf].sum())


def _rough_mlu(network: Network, capacity: np.ndarray) -> float:
    """A lower bound of the right size: the demand that large arcs alone cannot serve must use the smaller ones."""
    levels = 10 ** (np.unique(np.floor(np.log10(capacity[capacity > 0]))) + 1.01)
    return max(_cut_off(network, capacity > level) / capacity[capacity <= level].sum() for level in levels)


def _solve(network: Network, capacity: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    # The solver's tolerances are absolute, so the largest demand and z are brought near 1. A capacity that could hold
    # all the demand twice over never binds, and is capped, because it may stand for infinity.
    live, rough, unit = capacity > 0, _rough_mlu(network, capacity), network.demand.max()
    supply = supplies(network) / unit
    scaled = np.minimum(capacity[live] * rough, 2 * network.demand.sum()) / unit

    # The columns are z, then the flows of each destination in turn.
    arcs, each = live.sum(), sparse.eye_array(supply.shape[1])
    balance = [sparse.csr_array(-supply.T.reshape(-1, 1)), sparse.kron(each, incidence(network)[:, live])]
    fits = [None, sparse.kron(np.ones((1, supply.shape[1])), sparse.eye_array(arcs))]
    matrix, zeros = sparse.block_array([balance, fits], format="csc"), np.zeros(supply.size)
    sides = np.append(zeros, np.full(arcs, -math.inf)), np.append(zeros, scaled)
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    highs = linear_model(-1.0 * (np.arange(matrix.shape[1]) == 0), matrix, sides, **tolerances)
    solved, solution = solve(highs), highs.getSolution()
    z, *flow = solution.col_value
    if not (solved and 1e-3 / arcs < z < 1 + 1e-6):  # z = rough / MLU
        raise ArithmeticError(f"HiGHS could not solve the flow LP of {network.name}; its numbers may be too far apart")

    loads, prices = np.zeros_like(capacity), np.zeros_like(capacity)
    loads[live] = np.maximum(flow, 0).reshape(-1, arcs).sum(axis=0) * unit / z
    prices[live] = -np.array(solution.row_dual[supply.size :]) * scaled
    return float(rough / z), loads, prices
