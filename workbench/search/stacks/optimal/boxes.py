"""The boxes of the search, and the detours that decide most of them.

A box gives each part a range of failures, from its *fewest* to its *most*, and a *tolerance*. Its *open* scenarios are
those in which some part exceeds its tolerance. To *peel* such a part is to split off a *child*, the box in which it
does. In the parent, that part's most is then its tolerance.

For example, let a link have two sub-links of limit 0.3, and let the group's loads put 0.4 on it. Its tolerance is 0, so
the scenarios in which it is whole are safe for the whole group, and its child has one or two failures there.

A failed router takes traffic away, so neither loads nor cuts say anything about it. Routers are therefore peeled first,
and all matrices go into each such child.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.effort import BOX, BOX_ARC
from workbench.networks.routing.detours import Room, detour
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.boxes import between
from workbench.search.failures import NO_ROUTER, Failures

# The rows of a box's ranges, which are (3, parts), as ``RangeBoxes`` takes them.
FEWEST = 0
MOST = 1
TOLERANCE = 2

# A box's state. Saved files hold these numbers. From WAITING on, all of its scenarios count as open.
FITS = 0  # the scenarios that are not open are safe
ROUTERS = 1  # it is open where a router fails, and another box has the rest
WAITING = 2  # for a routing and cuts
STUBBORN = 3  # it waits for a solve of each matrix
TIED = 4  # its corner is too near the threshold to call
OVERLOADED = 5
DIVIDED = 6  # other boxes have taken its place
STATES = 7

NO_CHANCE = 1e-300  # a smaller probability is not divided by; the search allows for the mass that this loses

# What is known about a box. Its masses are those of its scenarios, without the weight of its group.
FACTS = np.dtype(
    [
        ("group", np.int64),
        ("state", np.int64),
        ("mass", float),  # of its open scenarios
        ("heaviest", float),  # the mass of the heaviest child within the budget, or from WAITING on its own
        ("failures", float),  # the fewest in an open scenario; inf if there is none
    ]
)


@by_address
class Model(NamedTuple):
    """What the kernels know about the network, beside its ``Failures``."""

    unit: np.ndarray  # (arcs,): the load that one sub-link can carry
    budget: int  # the most failures in a scenario that the search decides


# In all kernels here, ``box`` is the (3, parts) ranges of one box.


@inner_kernel
def _corner_failures(box: np.ndarray) -> int:
    failures = 0
    for part in range(box.shape[1]):
        failures += box[FEWEST, part]
    return failures


@inner_kernel
def _whole_mass(parts: Failures, box: np.ndarray) -> float:
    mass = 1.0
    for part in range(box.shape[1]):
        mass *= between(parts.chance, part, box[FEWEST, part], box[MOST, part])
    return mass


@inner_kernel
def _excess_chance(parts: Failures, box: np.ndarray, part: int) -> float:
    """The chance that a part exceeds its tolerance, given the box."""
    within = between(parts.chance, part, box[FEWEST, part], box[TOLERANCE, part])
    beyond = between(parts.chance, part, box[TOLERANCE, part] + 1, box[MOST, part])
    return beyond / (within + beyond) if within + beyond > NO_CHANCE else 0.0


@inner_kernel
def _measure(parts: Failures, model: Model, box: np.ndarray, facts: np.ndarray, row: int) -> None:
    """Write the masses and the failures of a box into this row of the (boxes,) ``facts``.

    It adds up the chance that each part is the first to exceed. One minus a product would lose a small probability.
    """
    corner = _corner_failures(box)
    some_exceeds = 0.0
    likeliest = 0.0
    fewest = np.inf
    for part in range(box.shape[1]):
        if box[TOLERANCE, part] < box[MOST, part]:
            chance = _excess_chance(parts, box, part)
            some_exceeds += (1 - some_exceeds) * chance
            failures = corner + box[TOLERANCE, part] + 1 - box[FEWEST, part]
            fewest = min(fewest, failures)
            if failures <= model.budget:
                likeliest = max(likeliest, chance)
    mass = _whole_mass(parts, box)
    facts[row].mass = mass * some_exceeds
    facts[row].heaviest = mass * likeliest
    facts[row].failures = fewest


@lean_kernel
def measure_all(parts: Failures, model: Model, ranges: np.ndarray, facts: np.ndarray) -> None:
    """``_measure`` for (boxes, 3, parts) ranges and their (boxes,) facts."""
    for row in range(len(ranges)):
        _measure(parts, model, ranges[row], facts, row)


@lean_kernel
def set_limits(parts: Failures, model: Model, room: Room, box: np.ndarray) -> None:
    """Give ``room`` the limits at the box's corner."""
    links = len(model.unit) // 2
    for link in range(links):
        left = parts.size[link] - box[FEWEST, link]
        after_one_more = left - 1 if box[FEWEST, link] < box[MOST, link] else left
        for arc in range(2 * link, 2 * link + 2):
            room.limit[arc] = model.unit[arc] * left
            room.comfort[arc] = model.unit[arc] * after_one_more
    for part in range(links, box.shape[1]):
        if box[FEWEST, part] > 0:
            for position in range(parts.arc_start[part], parts.arc_start[part + 1]):
                room.limit[parts.arcs[position]] = 0.0
                room.comfort[parts.arcs[position]] = 0.0


@lean_kernel
def set_tolerances(parts: Failures, model: Model, box: np.ndarray, load: np.ndarray) -> None:
    """Write the box's tolerances, for an (arcs,) load that fits at its corner. No router may be free to fail."""
    unit = model.unit
    links = len(unit) // 2
    for link in range(links):
        failures = np.int64(box[FEWEST, link])
        while failures < box[MOST, link]:
            left = parts.size[link] - failures - 1
            if load[2 * link] > unit[2 * link] * left or load[2 * link + 1] > unit[2 * link + 1] * left:
                break
            failures += 1
        box[TOLERANCE, link] = failures
    for part in range(links, box.shape[1]):
        box[TOLERANCE, part] = box[MOST, part]
        if box[FEWEST, part] < box[MOST, part]:
            for position in range(parts.arc_start[part], parts.arc_start[part + 1]):
                if load[parts.arcs[position]] > 0:
                    box[TOLERANCE, part] = box[FEWEST, part]


@inner_kernel
def _open_wholly(box: np.ndarray) -> None:
    """Write tolerances by which the first part always exceeds, and no other does."""
    copy(box[MOST], box[TOLERANCE])
    box[TOLERANCE, 0] = box[FEWEST, 0] - 1


@inner_kernel
def _split_off(parent: np.ndarray, child: np.ndarray, part: int) -> None:
    """Peel one part. Both boxes are (3, parts)."""
    copy(parent, child)
    child[FEWEST, part] = parent[TOLERANCE, part] + 1
    parent[MOST, part] = parent[TOLERANCE, part]
    _open_wholly(child)


@by_address
class Peeling(NamedTuple):
    """One task of peeling. The parents are its own copies."""

    ranges: np.ndarray  # (parents + room, 3, parts): the parents, and then room for their children
    facts: np.ndarray  # (parents + room,) of FACTS
    least: np.ndarray  # (parents,): the mass of the lightest child that is wanted
    loads: np.ndarray  # (groups, arcs)
    order: np.ndarray  # (parts,): in which to peel them
    parent_load: np.ndarray  # (arcs,): scratch
    load: np.ndarray  # (arcs,): scratch


@lean_kernel
def peel(parts: Failures, model: Model, graph: Graph, room: Room, task: Peeling) -> int:
    """Peel the parents while there is room, and try detours on each child. Returns how many rows are now in use."""
    ranges = task.ranges
    facts = task.facts
    used = len(task.least)
    for row in range(len(task.least)):
        if used == len(ranges) or room.stop[0]:
            break
        parent = ranges[row]
        set_limits(parts, model, room, parent)
        copy(task.loads[facts[row].group], task.parent_load)
        detour(graph, room, task.parent_load, False)  # whatever it returns, these loads are enough for the group
        least_chance = task.least[row] / _whole_mass(parts, parent)
        failures_left = model.budget - _corner_failures(parent)
        for part in task.order:
            more_failures = parent[TOLERANCE, part] + 1 - parent[FEWEST, part]
            if parent[TOLERANCE, part] >= parent[MOST, part] or more_failures > failures_left:
                continue
            if used == len(ranges) or _excess_chance(parts, parent, part) < least_chance:
                continue
            child = ranges[used]
            _split_off(parent, child, part)
            facts[used].group = facts[row].group
            facts[used].state = WAITING
            if parts.router[part] == NO_ROUTER:
                set_limits(parts, model, room, child)
                copy(task.parent_load, task.load)
                if detour(graph, room, task.load, False):
                    set_tolerances(parts, model, child, task.load)
                    facts[used].state = FITS
            _measure(parts, model, child, facts, used)
            room.effort[0] += BOX + BOX_ARC * len(task.load)
            used += 1
        _measure(parts, model, parent, facts, row)
    return used
