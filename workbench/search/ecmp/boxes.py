"""The boxes of the search under ECMP.

Routes change only when a part is *lost*: a link's last sub-link fails, or a risk group does. A row says of each part
whether it is LOST, KEPT or FREE to be either. Routing its lost parts shows which free ones carry traffic, and these
become CRITICAL. The row then stands for two sets of scenarios:

- *settled*: no critical part is lost. The loads are the same throughout, so there is an overload exactly when some link
  has more failures than its *tolerance*, and the probability of that has a closed form;
- *open*: some critical part is lost. Its children are peeled off one at a time, and that part is then KEPT.

Nothing assumes that a failure hurts, except that a demand which is cut off stays so.
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.search.ecmp.loads import Map, Routes, Scratch, reroute, route
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

FREE, KEPT, LOST, CRITICAL = range(4)
MARGIN = 1e-11  # by which a load must clear its limit, far above the rounding error of its sum
LEAST_DEMAND = 1e-100  # of the total; a smaller one is raised to it, so that no share of it underflows

ACCOUNT = np.dtype(
    [
        ("mass", float),  # of the row's settled and open scenarios
        ("event", float),  # of the settled ones in which a link exceeds its tolerance
        ("verdict", float),  # on those: SAFE if there are none, and UNDECIDED if a load is too near its limit to call
        ("open", float),
        ("heaviest", float),  # of the children within the budget
        ("fewest", float),  # failures in an open scenario; inf if there is none
    ]
)


class Model(NamedTuple):
    graph: Map
    intact: Routes
    received: np.ndarray  # the demand, transposed and scaled to a total of 1
    unit: np.ndarray  # for each arc, the load that one sub-link can carry
    size: np.ndarray
    top: np.ndarray  # the most failures that each part can have
    chance: np.ndarray  # (parts, failures)
    lose: np.ndarray  # the chance that a part is lost
    keep: np.ndarray  # and that it is not
    group_start: np.ndarray  # group g takes down the arcs group_arc[group_start[g]:group_start[g + 1]]
    group_arc: np.ndarray
    budget: int


class Totals(NamedTuple):
    """Proven mass, as in ``Findings``."""

    involving: np.ndarray
    saturating: np.ndarray
    proven_with: np.ndarray  # exactly j failures
    by_case: np.ndarray  # for each of several matrices, the ``event`` mass by verdict


class Space(NamedTuple):
    """One thread's scratch space."""

    routes: Routes
    scratch: Scratch
    parent_load: np.ndarray
    sums: np.ndarray


@inner_kernel
def _kill(model: Model, scratch: Scratch, part: int, dead: int) -> int:
    """Take a part's arcs down, and list those that were live after the first ``dead``."""
    group = part - len(model.unit) // 2
    first, last = (2 * part, 2 * part + 2) if group < 0 else (model.group_start[group], model.group_start[group + 1])
    for position in range(first, last):
        arc = position if group < 0 else model.group_arc[position]
        if scratch.live[arc]:
            scratch.live[arc], scratch.arcs[dead], dead = False, arc, dead + 1
    return dead


@inner_kernel
def route_without(model: Model, space: Space, state: np.ndarray, spared: int) -> bool:
    for arc in range(len(model.unit)):
        space.scratch.live[arc] = model.unit[arc] > 0
    for part in range(len(state)):
        if state[part] == LOST and part != spared:
            _kill(model, space.scratch, part, 0)
    return route(model.graph, model.intact, space.routes, space.scratch, model.received)


@inlined_kernel
def _range(state: int, size: int, top: int) -> tuple[Any, Any]:
    """The fewest and most failures of a part in the settled scenarios."""
    return np.int64(size * (state == LOST)), np.int64(min(top, size - (state != FREE and state != LOST)))


@inner_kernel
def judge(model: Model, scratch: Scratch, state: np.ndarray, tolerance: np.ndarray, error: float) -> int:
    """Mark the critical parts and find the tolerances, from loads that may be off by ``error``. Returns the verdict."""
    unit, size, load, used, links, verdict = (
        model.unit,
        model.size,
        scratch.load,
        scratch.used,
        len(model.unit) // 2,
        SAFE,
    )
    for link in range(links):
        left = 0  # the fewest sub-links that surely hold both loads
        if used[2 * link] or used[2 * link + 1]:
            state[link], left, enough = CRITICAL if state[link] == FREE else state[link], 1, 1
            for arc in range(2 * link, 2 * link + 2):
                while used[arc] and left <= size[link] and load[arc] + error > unit[arc] * left * (1 - MARGIN):
                    left += 1
                while used[arc] and enough < left and load[arc] - error > unit[arc] * enough * (1 + MARGIN):
                    enough += 1
            if size[link] - left < _range(state[link], size[link], model.top[link])[1]:
                verdict = max(verdict, IN_EVENT if enough == left else UNDECIDED)
        tolerance[link] = size[link] - left
    for part in range(links, len(state)):
        tolerance[part] = 1
        for position in range(model.group_start[part - links], model.group_start[part - links + 1]):
            if used[model.group_arc[position]] and state[part] == FREE:
                state[part] = CRITICAL
    return verdict


@inner_kernel
def weigh(model: Model, state: np.ndarray, account: np.ndarray, row: int) -> None:
    """Measure a row's open scenarios."""
    some, largest, failures, fewest = 0.0, 0.0, 0, np.inf
    for part in range(len(state)):
        failures += model.size[part] * (state[part] == LOST)
    for part in range(len(state)):
        if state[part] == CRITICAL:
            some += (1 - some) * model.lose[part]
            fewest = min(fewest, failures + model.size[part])
            if failures + model.size[part] <= model.budget:
                largest = max(largest, model.lose[part])
    mass = account[row].mass
    account[row].open, account[row].heaviest, account[row].fewest = mass * some, mass * largest, fewest


@inner_kernel
def book(
    model: Model, state: np.ndarray, tolerance: np.ndarray, mass: float, totals: Totals, sums: np.ndarray
) -> float:
    """Add to ``totals`` the settled scenarios in which some part exceeds its tolerance, and return their mass."""
    parts, slices, chance = len(state), len(totals.proven_with), model.chance
    scale, exceeds, earlier, none, some = sums[0], sums[1], sums[2], sums[3], sums[4]
    before = 0.0  # the chance that a part so far exceeds, summed with no cancellation
    for part in range(parts):
        low, high = _range(state[part], model.size[part], model.top[part])
        within = beyond = 0.0
        for failures in range(low, high + 1):
            within += chance[part, failures] * (failures <= tolerance[part])
            beyond += chance[part, failures] * (failures > tolerance[part])
        scale[part] = 1 / (within + beyond) if within + beyond > 1e-300 else 0.0
        exceeds[part], earlier[part] = min(beyond * scale[part], 1.0), before
        before += (1 - before) * exceeds[part]
    if before == 0 or slices == 0:
        return mass * before

    for j in range(slices):  # the laws of the number of failures so far, without and with an excess
        none[j], some[j] = mass * (j == 0), 0.0
    later = 0.0
    for part in range(parts - 1, -1, -1):
        low, high = _range(state[part], model.size[part], model.top[part])
        other = earlier[part] + (1 - earlier[part]) * later
        later += (1 - later) * exceeds[part]
        for failures in range(max(low, 1), high + 1):
            given = 1.0 if failures > tolerance[part] else other
            totals.involving[part] += mass * (chance[part, failures] * scale[part]) * given
        if tolerance[part] >= -1:
            totals.saturating[part] += mass * exceeds[part]
        for j in range(slices - 1, -1, -1):
            without = with_excess = 0.0
            for failures in range(low, min(high, j) + 1):
                share = chance[part, failures] * scale[part]
                with_excess += some[j - failures] * share
                if failures > tolerance[part]:
                    with_excess += none[j - failures] * share
                else:
                    without += none[j - failures] * share
            none[j], some[j] = without, with_excess
    for j in range(slices):
        totals.proven_with[j] += some[j]
    return mass * before


@lean_kernel
def settle(
    model: Model,
    space: Space,
    states: np.ndarray,
    account: np.ndarray,
    origins: np.ndarray,
    tolerances: np.ndarray,
    totals: Totals,
) -> None:
    """Route each row, whose ``mass`` is given, and fill in its critical parts, its tolerances and its account.

    ``origins`` holds each row's parent, or -1, and the part that it lost. Siblings share their parent's routes.
    Where a demand is cut off, the first tolerance is -2.
    """
    scratch, parent_load, sums, routed = space.scratch, space.parent_load, space.sums, -1
    cancellation = 2.0**-50 * (
        len(model.unit) + len(model.received)
    )  # bounds the error that ``reroute`` adds to a load
    for row in range(len(states)):
        state, tolerance, mass = states[row], tolerances[row], account[row].mass
        parent, part, verdict, joined = origins[row, 0], origins[row, 1], UNDECIDED, True
        if parent >= 0:
            if parent != routed:
                route_without(model, space, state, part)
                copy(scratch.load, parent_load)
            for arc in range(len(parent_load)):
                scratch.load[arc], scratch.used[arc] = parent_load[arc], parent_load[arc] > 0
            routed, dead = parent, _kill(model, scratch, part, 0)
            joined = reroute(model.graph, space.routes, scratch, model.received, dead)
            verdict = judge(model, scratch, state, tolerance, cancellation) if joined else IN_EVENT
            for k in range(dead):
                scratch.live[scratch.arcs[k]] = True
        if verdict == UNDECIDED:
            routed, joined = -1, route_without(model, space, state, -1)
            verdict = (
                judge(model, scratch, state, tolerance, LEAST_DEMAND * model.received.size) if joined else IN_EVENT
            )
        for part in range(len(state)):
            mass *= model.keep[part] if state[part] == CRITICAL else 1.0
            if not joined:
                tolerance[part] = model.size[part] if part else -2
        slices = len(totals.proven_with) if verdict == IN_EVENT else 0  # with none, nothing is booked
        booked = Totals(totals.involving, totals.saturating, totals.proven_with[:slices], totals.by_case)
        account[row].event = book(model, state, tolerance, mass, booked, sums) if verdict != SAFE else 0.0
        account[row].verdict = verdict
        weigh(model, state, account, row)


@lean_kernel
def peel(
    model: Model,
    states: np.ndarray,
    account: np.ndarray,
    origins: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    least: float,
) -> int:
    """Write the children of ``rows`` that weigh at least ``least`` into the last rows, one for each of ``origins``.

    Returns how many rows are then in use.
    """
    count = first = len(states) - len(origins)
    for row in rows:
        state, failures, bar = states[row], 0, least / account[row].mass * (1 - MARGIN)
        for part in range(len(state)):
            failures += model.size[part] * (state[part] == LOST)
        for part in order:
            wanted = state[part] == CRITICAL and model.lose[part] >= bar and failures + model.size[part] <= model.budget
            if wanted and count < len(states):
                for other in range(len(state)):
                    states[count, other] = FREE if state[other] == CRITICAL else state[other]
                states[count, part], state[part] = LOST, KEPT
                account[count].mass = account[row].mass * model.lose[part]
                account[row].mass *= model.keep[part]
                origins[count - first, 0], origins[count - first, 1], count = row, part, count + 1
        weigh(model, state, account, row)
    return count


@lean_kernel
def utilizations(model: Model, space: Space, scenarios: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """Each link's load over its limit, in each scenario; inf throughout where a demand is cut off."""
    for row in range(len(scenarios)):
        for part in range(len(state)):
            state[part] = LOST if scenarios[row, part] == model.size[part] else KEPT
        joined = route_without(model, space, state, -1)
        for link in range(out.shape[1]):
            out[row, link] = 0.0 if joined else np.inf
            for arc in (2 * link, 2 * link + 1):
                if joined and space.scratch.used[arc]:
                    limit = model.unit[arc] * (model.size[link] - scenarios[row, link])
                    out[row, link] = max(out[row, link], space.scratch.load[arc] / limit)
