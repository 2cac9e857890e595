"""The sets of failed routers that have no case of their own yet.

A *tail* is the set of scenarios in which the routers ``down`` have failed, at least one of the routers ``free`` has
too, and all other routers are up. Its own probability bounds its overloads. There are two ways to do better.

To *split* a tail on a free router r is to list the case in which just ``down`` and r have failed. Two smaller tails are
left: in one, r is down and some other free router is too, and in the other, r is up.

To *probe* a tail is to bound all of it by one search. The search is of a stand-in network.
Where a free router would fail, it stays up with its traffic, but loses its links to all neighbours except one. No other
traffic can usefully pass through a router with one neighbour. So if the stand-in has a routing that fits, then taking
that router's own traffic off it leaves a routing that fits with the router down. Every overload of the real network is
thus an overload of the stand-in, which is an ordinary network with a risk group for each free router.

For example, on the ring a, b, c, d, let b keep only its link to a. Traffic between a and c must go through d, as if
b had failed, and b's own traffic comes on top.

A probe gives each free router a *danger*: the proven mass of the stand-in's overloads in which that router's group has
failed. What it leaves undecided is the tail's *unknown*. The routers of high danger are the ones to split on.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.networks.model import Network, RiskGroup
from workbench.search.cases.snapshots import Key

SMALLEST = 5e-324  # a positive mass never rounds to nothing, or its tail would pass for safe
NO_PROBE = math.inf  # as the work of the next probe

# What a tail holds, and what can be done about it.
OUTLOOK = np.dtype(
    [
        ("bound", float),  # on the mass of its overloads
        ("fewest", np.int64),  # failures in any of its scenarios
        ("probe_reward", float),  # what a probe is expected to take off the bound, over its work
        ("split_reward", float),  # the same for a split
    ]
)


class Tail(NamedTuple):
    """Saved files hold the fields in this order. In the methods, ``p`` is each node's failure probability.

    For any subset of the free routers, the overloads in which one of them fails have a mass of at most
    ``mass * (their danger + unknown)``. That holds at first because ``unknown`` is 1. Probes and splits keep it so.
    """

    mass: float  # the chance that the routers ``down`` have failed, and that those not in ``free`` either are up
    down: Key
    free: np.ndarray  # (free,): nodes
    danger: np.ndarray  # (free,)
    unknown: float
    probe_work: float  # that the next probe is expected to take, or NO_PROBE

    def first_to_fail(self, p: np.ndarray) -> np.ndarray:
        """(free,): the chance that each free router fails, and that none before it does."""
        all_up_before = np.cumprod(np.append(1, 1 - p[self.free]))[:-1]
        return p[self.free] * all_up_before

    def probability(self, p: np.ndarray) -> float:
        return self.mass * self.first_to_fail(p).sum()

    def outlook(self, p: np.ndarray, budget: int | None) -> tuple[float, int, float, float]:
        """The fields of OUTLOOK."""
        fewest = len(self.down) + 1
        chance = min(self.first_to_fail(p).sum(), self.danger.sum() + self.unknown)
        if chance == 0:
            return 0.0, fewest, 0.0, 0.0
        bound = max(self.mass * chance, SMALLEST)
        if budget is not None and fewest > budget:
            return bound, fewest, 0.0, 0.0
        unknown = min(self.unknown, chance)
        probe_reward = self.mass * unknown / self.probe_work
        split_reward = max(self.mass * self._split_gain(p, unknown), SMALLEST) / effort.CASE
        return bound, fewest, probe_reward, split_reward

    def _split_gain(self, p: np.ndarray, unknown: float) -> float:
        """A guess at what a split takes off the bound, over ``mass``. It only steers the search."""
        gain = 0.0
        danger = self.danger.max()
        if danger > 0:
            # The new case takes its router's danger away, but brings a tail of its own, which is at first all unknown.
            new_tail = p[self.free].max() * p[self.free].sum()
            gain += danger / (1 + new_tail / danger)
        if self.probe_work == NO_PROBE:
            gain += unknown / len(self.free)  # which goes only when every free router has been split on
        return gain

    def split(self, p: np.ndarray) -> tuple[int, "Tail"]:
        """The most dangerous free router, and the part of this tail in which that router is up."""
        pick = int((self.danger + self.unknown * p[self.free]).argmax())
        router = int(self.free[pick])
        up = 1 - p[router]
        # The mass shrinks by ``up``, so the dangers and the unknown grow by as much, and their products still hold.
        return router, self._replace(
            mass=self.mass * up,
            free=np.delete(self.free, pick),
            danger=np.delete(self.danger, pick) / up,
            unknown=self.unknown / up,
        )

    def draw_failed(self, p: np.ndarray, rng: np.random.Generator) -> list[int]:
        """The failed routers of a random scenario of the tail: draw the first free one to fail, then the later ones."""
        chances = self.first_to_fail(p)
        first = rng.choice(len(chances), p=chances / chances.sum())
        onward = self.free[first:]
        fails = rng.random(len(onward)) < p[onward]
        fails[0] = True
        return [*self.down, *onward[fails]]


def stand_in(network: Network, routers: np.ndarray, p: np.ndarray) -> Network:
    """The network that a probe searches. Its last parts are a risk group for each of these routers.

    A router keeps the neighbour to which it has the most capacity. Any choice would give a valid bound.
    """
    expected_capacity = network.capacity.min(axis=1) * (1 - network.p)
    groups = []
    for router in routers.tolist():
        links = np.flatnonzero((network.ends == router).any(axis=1))
        neighbours = network.ends[links].sum(axis=1) - router
        kept = np.bincount(neighbours, expected_capacity[links], 1).argmax()
        groups.append(RiskGroup(f"router {router}", tuple(links[neighbours != kept].tolist()), p[router]))
    return dataclasses.replace(network, risk_groups=(*network.risk_groups, *groups))
