"""Traffic where the source has none, its unit, and its scale."""

import dataclasses
import math

import numpy as np

from workbench.display import interval, round_down
from workbench.errors import InputError
from workbench.formats.draft import Draft, Reading
from workbench.formats.values import unit_name
from workbench.networks.model import TIE, Network

_TIGHT = 1e-8  # a bracket on the MLU that is closer than this counts as its value


def gravity(draft: Draft, reading: Reading) -> np.ndarray:
    """Demand in proportion to the product of two nodes' attached capacities, where the first can reach the second."""
    ends = np.array([(link.source, link.target) for link in draft.links])
    capacity = np.array([(link.capacity, link.reverse_capacity) for link in draft.links])
    if not capacity.any():
        raise InputError(f"no link of {draft.name} has any capacity; pass `capacity`")
    mass = np.bincount(ends.ravel(), np.repeat(capacity.mean(axis=1) / capacity.max(), 2), len(draft.nodes))
    demand = np.outer(mass, mass)
    np.fill_diagonal(demand, 0)
    reading.note("traffic", "a gravity matrix, in which a node's mass is its attached capacity")
    reached = _reachable(len(draft.nodes), np.concatenate([ends[capacity[:, 0] > 0], ends[capacity[:, 1] > 0, ::-1]]))
    if demand[~reached].any():
        reading.note("traffic", "the network is not connected; nodes that cannot reach each other have no demand")
    return demand * reached


def _reachable(nodes: int, arcs: np.ndarray) -> np.ndarray:
    """Warshall's closure, on rows of bits."""
    rows = np.zeros((nodes, nodes), bool)
    rows[arcs[:, 0], arcs[:, 1]] = True
    bits = np.packbits(rows, axis=1)
    for node in range(nodes):
        bits[bits[:, node // 8] & (128 >> node % 8) > 0] |= bits[node]
    return np.unpackbits(bits, axis=1, count=nodes).astype(bool)


def in_capacity_unit(draft: Draft, demand: np.ndarray, reading: Reading) -> np.ndarray:
    """The demands in the capacities' unit. If only one side states a unit, the sizes must confirm the other's."""
    capacity_unit, demand_unit = draft.capacity_unit, draft.demand_unit
    stated = capacity_unit or demand_unit
    capacity = sum(link.capacity + link.reverse_capacity for link in draft.links)
    if stated is None or not demand.any() or not capacity:
        return demand
    if capacity_unit is None or demand_unit is None:
        bare, other = ("demands", "capacities") if capacity_unit else ("capacities", "demands")
        # The bare side's total over the other's. No traffic worth a study is ten times all capacity, or 1e-5 of it.
        size, high = (demand.sum() / capacity, 10.0) if capacity_unit else (capacity / demand.sum(), 1e5)
        assumed = stated if size <= high or stated == 1 else 1.0
        if assumed != stated and not high * 1e-5 <= size / stated <= high:
            raise InputError(
                f"the {other} are in {unit_name(stated)}, but the {bare} seem not to be; pass their `unit`"
            )
        reading.note("units", f"the {bare} have none, and were read as {unit_name(assumed)}; `unit` changes that")
        capacity_unit, demand_unit = capacity_unit or assumed, demand_unit or assumed
    draft.capacity_unit = capacity_unit
    return demand * demand_unit / capacity_unit if demand_unit != capacity_unit else demand


def bracket(network: Network) -> tuple[float, float]:
    """Bounds on the intact MLU."""
    if not network.demand.any():
        return 0.0, 0.0
    return network._intact_bracket()


def scaled(
    network: Network, target: float, intact: tuple[float, float], resize: bool, reading: Reading
) -> tuple[Network, tuple[float, float]]:
    """The network with an intact MLU of ``target``, and the new bounds. ``resize`` scales capacity, not traffic."""
    lower, upper = intact
    if not 0 < upper < math.inf:
        cause = "it has no demand" if upper == 0 else "a demand has no path even when nothing has failed"
        raise InputError(f"{network.name} cannot be scaled to a utilization of {target:g}: {cause}")
    lower *= target / upper
    reached = f"{target:g}" if lower >= target * (1 - _TIGHT) else f"{round_down(lower)} to {target:g} (proven bounds)"
    if resize:
        network = dataclasses.replace(network, capacity=network.capacity * (upper / target))
        size = f"{network.capacity.max():.6g}"
        reading.forget("capacity")
        reading.note("capacity", f"none is given, so each link has {size}, for an intact MLU of {reached}")
    else:
        network = network.replace(demand_scale=target / upper)
        reading.forget("utilization")
        reading.note("utilization", f"the traffic is scaled to an intact MLU of {reached}")
    return network, (lower, target)


def note_overload(network: Network, intact: tuple[float, float], reading: Reading) -> None:
    (lower, upper), limit = intact, network.threshold * (1 + TIE)
    reading.forget("overload")
    if lower == math.inf:
        reading.note("overload", "the network is disconnected when intact: a demand has no path, so the answer is 1")
    elif upper > limit:
        mlu = f"{upper:.6g}" if lower >= upper * (1 - _TIGHT) else f"in {interval(lower, upper)}"
        reading.note(
            "overload",
            f"the network {'is' if lower > limit else 'may be'} overloaded when intact (MLU {mlu}, threshold "
            f"{network.threshold:g}); pass `utilization` to scale the traffic, such as to {0.6 * network.threshold:g}",
        )
