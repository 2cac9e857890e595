"""The boxes of the search under ECMP.

A box gives each part a *status*: it is LOST, KEPT, or FREE to be either. Routing the box without its lost parts shows
which free parts carry traffic, and these become CRITICAL. The box then falls into two sets of scenarios.

- In its *calm* scenarios no critical part is lost. Losing a part that carries nothing moves no traffic, so all of them
  have the same loads. A link's *tolerance* is the most failures at which it still holds those loads. There is an
  overload exactly when some link *exceeds* its tolerance, and the probability of that has a closed form.
- In its *open* scenarios some critical part is lost. To *peel* a critical part is to split off a *child*, the box in
  which that part is LOST. In the parent it is then KEPT, so the calm scenarios of the parent stay as they were.

For example, let a demand of 60 use a link of two sub-links, each of capacity 50. The link is critical, and its
tolerance is 0. One failure is a calm overload. Two failures are open: the child finds out where the traffic goes then.

A router carries traffic if any of its links does. Nothing here assumes that a failure hurts, except that a demand which
is cut off stays so for as long as the routers at its ends are up. So those two routers are critical too.
"""

from typing import NamedTuple, Self

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.ecmp.loads import Routes, Scratch, reroute, route
from workbench.search.ecmp.model import MARGIN, Model, bring_all_up, routing_space, take_down
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

# A part's status. Saved files hold these numbers.
FREE = 0
KEPT = 1
LOST = 2
CRITICAL = 3

NO_PARENT = -1
VERDICTS = 3  # the length of an axis that is indexed by verdict
CANCELLATION = 2.0**-50  # the error that ``reroute`` adds to a load, for each arc and node; all traffic together is 1
NO_CHANCE = 1e-300  # a smaller probability is not divided by; the search allows for the mass that this loses

# What is known about a box. Saved files hold these fields as columns of floats, in this order.
MEASURES = np.dtype(
    [
        ("mass", float),  # of its calm and open scenarios together
        ("event", float),  # the mass of the calm scenarios in which a link exceeds its tolerance
        ("verdict", float),  # on those: SAFE if there are none, and UNDECIDED if a load is too near its limit to call
        ("open", float),  # the mass of the open scenarios
        ("heaviest", float),  # the mass of the heaviest child that is within the budget
        ("fewest", float),  # failures in an open scenario; inf if there is none
    ]
)

# Where a new box comes from: the row of its parent, or NO_PARENT, and the part that it has lost besides.
ORIGIN = np.dtype([("parent", np.int64), ("part", np.int64)])


@by_address
class Totals(NamedTuple):
    """The mass that is proven to be in the event, broken down. Saved files hold these arrays in this order."""

    involving: np.ndarray  # (parts,): in which the part has a failure
    saturating: np.ndarray  # (parts,): in which the link exceeds its tolerance
    by_failures: np.ndarray  # (slices,): with exactly so many failures
    by_case: np.ndarray  # (matrices, VERDICTS): for a search of many matrices, each one's ``event`` mass by verdict

    @classmethod
    def zeros(cls, parts: int, slices: int, matrices: int = 0) -> Self:
        return cls(np.zeros(parts), np.zeros(parts), np.zeros(slices), np.zeros((matrices, VERDICTS)))

    def copy(self) -> "Totals":
        return Totals(*(total.copy() for total in self))


@by_address
class Space(NamedTuple):
    """One thread's scratch space. Its chances are those given that the scenario is a calm one of the box in hand."""

    routes: Routes
    scratch: Scratch
    parent_load: np.ndarray  # (arcs,)
    scale: np.ndarray  # (parts,): the factor that turns the chance of a part's state into such a chance
    exceeds: np.ndarray  # (parts,): the chance that the part exceeds its tolerance
    earlier: np.ndarray  # (parts,): the chance that some earlier part does
    within: np.ndarray  # (slices,): the mass with so many failures so far, and no part in excess
    beyond: np.ndarray  # (slices,): the same with some part in excess


def space_of(model: Model, slices: int) -> Space:
    parts = len(model.size)
    routes, scratch = routing_space(model)
    return Space(
        routes=routes,
        scratch=scratch,
        parent_load=np.empty(len(model.unit)),
        scale=np.empty(parts),
        exceeds=np.empty(parts),
        earlier=np.empty(parts),
        within=np.empty(slices),
        beyond=np.empty(slices),
    )


# From loads to tolerances. In all kernels here, ``status`` and ``tolerance`` are (parts,), and describe one box.


@inner_kernel
def route_box(model: Model, space: Space, status: np.ndarray) -> bool:
    """Route a box's calm scenarios afresh, into ``space``. Returns whether every demand has a path."""
    bring_all_up(model, space.scratch)
    for part in range(len(status)):
        if status[part] == LOST:
            take_down(model, space.scratch, part)
    return route(model.graph, model.intact, space.routes, space.scratch, model.received)


@inner_kernel
def _calm_range(status: int, size: int, top: int) -> tuple[int, int]:
    """The fewest and the most failures of one part in a box's calm scenarios."""
    if status == LOST:
        return size, top
    if status == FREE:
        return 0, top
    return 0, min(top, size - 1)


@inner_kernel
def judge(model: Model, scratch: Scratch, status: np.ndarray, tolerance: np.ndarray, error: float) -> int:
    """Mark the critical parts in ``status`` and write ``tolerance``, from loads that may be off by ``error``.

    Returns the verdict on the calm scenarios in which some link exceeds its tolerance. The others are safe. A link that
    is overloaded even when whole has the tolerance -1.
    """
    unit = model.unit
    size = model.size
    top = model.top
    load = scratch.load
    used = scratch.used
    links = len(unit) // 2
    verdict = SAFE
    for link in range(links):
        if not (used[2 * link] or used[2 * link + 1]):
            tolerance[link] = size[link]
            continue
        if status[link] == FREE:
            status[link] = CRITICAL
        enough, needed = _sublinks_for(load, used, unit, link, size[link], error)
        tolerance[link] = size[link] - enough
        _, most_failures = _calm_range(status[link], size[link], top[link])
        if tolerance[link] < most_failures:
            if needed < enough:
                verdict = UNDECIDED
            elif verdict == SAFE:
                verdict = IN_EVENT
    for group in range(links, len(status)):
        tolerance[group] = size[group]  # a risk group or a router has no limit of its own
        for position in range(model.arc_start[group], model.arc_start[group + 1]):
            if status[group] == FREE and used[model.part_arcs[position]]:
                status[group] = CRITICAL
    return verdict


@inlined_kernel
def _sublinks_for(
    load: np.ndarray, used: np.ndarray, unit: np.ndarray, link: int, size: int, error: float
) -> tuple[int, int]:
    """How many sub-links are surely enough for a used link's two loads, and how many are surely needed.

    load, used, unit: (arcs,)

    The two differ only if a load is too near a limit to call. Neither is counted further than size + 1.
    """
    enough = 1
    needed = 1
    for arc in range(2 * link, 2 * link + 2):
        if used[arc]:
            while enough <= size and load[arc] + error > unit[arc] * enough * (1 - MARGIN):
                enough += 1
            while needed < enough and load[arc] - error > unit[arc] * needed * (1 + MARGIN):
                needed += 1
    return enough, needed


@inner_kernel
def is_cut_off(routes: Routes, source: int, target: int) -> bool:
    """Whether there is traffic from the source to the target, and no path for it."""
    return source != target and routes.carried[target, source] > 0 and routes.ways[target, source] == 0


@inner_kernel
def mark_routers(model: Model, status: np.ndarray, source: int, target: int) -> None:
    """Make the routers at the ends of a demand critical, if they are free."""
    for part in range(model.first_router, len(status)):
        node = model.routers[part - model.first_router]
        if status[part] == FREE and node in (source, target):
            status[part] = CRITICAL


@inner_kernel
def mark_one_cut_off(model: Model, routes: Routes, status: np.ndarray, received: np.ndarray) -> bool:
    """Find a positive demand of the (targets, sources) ``received`` that is cut off, and mark its routers.

    Returns whether there is one.
    """
    for target in range(len(received)):
        for source in range(len(received)):
            if received[target, source] > 0 and is_cut_off(routes, source, target):
                mark_routers(model, status, source, target)
                return True
    return False


@inner_kernel
def tolerate_nothing(model: Model, tolerance: np.ndarray) -> None:
    """Write the tolerances of a box in which a demand is cut off: the first part always exceeds, and no other does."""
    for part in range(len(tolerance)):
        tolerance[part] = -1 if part == 0 else model.size[part]


# From tolerances to masses.


@inner_kernel
def calm_mass(model: Model, status: np.ndarray, mass: float) -> float:
    """The mass of the calm scenarios in a box of this mass."""
    for part in range(len(status)):
        if status[part] == CRITICAL:
            mass *= model.keep[part]
    return mass


@inner_kernel
def excess_chance(model: Model, space: Space, status: np.ndarray, tolerance: np.ndarray) -> float:
    """Pr[some part exceeds its tolerance | a calm scenario of the box]. Writes ``scale``, ``exceeds`` and ``earlier``.

    It adds up the chance that each part is the first to exceed. One minus a product would lose a small probability.
    """
    chance = model.chance
    so_far = 0.0
    for part in range(len(status)):
        fewest, most = _calm_range(status[part], model.size[part], model.top[part])
        within = 0.0
        beyond = 0.0
        for failures in range(fewest, most + 1):
            if failures <= tolerance[part]:
                within += chance[part, failures]
            else:
                beyond += chance[part, failures]
        scale = 1 / (within + beyond) if within + beyond > NO_CHANCE else 0.0
        exceeds = min(beyond * scale, 1.0)
        space.scale[part] = scale
        space.exceeds[part] = exceeds
        space.earlier[part] = so_far
        so_far += (1 - so_far) * exceeds
    return so_far


@inner_kernel
def add_proven(
    model: Model, space: Space, status: np.ndarray, tolerance: np.ndarray, joined: bool, mass: float, totals: Totals
) -> float:
    """Add to ``totals`` the calm scenarios in which some part exceeds its tolerance, and return their mass.

    joined: whether every demand has a path. If not, no link is to blame.
    mass: of all the box's calm scenarios.
    """
    chance = excess_chance(model, space, status, tolerance)
    if chance > 0:
        _add_by_part(model, space, status, tolerance, joined, mass, totals)
        _add_by_failures(model, space, status, tolerance, mass, totals.by_failures)
    return mass * chance


@inner_kernel
def _add_by_part(
    model: Model, space: Space, status: np.ndarray, tolerance: np.ndarray, joined: bool, mass: float, totals: Totals
) -> None:
    """Add to ``totals.involving`` and ``totals.saturating``, with the chances that ``excess_chance`` left.

    A state in which a part has failures is in the event if it exceeds the tolerance, or else if another part does.
    """
    later = 0.0  # the chance that some later part exceeds
    for part in range(len(status) - 1, -1, -1):
        fewest, most = _calm_range(status[part], model.size[part], model.top[part])
        another = space.earlier[part] + (1 - space.earlier[part]) * later
        later += (1 - later) * space.exceeds[part]
        for failures in range(max(fewest, 1), most + 1):
            state_mass = mass * (model.chance[part, failures] * space.scale[part])
            in_event = 1.0 if failures > tolerance[part] else another
            totals.involving[part] += state_mass * in_event
        if joined:
            totals.saturating[part] += mass * space.exceeds[part]


@inner_kernel
def _add_by_failures(
    model: Model, space: Space, status: np.ndarray, tolerance: np.ndarray, mass: float, by_failures: np.ndarray
) -> None:
    """Add to the (slices,) ``by_failures``, with the scales that ``excess_chance`` left.

    It convolves the parts' laws one at a time. Mass moves from ``within`` to ``beyond`` when a part exceeds, and stays
    there. The totals are taken from high to low, so that both laws can be updated in place.
    """
    chance = model.chance
    within = space.within
    beyond = space.beyond
    slices = len(by_failures)
    for total in range(slices):
        within[total] = mass if total == 0 else 0.0
        beyond[total] = 0.0
    for part in range(len(status) - 1, -1, -1):
        fewest, most = _calm_range(status[part], model.size[part], model.top[part])
        scale = space.scale[part]
        for total in range(slices - 1, -1, -1):
            new_within = 0.0
            new_beyond = 0.0
            for failures in range(fewest, min(most, total) + 1):
                share = chance[part, failures] * scale
                new_beyond += beyond[total - failures] * share
                if failures > tolerance[part]:
                    new_beyond += within[total - failures] * share
                else:
                    new_within += within[total - failures] * share
            within[total] = new_within
            beyond[total] = new_beyond
    for total in range(slices):
        by_failures[total] += beyond[total]


@inner_kernel
def _sure_failures(model: Model, status: np.ndarray) -> int:
    """The failures of a box's lost parts."""
    failures = 0
    for part in range(len(status)):
        if status[part] == LOST:
            failures += model.size[part]
    return failures


@inner_kernel
def measure_open(model: Model, status: np.ndarray, measures: np.ndarray, row: int) -> None:
    """Write ``open``, ``heaviest`` and ``fewest`` into this row of the (boxes,) ``measures``, given its ``mass``."""
    failures = _sure_failures(model, status)
    some_lost = 0.0  # the chance that a critical part so far is lost
    likeliest = 0.0
    fewest = np.inf
    for part in range(len(status)):
        if status[part] == CRITICAL:
            some_lost += (1 - some_lost) * model.lose[part]
            child_failures = failures + model.size[part]
            fewest = min(fewest, child_failures)
            if child_failures <= model.budget:
                likeliest = max(likeliest, model.lose[part])
    box = measures[row]
    box.open = box.mass * some_lost
    box.heaviest = box.mass * likeliest
    box.fewest = fewest


# The two moves of the search.


@lean_kernel
def decide(
    model: Model,
    space: Space,
    statuses: np.ndarray,
    measures: np.ndarray,
    origins: np.ndarray,
    tolerances: np.ndarray,
    totals: Totals,
) -> None:
    """Route new boxes, decide their calm scenarios, and add those that are overloaded to ``totals``.

    statuses: (boxes, parts), gets the critical parts.
    measures: (boxes,) of MEASURES. The ``mass`` is given, and the rest is written.
    origins: (boxes,) of ORIGIN.
    tolerances: (boxes, parts), is written.

    Siblings come together, so their parent is routed once, and each is rerouted from it. A box is routed afresh if it
    has no parent, if it has just lost a router, or if rerouting does not tell enough.
    """
    routed = NO_PARENT  # the parent whose routes and loads ``space`` holds
    routers_fail = model.first_router < len(model.size)
    for row in range(len(statuses)):
        status = statuses[row]
        tolerance = tolerances[row]
        origin = origins[row]
        joined = True
        verdict = UNDECIDED
        if origin.parent != NO_PARENT and origin.part < model.first_router:
            if origin.parent != routed:
                _route_parent(model, space, status, origin.part)
                routed = origin.parent
            joined = _route_child(model, space, origin.part)
            if joined:
                error = CANCELLATION * (len(model.unit) + len(model.received))
                verdict = judge(model, space.scratch, status, tolerance, error)
        if verdict == UNDECIDED and (joined or routers_fail):
            routed = NO_PARENT
            joined = route_box(model, space, status)
            if joined:
                verdict = judge(model, space.scratch, status, tolerance, model.load_error)
            else:
                mark_one_cut_off(model, space.routes, status, model.received)
        if not joined:
            verdict = IN_EVENT
            tolerate_nothing(model, tolerance)

        box = measures[row]
        mass = calm_mass(model, status, box.mass)
        box.verdict = verdict
        if verdict == IN_EVENT:
            box.event = add_proven(model, space, status, tolerance, joined, mass, totals)
        elif verdict == UNDECIDED:
            box.event = mass * excess_chance(model, space, status, tolerance)
        else:
            box.event = 0.0
        measure_open(model, status, measures, row)


@inlined_kernel
def _route_parent(model: Model, space: Space, status: np.ndarray, part: int) -> None:
    """Route the parent of the child that has this status, and has lost this part besides. Keep the parent's loads."""
    status[part] = KEPT
    route_box(model, space, status)
    status[part] = LOST
    copy(space.scratch.load, space.parent_load)


@inlined_kernel
def _route_child(model: Model, space: Space, part: int) -> bool:
    """Find the loads when the routed parent loses this part too. Returns whether every demand has a path."""
    scratch = space.scratch
    parent_load = space.parent_load
    load = scratch.load
    used = scratch.used
    for arc in range(len(parent_load)):
        load[arc] = parent_load[arc]
        used[arc] = parent_load[arc] > 0
    failed_count = take_down(model, scratch, part)
    joined = reroute(model.graph, space.routes, scratch, model.received, failed_count)
    for place in range(failed_count):  # for the next sibling
        scratch.live[scratch.broken[place]] = True
    return joined


@lean_kernel
def peel(
    model: Model,
    statuses: np.ndarray,
    measures: np.ndarray,
    origins: np.ndarray,
    parents: np.ndarray,
    order: np.ndarray,
    least: float,
) -> int:
    """Peel off the children of ``parents`` whose mass is at least ``least``, while there is room. Returns how many.

    statuses: (boxes + room, parts). The parents are updated, and the children fill the room at the end.
    measures: (boxes + room,) of MEASURES, likewise. A child gets only its ``mass``.
    origins: (room,) of ORIGIN, is written for each child.
    parents: rows of ``statuses``.
    order: (parts,), the order in which to peel them.
    """
    first_child = len(statuses) - len(origins)
    children = 0
    for row in parents:
        status = statuses[row]
        parent = measures[row]
        failures_left = model.budget - _sure_failures(model, status)
        least_chance = least / parent.mass * (1 - MARGIN)  # so that rounding cannot shut out the heaviest child
        for part in order:
            wanted = status[part] == CRITICAL and model.lose[part] >= least_chance and model.size[part] <= failures_left
            if not wanted or children == len(origins):
                continue
            child = first_child + children
            for other in range(len(status)):  # the child will have critical parts of its own
                statuses[child, other] = FREE if status[other] == CRITICAL else status[other]
            statuses[child, part] = LOST
            measures[child].mass = parent.mass * model.lose[part]
            origins[children].parent = row
            origins[children].part = part
            children += 1
            status[part] = KEPT
            parent.mass *= model.keep[part]
        measure_open(model, status, measures, row)
    return children
