"""Traffic where the source has none, its unit, and its scale."""

import dataclasses
import math

import numpy as np

from workbench.display import interval, round_down
from workbench.errors import InputError
from workbench.formats.draft import Draft, Reading
from workbench.formats.units import unit_name
from workbench.networks import traffic
from workbench.networks.model import TIE, Network

DEFAULT_UTILIZATION = 0.61
_TIGHT = 1e-8  # a bracket on the MLU that is closer than this counts as its value


def gravity(draft: Draft, reading: Reading) -> np.ndarray:
    """A stack of one gravity matrix, without the demands that have no path."""
    arrays = len(draft.nodes), draft.column("source", "target"), draft.column("capacity", "reverse_capacity")
    if not arrays[2].any():
        raise InputError(f"no link of {draft.name} has any capacity; pass `capacity`")
    demand, reached = traffic.gravity(*arrays), traffic.reachable(*arrays)
    reading.invent("demand", "a gravity matrix, in which a node's mass is its attached capacity")
    if demand[~reached].any():
        reading.note("traffic", "the network is not connected; nodes that cannot reach each other have no demand")
    return (demand * reached)[None]


def in_capacity_unit(draft: Draft, demand: np.ndarray, reading: Reading) -> np.ndarray:
    """The demands in the capacities' unit. If only one side states a unit, the sizes must confirm the other's."""
    capacity_unit, demand_unit = draft.capacity_unit, draft.demand_unit
    stated = capacity_unit or demand_unit
    capacity = sum(link.capacity + link.reverse_capacity for link in draft.links)
    if not (capacity_unit and demand_unit) and len(reading.mentioned.keys() | {stated} - {None}) > 1:
        place = next(name for unit, name in reading.mentioned.items() if unit != stated)
        cure = "pass `unit`, or add each in `columns`, as in {'demand': 'Traffic (Mbps)'}"
        raise InputError(f"{place} was not read, but may give the unit of the capacities or the demands; {cure}")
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


def bracket(network: Network, demands: np.ndarray, enough: float = 0.0) -> tuple[float, float]:
    """Bounds on the intact MLU of the busiest matrix. They may be loose if it is no more than ``enough``."""
    lower = upper = 0.0
    for demand in sorted(filter(np.any, demands), key=np.sum, reverse=True):
        if len(demands) > 1 and network.routing == "optimal":
            from workbench.networks.utilization import intact_utilization  # loads the compiler

            # Showing that a matrix is not the busiest takes one routing, and not a search for the best.
            low, high = intact_utilization(network.ends, network.capacity, demand, max(upper, enough))
        else:
            low, high = dataclasses.replace(network, demand=demand)._intact_bracket()
        lower, upper = max(lower, low), max(upper, high)
    return lower, upper


def to_utilization(
    network: Network, draft: Draft, target: float, intact: tuple[float, float], resize: bool, reading: Reading
) -> tuple[Network, tuple[float, float]]:
    """Give the busiest matrix an intact MLU of ``target``. ``resize`` scales the capacities, and not the traffic."""
    lower, upper = intact
    if not 0 < upper < math.inf:
        cause = "it has no demand" if upper == 0 else "a demand has no path even when nothing has failed"
        raise InputError(f"{network.name} cannot be scaled to a utilization of {target:g}: {cause}")
    lower *= target / upper
    reached = f"{target:g}" if lower >= target * (1 - _TIGHT) else f"{round_down(lower)} to {target:g} (proven bounds)"
    reached += " in the busiest matrix" * (len(draft.demand) > 1)
    if resize:
        network = dataclasses.replace(network, capacity=network.capacity * (upper / target))
        size = f"{network.capacity.max():.6g}"
        reading.forget("capacity")
        reading.note("capacity", f"none is given, so each link has {size}, for an intact MLU of {reached}")
    else:
        draft.demand = draft.demand * (target / upper)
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
