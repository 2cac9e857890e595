"""Traffic where the source has none, its unit, and its scale.

The *intact MLU* is the MLU with nothing failed. Of several matrices, it is that of the busiest.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.display import interval, round_down
from workbench.errors import InputError
from workbench.formats.cells.units import unit_name
from workbench.formats.draft import Draft
from workbench.formats.reading import Reading
from workbench.networks import ecmp, traffic
from workbench.networks.model import TIE, Network
from workbench.networks.provenance import HELD_IN

DEFAULT_UTILIZATION = 0.61
_TIGHT = 1e-8  # bounds on the MLU that are closer than this count as its value
# No traffic worth a study lies outside this range, as a share of all capacity.
_MOST_TRAFFIC = 10.0
_LEAST_TRAFFIC = 1e-5
_RANGE = 1e5  # from the largest plausible size of either side down to the smallest
_LARGEST_BATCH = 256  # matrices that one routing may show not to be the busiest


class IntactMlu(NamedTuple):
    """Proven bounds."""

    lower: float
    upper: float

    @property
    def is_tight(self) -> bool:
        return self.lower >= self.upper * (1 - _TIGHT)


def fit_traffic(
    network: Network, draft: Draft, target: float | None, has_capacities: bool, reading: Reading
) -> tuple[Network, IntactMlu]:
    """Make the draft's traffic or scale it to an intact MLU of ``target``, or else size made-up links for it."""
    if not draft.demand.size:
        return _with_gravity(network, draft, target, has_capacities, reading)
    if not has_capacities and target is None:
        return _sized_for_traffic(_held_in(draft.demand_unit, network, reading), draft, reading)
    if has_capacities:
        if target is None:
            _convert_to_capacity_unit(network, draft, reading)
        network = _held_in(draft.capacity_unit, network, reading)

    if draft.utilization is not None and network.routing == "optimal":
        intact = IntactMlu(draft.utilization, draft.utilization)
    else:
        intact = intact_mlu(network, draft.demand, enough=network.threshold if target is None else 0.0)
    if target is not None:
        intact = _scale_traffic(network, draft, intact, target, reading)
    return network, intact


def _held_in(unit: float | None, network: Network, reading: Reading) -> Network:
    if not unit:
        return network
    reading.note("units", f"{HELD_IN} {unit_name(unit)}")
    return network._with(unit=unit_name(unit))


def _with_gravity(
    network: Network, draft: Draft, target: float | None, has_capacities: bool, reading: Reading
) -> tuple[Network, IntactMlu]:
    draft.demand = gravity(draft, network.capacity, reading)
    if has_capacities:
        network = _held_in(draft.capacity_unit, network, reading)
    # A built-in stands for a file, whose traffic is the same under either routing.
    scaled_for = network.replace(routing="optimal") if draft.built_in and target is None else network
    target = DEFAULT_UTILIZATION if target is None else target
    intact = _scale_traffic(network, draft, intact_mlu(scaled_for, draft.demand), target, reading)
    if scaled_for.routing != network.routing:
        reading.forget("utilization")
        intact = intact_mlu(network, draft.demand)
    return network, intact


def gravity(draft: Draft, capacity: np.ndarray, reading: Reading) -> np.ndarray:
    """(1, nodes, nodes): a gravity matrix for these (links, 2) capacities, without the demands that have no path."""
    if not capacity.any():
        raise InputError(f"no link of {draft.name} has any capacity; pass `capacity`")
    reading.invent("demand", "a gravity matrix, in which a node's mass is its attached capacity")
    ends = draft.array("source", "target")
    demand = traffic.gravity(len(draft.nodes), ends, capacity)
    has_path = traffic.reachable(len(draft.nodes), ends, capacity)
    if demand[~has_path].any():
        reading.note("traffic", "the network is not connected; nodes that cannot reach each other have no demand")
    return (demand * has_path)[None]


def _sized_for_traffic(network: Network, draft: Draft, reading: Reading) -> tuple[Network, IntactMlu]:
    intact = intact_mlu(network, draft.demand)
    if not 0 < intact.upper < math.inf:
        return network, intact
    network = network._with(capacity=network.capacity * (intact.upper / DEFAULT_UTILIZATION))
    intact = _scaled(intact, DEFAULT_UTILIZATION)
    size = f"{network.capacity.max():.6g}"
    reading.forget("capacity")
    reading.note("capacity", f"none is given, so each link has {size}, for an intact MLU of {_shown(intact, draft)}")
    return network, intact


def _scale_traffic(network: Network, draft: Draft, intact: IntactMlu, target: float, reading: Reading) -> IntactMlu:
    if not 0 < intact.upper < math.inf:
        cause = "it has no demand" if intact.upper == 0 else "a demand has no path even when nothing has failed"
        raise InputError(f"{network.name} cannot be scaled to a utilization of {target:g}: {cause}")
    draft.demand *= target / intact.upper
    intact = _scaled(intact, target)
    reading.forget("utilization")
    reading.note("utilization", f"the traffic is scaled to an intact MLU of {_shown(intact, draft)}")
    return intact


def _scaled(intact: IntactMlu, target: float) -> IntactMlu:
    return IntactMlu(intact.lower * (target / intact.upper), target)


def _shown(intact: IntactMlu, draft: Draft) -> str:
    text = f"{intact.upper:g}"
    if not intact.is_tight:
        text = f"{round_down(intact.lower)} to {text} (proven bounds)"
    return f"{text} in the busiest matrix" if len(draft.demand) > 1 else text


def _convert_to_capacity_unit(network: Network, draft: Draft, reading: Reading) -> None:
    """If only one side states a unit, their sizes must confirm the other's."""
    stated = draft.capacity_unit or draft.demand_unit
    both_stated = draft.capacity_unit and draft.demand_unit
    if not both_stated and len({stated, *reading.mentioned} - {None}) > 1:
        place = next(name for unit, name in reading.mentioned.items() if unit != stated)
        cure = "pass `unit`, or add each in `columns`, as in {'demand': 'Traffic (Mbps)'}"
        raise InputError(f"{place} was not read, but may give the unit of the capacities or the demands; {cure}")
    if stated is None or not draft.demand.any() or not network.capacity.any():
        return
    if not both_stated:
        load = draft.demand.sum(axis=(1, 2)).max() / network.capacity.sum()
        if draft.capacity_unit:
            draft.demand_unit = _assumed_unit("demand", load / _MOST_TRAFFIC, stated, reading)
        else:
            draft.capacity_unit = _assumed_unit("capacity", _LEAST_TRAFFIC / load, stated, reading)
    if draft.demand_unit != draft.capacity_unit:
        draft.demand *= draft.demand_unit
        draft.demand /= draft.capacity_unit


def _assumed_unit(role: str, size: float, stated: float, reading: Reading) -> float:
    """The unit of the side that has none: that of the other, or else bit/s.

    ``size`` is how large its numbers are in the ``stated`` unit, where 1 is the most that is plausible.
    """
    bare = "demands" if role == "demand" else "capacities"
    other = "capacities" if role == "demand" else "demands"
    if size <= 1 or stated == 1:
        assumed = stated
    elif 1 / _RANGE <= size / stated <= 1:
        assumed = 1.0
    else:
        raise InputError(f"the {other} are in {unit_name(stated)}, but the {bare} seem not to be; pass their `unit`")
    reading.note("units", f"the {bare} have none, and were read as {unit_name(assumed)}; `unit` changes that")
    reading.assume_unit(role, unit_name(assumed))
    return assumed


def intact_mlu(network: Network, demands: np.ndarray, enough: float = 0.0) -> IntactMlu:
    """For (matrices, nodes, nodes) demands. The bounds may be loose if the MLU is no more than ``enough``."""
    if len(demands) == 1:
        return IntactMlu(*network._with(demand=demands[0])._intact_bracket()) if demands.any() else IntactMlu(0.0, 0.0)
    if network.routing == "ecmp":
        value = ecmp.largest_utilization(network.ends, network.metrics, network.capacity, demands)
        return IntactMlu(value, value)
    return _of_busiest(network, demands, enough)


def _of_busiest(network: Network, demands: np.ndarray, enough: float) -> IntactMlu:
    """Under optimal routing, the largest totals first.

    To show that a matrix is not the busiest takes one routing, and not a search for the best. One routing of a batch's
    largest demand for each pair shows it for the whole batch. So batches grow for as long as that works.
    """
    from workbench.networks.utilization import intact_utilization  # loads the compiler

    order = np.argsort(-demands.sum(axis=(1, 2)), kind="stable")
    lower = 0.0
    upper = 0.0
    done = 0
    size = 1
    largest_size = _LARGEST_BATCH
    while done < len(order):
        to_beat = max(upper, enough)
        envelope = demands[order[done : done + size]].max(axis=0)
        low, high = intact_utilization(network.ends, network.capacity, envelope, to_beat)
        if size > 1 and high > to_beat:
            size //= 2
            largest_size = size
            continue
        if size == 1:
            lower = max(lower, low)
        upper = max(upper, high)
        done += size
        size = min(2 * size, largest_size)
    return IntactMlu(lower, upper)


def note_overload(network: Network, intact: IntactMlu, reading: Reading) -> None:
    """Say so if the network is overloaded before anything has failed."""
    limit = network.threshold * (1 + TIE)
    reading.forget("overload")
    if intact.lower == math.inf:
        reading.note("overload", "the network is disconnected when intact: a demand has no path, so the answer is 1")
    elif intact.upper > limit:
        verb = "is" if intact.lower > limit else "may be"
        mlu = f"{intact.upper:.6g}" if intact.is_tight else f"in {interval(*intact)}"
        state = f"the network {verb} overloaded when intact (MLU {mlu}, threshold {network.threshold:g})"
        cure = f"pass `utilization` to scale the traffic, such as to {0.6 * network.threshold:g}"
        reading.note("overload", f"{state}; {cure}")
