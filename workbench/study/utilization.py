"""The maximum link utilisation (MLU) of one scenario, by readable means that share no code with the search.

Under optimal routing it is the LP of ``formulations.mlu``. The dual value of an arc's capacity is its *price*. An arc
with a price is full in every best routing, and those arcs are the *bottleneck*.
"""

import contextlib
import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from workbench import formulations
from workbench.clock import Deadline
from workbench.display import Summary, labelled
from workbench.formulations.flows import mlu_of, one_network
from workbench.formulations.formulation import Formulation, Solved, Values
from workbench.formulations.solving import Method, solve, solver_named
from workbench.networks import ecmp
from workbench.networks.model import TIE, Network
from workbench.problems import assumptions

_LEAST_PRICE = 1e-7  # of all the prices; less is a solver's noise
_ROUGHNESS = 1000  # times the number of arcs: the MLU is never this many times its rough lower bound
_ACCURACY = 1e-6  # by which a solver may fall below that bound

_kept: dict[tuple[bytes, bytes], Formulation] = {}  # see ``_flow_lp``


class _Routed(NamedTuple):
    value: float
    loads: np.ndarray  # (arcs,)
    prices: np.ndarray  # (arcs,): each arc's share in the MLU, which is its dual value times its capacity
    flow: np.ndarray | None = None  # (arcs, destinations with traffic), if an LP was solved


@dataclass(frozen=True, eq=False, repr=False)
class Utilization(Solved):
    """One scenario's MLU, to the LP solver's accuracy.

    Attributes
    ----------
    value : float
        The largest load of an arc divided by its surviving capacity. It is infinite if a demand is cut off.
    network : Network
    scenario : ndarray of int, shape (parts,)
        The failures of each part.
    loads : ndarray, shape (links, 2)
        Forward and backward, in the network's unit. They are NaN if a demand is cut off.
    bottleneck : tuple of int
        The links that are at the MLU; under optimal routing, in every routing that is best.
    formulation, solution
        The LP of ``wb.formulations.mlu``, and the values of its variables. ECMP has neither.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    >>> wb.mlu(net, ["A-B"]).links["utilization"].round(3).tolist()
    [0.0, 0.4, 0.4]
    """

    value: float
    network: Network
    scenario: np.ndarray
    loads: np.ndarray
    bottleneck: tuple[int, ...]
    _routed: _Routed

    @property
    def overloaded(self) -> bool:
        """Whether the MLU is above the network's threshold. A tie is no overload."""
        return self.value > self.network.threshold * (1 + TIE)

    @property
    def links(self) -> pd.DataFrame:
        """Each ``link``'s loads ``forward`` and ``backward``, and the ``utilization`` of its fuller direction."""
        capacity = self.network.surviving_capacity(self.scenario)
        usage = np.divide(self.loads, capacity, out=np.zeros_like(self.loads), where=capacity > 0)
        columns = {"link": self.network.link_names, "forward": self.loads[:, 0], "backward": self.loads[:, 1]}
        return pd.DataFrame(columns | {"utilization": usage.max(axis=1)})

    def __float__(self) -> float:
        return self.value

    def _build(self) -> Formulation:
        return formulations.mlu(self.network, self.scenario)

    def _solved_values(self) -> Values:
        if self._routed.flow is None:
            return {}
        return {"y": self._routed.flow, "U": np.array(self.value)}

    def _summary(self) -> Summary:
        network = self.network
        method = "ECMP" if network.routing == "ecmp" else "LP"
        assumed = _assumptions_without_p(network)
        inputs = ", ".join([f"{self.scenario.sum()} failures", *assumed])
        failed = [f"{network.part_names[part]} ×{self.scenario[part]}" for part in np.flatnonzero(self.scenario)]
        rows = [
            ("MLU", f"{self.value:.6g}" + (" (overloaded)" if self.overloaded else "")),
            ("failed", ", ".join(failed) or "nothing"),
            ("bottleneck", ", ".join(network.link_names[link] for link in self.bottleneck)),
            *labelled("assumption", assumed),
        ]
        line = f"MLU = {self.value:.6g} by {method} on {network.name!r}, {inputs}"
        return Summary(line, f"Utilisation of {network.name}, by {method}", rows)


def _assumptions_without_p(network: Network) -> tuple[str, ...]:
    """One scenario's MLU does not rest on the probabilities, even if we invented them."""
    relevant = copy.copy(network)
    vars(relevant).update(invented=tuple(what for what in network.invented if what != "probabilities"))
    return assumptions(relevant)


def mlu(network: Network, failed: Any = (), *, solver: str | None = None) -> Utilization:
    """The maximum link utilisation when ``failed`` is down: under ECMP, or the least of any splittable routing.

    Parameters
    ----------
    network : Network
    failed : list or dict
        Links, risk groups and routers that are wholly down, or ``{link: failed sub-links}``. A link is its name, its
        number or its pair of nodes.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS. ECMP needs none.

    Returns
    -------
    Utilization
        With the MLU as ``value``, and the ``loads`` and the ``bottleneck``.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    >>> round(wb.mlu(net).value, 6), round(wb.mlu(net, ["A-B"]).value, 6)
    (0.2, 0.4)
    """
    scenario = one_network(network).scenario(failed)
    solver = solver_named(solver)
    capacity = network.surviving_capacity(scenario).ravel()
    demand = network.surviving_demand(scenario)
    zeros = np.zeros_like(capacity)
    if not demand.any():
        routed = _Routed(0.0, zeros, zeros)
    elif _cut_off(network, demand, capacity > 0):
        routed = _Routed(math.inf, np.full_like(capacity, np.nan), zeros)
    elif network.routing == "ecmp":
        value, loads = ecmp.utilization(network.ends, network.metrics, capacity, demand)
        is_full = loads > value * (1 - TIE) * capacity
        routed = _Routed(value, loads, is_full.astype(float))
    else:
        routed = _best_routing(network, capacity, demand, solver)

    priced_arcs = np.flatnonzero(routed.prices > _LEAST_PRICE * routed.prices.sum())
    bottleneck = tuple(np.unique(priced_arcs // 2).tolist())
    routed.loads.flags.writeable = False
    scenario.flags.writeable = False
    return Utilization(routed.value, network, scenario, routed.loads.reshape(-1, 2), bottleneck, routed)


def _cut_off(network: Network, demand: np.ndarray, usable: np.ndarray) -> float:
    """The demand that has no path over these arcs."""
    adjacent = np.zeros(demand.shape)
    adjacent[network.ends.ravel()[usable], network.ends[:, ::-1].ravel()[usable]] = 1
    hops = shortest_path(sparse.csr_array(adjacent), unweighted=True)
    return float(demand[hops == np.inf].sum())


def _rough_mlu(network: Network, capacity: np.ndarray, demand: np.ndarray) -> float:
    """A lower bound of the right size: the demand that large arcs alone cannot serve must use the smaller ones."""
    exponents = np.unique(np.floor(np.log10(capacity[capacity > 0])))
    bounds = []
    for limit in 10 ** (exponents + 1.01):  # just above each power of ten that some capacity is under
        is_large = capacity > limit
        bounds.append(_cut_off(network, demand, is_large) / capacity[~is_large].sum())
    return max(bounds)


def _best_routing(network: Network, capacity: np.ndarray, demand: np.ndarray, solver: str | None) -> _Routed:
    """Solve the LP in units that bring the largest demand and U near 1, since a solver's tolerances are absolute.

    A capacity that could hold all the demand twice over never binds. It is capped, because it may stand for infinity.
    """
    rough = _rough_mlu(network, capacity, demand)
    unit = demand.max()
    scaled_capacity = np.minimum(capacity * rough, 2 * demand.sum()) / unit
    with _flow_lp(network, scaled_capacity, demand / unit) as scaled:
        U = solve(scaled.problem, Deadline(), solver, Method.SIMPLEX, has_optimum=True)
        if not 1 - _ACCURACY < U < _ROUGHNESS * np.count_nonzero(capacity):
            cause = "its numbers may be too far apart"
            raise ArithmeticError(f"{solver or 'HiGHS'} could not solve the flow LP of {network.name}; {cause}")
        flow = scaled._value_of("y").clip(0) * unit
        prices = scaled.constraints["capacity"].dual_value * scaled_capacity
    flow[capacity == 0] = 0
    return _Routed(float(U * rough), flow.sum(axis=1), prices, flow)


@contextlib.contextmanager
def _flow_lp(network: Network, capacity: np.ndarray, demand: np.ndarray) -> Iterator[Formulation]:
    """The formulation, which is kept for the next call on the same links and traffic.

    cvxpy takes longer to compile a small LP than HiGHS takes to solve it, so the capacities are a Parameter. The kept
    one is lent out whole, so that neither another thread nor a solve that Ctrl-C left behind can share it.
    """
    key = network.ends.tobytes(), demand.tobytes()
    formulation = _kept.pop(key, None) or mlu_of(network, cp.Parameter(len(capacity)), demand)
    (parameter,) = formulation.problem.parameters()
    parameter.value = capacity
    yield formulation
    _kept.clear()
    _kept[key] = formulation
