"""The boxes of the search, and the detours that decide most of them.

A box gives each part a range of failures, from its *fewest* to its *most*, and a *tolerance*. Its *open* scenarios are
those in which some part exceeds its tolerance. To *peel* such a part is to split off a *child*, the box in which it
does. In the parent, that part's most is then its tolerance.

For example, let a link have two sub-links of limit 0.3, and let the group's loads put 0.4 on it. Its tolerance is 0, so
the scenarios in which it is whole are safe for the whole group, and its child has one or two failures there.

The protection policy of ``network.policy`` looks only at loads, so it too serves a whole group. It proves most of the
open scenarios safe, and the mass that it leaves in trouble is the box's *risk*.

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
from workbench.search.network.parts import Parts, set_limits, set_tolerances
from workbench.search.network.policy import Policy, RoutedBox, protect

# The rows of a box's ranges, which are (3, parts), as ``RangeBoxes`` takes them.
FEWEST = 0
MOST = 1
TOLERANCE = 2

# A box's state. Saved files hold these numbers. From WAITING on, all of its scenarios count as open.
FITS = 0  # the scenarios that are not open are safe
ROUTERS = 1  # it is open where a router fails, and other boxes have the rest
WAITING = 2  # for a routing and cuts
STUBBORN = 3  # it waits for a solve of each matrix
TIED = 4  # its corner is too near the threshold to call
OVERLOADED = 5
DIVIDED = 6  # other boxes have taken its place
STATES = 7

NO_CHANCE = 1e-300  # a smaller probability is not divided by; the search allows for the mass that this loses
NO_CHILD = -1

# What is known about a box. Its masses are those of its scenarios, without the weight of its group.
FACTS = np.dtype(
    [
        ("group", np.int64),
        ("state", np.int64),
        ("mass", float),  # of its open scenarios
        ("risk", float),  # at most the mass
        ("heaviest", float),  # the largest risk of a child within the budget, or from WAITING on its own
        ("failures", float),  # the fewest in an open scenario; inf if there is none
    ]
)


@by_address
class Children(NamedTuple):
    """Scratch space for the children of one box. Each array is (parts,)."""

    budget: int  # the most failures in a scenario that the search decides
    chance: np.ndarray  # that the part exceeds its tolerance, given the box
    trouble: np.ndarray  # the share of that child which is not proven safe


def children_space(parts: int, budget: int) -> Children:
    return Children(budget, np.empty(parts), np.empty(parts))


# In all kernels here, ``box`` is the (3, parts) ranges of one box, and ``facts`` is (boxes,) of FACTS.


@inner_kernel
def _corner_failures(box: np.ndarray) -> int:
    failures = 0
    for part in range(box.shape[1]):
        failures += box[FEWEST, part]
    return failures


@inner_kernel
def _find_children(parts: Parts, box: np.ndarray, children: Children) -> float:
    """Write the children's chances, with all of each in trouble. Returns the mass of the whole box."""
    mass = 1.0
    for part in range(box.shape[1]):
        within = between(parts.chance, part, box[FEWEST, part], box[TOLERANCE, part])
        beyond = between(parts.chance, part, box[TOLERANCE, part] + 1, box[MOST, part])
        children.chance[part] = beyond / (within + beyond) if beyond > 0 and within + beyond > NO_CHANCE else 0.0
        children.trouble[part] = 1.0
        mass *= within + beyond
    return mass


@inner_kernel
def _worst_child(box: np.ndarray, children: Children) -> int:
    """The part whose child has the most risk, of those within the budget, or NO_CHILD."""
    failures_left = children.budget - _corner_failures(box)
    worst = NO_CHILD
    most_risk = 0.0
    for part in range(box.shape[1]):
        risk = children.chance[part] * children.trouble[part]
        if risk > most_risk and box[TOLERANCE, part] + 1 - box[FEWEST, part] <= failures_left:
            worst = part
            most_risk = risk
    return worst


@inner_kernel
def _write_facts(box: np.ndarray, mass: float, children: Children, facts: np.ndarray, row: int) -> None:
    """Sum up the children of a box of this mass. A part that is never in trouble comes to tolerate anything.

    It adds up the chance that each part is the first to exceed. One minus a product would lose a small probability.
    More failures never end trouble, so by Harris's inequality the troubles may be added up in the same way.
    """
    some_exceeds = 0.0
    some_trouble = 0.0
    fewest_more = np.inf
    for part in range(box.shape[1]):
        if children.trouble[part] == 0:
            box[TOLERANCE, part] = box[MOST, part]
        if box[TOLERANCE, part] < box[MOST, part]:
            some_exceeds += (1 - some_exceeds) * children.chance[part]
            some_trouble += (1 - some_trouble) * children.chance[part] * children.trouble[part]
            fewest_more = min(fewest_more, box[TOLERANCE, part] + 1 - box[FEWEST, part])
    worst = _worst_child(box, children)
    facts[row].mass = mass * some_exceeds
    facts[row].risk = mass * some_trouble
    facts[row].heaviest = 0.0 if worst == NO_CHILD else mass * (children.chance[worst] * children.trouble[worst])
    facts[row].failures = _corner_failures(box) + fewest_more


@lean_kernel
def measure(parts: Parts, ranges: np.ndarray, children: Children, facts: np.ndarray) -> None:
    """Write the masses and the failures of boxes with these (boxes, 3, parts) ranges, as if there were no policy."""
    for row in range(len(ranges)):
        _write_facts(ranges[row], _find_children(parts, ranges[row], children), children, facts, row)


@inner_kernel
def _split_off(parent: np.ndarray, child: np.ndarray, part: int) -> None:
    """Peel one part. Both boxes are (3, parts), and all of the child is open."""
    copy(parent, child)
    copy(child[MOST], child[TOLERANCE])
    child[FEWEST, part] = parent[TOLERANCE, part] + 1
    child[TOLERANCE, 0] = child[FEWEST, 0] - 1
    parent[MOST, part] = parent[TOLERANCE, part]


@by_address
class Peeling(NamedTuple):
    """One task of peeling. The parents are its own copies."""

    parts: Parts
    graph: Graph
    room: Room
    policy: Policy
    protecting: bool  # whether to use it
    loads: np.ndarray  # (groups, arcs)
    ranges: np.ndarray  # (parents + room, 3, parts): the parents, and then room for their children
    facts: np.ndarray  # (parents + room,) of FACTS
    least: np.ndarray  # (parents,): the least risk for which a child is peeled
    # Scratch, for a parent and for its child.
    parent_load: np.ndarray  # (arcs,)
    parent_children: Children
    load: np.ndarray  # (arcs,)
    children: Children


@inner_kernel
def _reroute(task: Peeling, box: np.ndarray, load: np.ndarray, children: Children, least: float) -> tuple[bool, float]:
    """Try detours at a box's corner, and find its children. Returns whether the load then fits, and the box's mass.

    load: (arcs,), enough for the group, before and after. If it fits, it gives the box new tolerances and a policy.
    least: the risk that repays the opening of one more box.
    """
    parts = task.parts
    task.room.effort[0] += BOX + BOX_ARC * len(load)
    set_limits(parts, task.room, box[FEWEST], box[MOST])
    fits = detour(task.graph, task.room, load, False)
    if fits:
        set_tolerances(parts, load, box[FEWEST], box[MOST], box[TOLERANCE])
    mass = _find_children(parts, box, children)
    if fits and task.protecting:
        routed = RoutedBox(box[FEWEST], box[MOST], load, box[TOLERANCE], children.chance)
        protect(task.graph, task.room, parts, task.policy, routed, least / mass, children.trouble)
    return fits, mass


@inner_kernel
def _measure_again(task: Peeling, row: int) -> float:
    """Find the children of the parent in this row, and write its facts. Returns its mass."""
    box = task.ranges[row]
    if task.facts[row].state == FITS:
        _, mass = _reroute(task, box, task.parent_load, task.parent_children, task.least[row])
    else:
        mass = _find_children(task.parts, box, task.parent_children)
    _write_facts(box, mass, task.parent_children, task.facts, row)
    return mass


@inner_kernel
def _open_child(task: Peeling, parent: int, row: int) -> None:
    """Try the parent's loads on the new child in this row, unless it has just lost a router, and write its facts."""
    box = task.ranges[row]
    facts = task.facts
    fits = False
    if facts[parent].state == FITS:
        copy(task.parent_load, task.load)
        fits, mass = _reroute(task, box, task.load, task.children, task.least[parent])
    else:
        mass = _find_children(task.parts, box, task.children)
    facts[row].group = facts[parent].group
    facts[row].state = FITS if fits else WAITING
    _write_facts(box, mass, task.children, facts, row)


@lean_kernel
def peel(task: Peeling) -> int:
    """Peel the parents, riskiest child first, while there is room. Returns how many rows are then in use."""
    children = task.parent_children
    used = len(task.least)
    for row in range(len(task.least)):
        if used == len(task.ranges) or task.room.stop[0]:
            break
        parent = task.ranges[row]
        copy(task.loads[task.facts[row].group], task.parent_load)
        mass = _measure_again(task, row)
        used_before = used
        while used < len(task.ranges) and not task.room.stop[0]:
            part = _worst_child(parent, children)
            if part == NO_CHILD or mass * (children.chance[part] * children.trouble[part]) < task.least[row]:
                break
            children.chance[part] = 0.0
            _split_off(parent, task.ranges[used], part)
            _open_child(task, row, used)
            used += 1
        if used > used_before:
            _measure_again(task, row)
    return used
