"""Traffic where the source has none, its unit, and its scale."""

import dataclasses
import math

import numpy as np

from workbench.display import interval, round_down
from workbench.errors import InputError
from workbench.formats.draft import Draft, Reading
from workbench.formats.values import unit_name
from workbench.networks import traffic
from workbench.networks.model import TIE, Network

_TIGHT = 1e-8  # a bracket on the MLU that is closer than this counts as its value


def gravity(draft: Draft, reading: Reading) -> np.ndarray:
    """A stack of one gravity matrix, without the demands that have no path."""
    arrays = len(draft.nodes), draft.column("source", "target"), draft.column("capacity", "reverse_capacity")
    if not arrays[2].any():
        raise InputError(f"no link of {draft.name} has any capacity; pass `capacity`")
    demand, reached = traffic.gravity(*arrays), traffic.reachable(*arrays)
    reading.invent("traffic", "traffic", "a gravity matrix, in which a node's mass is its attached capacity")
    if demand[~reached].any():
        reading.note("traffic", "the network is not connected; nodes that cannot reach each other have no demand")
    return (demand * reached)[None]


def in_capacity_unit(draft: Draft, demand: np.ndarray, reading: Reading) -> np.ndarray:
    """The demands in the capacities' unit. If only one side states a unit, the sizes must confirm the other's."""
    capacity_unit, demand_unit = draft.capacity_unit, draft.demand_unit
    stated = capacity_unit or demand_unit
    capacity = sum(link.capacity + link.reverse_capacity for link in draft.links)
    if stated is None or not demand.any() or not capacity:
        return demand
    if capacity_unit is None or demand_unit is None:
        bare, other = ("demands", "capacities") if capacity_unit else ("capacities", "demands")
        total = demand.sum(axis=(1, 2)).max()
        # The bare side's total over the other's. No traffic worth a study is ten times all capacity, or 1e-5 of it.
        size, high = (total / capacity, 10.0) if capacity_unit else (capacity / total, 1e5)
        assumed = stated if size <= high or stated == 1 else 1.0
        if assumed != stated and not high * 1e-5 <= size / stated <= high:
            raise InputError(
                f"the {other} are in {unit_name(stated)}, but the {bare} seem not to be; pass their `unit`"
            )
        reading.note("units", f"the {bare} have none, and were read as {unit_name(assumed)}; `unit` changes that")
        capacity_unit, demand_unit = capacity_unit or assumed, demand_unit or assumed
    draft.capacity_unit = capacity_unit
    return demand * demand_unit / capacity_unit if demand_unit != capacity_unit else demand


def brackets(network: Network, demands: np.ndarray) -> np.ndarray:
    """For each matrix, a lower and an upper bound on the intact MLU."""
    cases = (dataclasses.replace(network, demand=demand) for demand in demands)
    return np.array([case._intact_bracket() if case.demand.any() else (0.0, 0.0) for case in cases])


def to_utilization(
    network: Network, demands: np.ndarray, target: float, intact: np.ndarray, resize: bool, reading: Reading
) -> tuple[Network, np.ndarray, np.ndarray]:
    """Give the busiest matrix an intact MLU of ``target``. ``resize`` scales the capacities, and not the traffic."""
    upper = intact[:, 1].max()
    if not 0 < upper < math.inf:
        cause = "it has no demand" if upper == 0 else "a demand has no path even when nothing has failed"
        raise InputError(f"{network.name} cannot be scaled to a utilization of {target:g}: {cause}")
    intact = intact / upper * target
    lower = intact[:, 0].max()
    reached = f"{target:g}" if lower >= target * (1 - _TIGHT) else f"{round_down(lower)} to {target:g} (proven bounds)"
    reached += " in the busiest matrix" * (len(demands) > 1)
    if resize:
        network = dataclasses.replace(network, capacity=network.capacity * (upper / target))
        size = f"{network.capacity.max():.6g}"
        reading.forget("capacity")
        reading.note("capacity", f"none is given, so each link has {size}, for an intact MLU of {reached}")
    else:
        demands = demands * (target / upper)
        reading.forget("utilization")
        reading.note("utilization", f"the traffic is scaled to an intact MLU of {reached}")
    return network, demands, intact


def note_overload(network: Network, intact: np.ndarray, reading: Reading) -> None:
    (lower, upper), limit = intact.max(axis=0), network.threshold * (1 + TIE)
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
