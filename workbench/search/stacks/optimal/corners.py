"""Decide a box's corner for each matrix of its group.

A corner's *wall* is what blocks a detour: the arcs that leave the nodes which it could reach. With length 1 on those
arcs and 0 on the others, a wall is often a cut that holds.
"""

from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.effort import ARC
from workbench.networks.routing.balance import CUT, MARGIN, OPEN, balance
from workbench.networks.routing.detours import Room, detour
from workbench.networks.routing.graph import Graph, join_chains, node_order, prepare
from workbench.networks.routing.mixing import Mix
from workbench.networks.routing.polish import relieve
from workbench.networks.routing.router import Router
from workbench.networks.shares import LEAST_DEMAND
from workbench.numba_hooks import by_address
from workbench.search.network.parts import Parts, set_limits
from workbench.search.network.policy import policy_space
from workbench.search.stacks.optimal.boxes import FEWEST, FITS, MOST, OVERLOADED, STUBBORN, TIED
from workbench.search.stacks.optimal.trees import measure_distances, sweep, tree_space
from workbench.search.stacks.traffic import WIDEST, Sent, Splits, Stack, add_needs, send, sent_space

TOGETHER = WIDEST, 8, 1  # so many matrices are given their detours together
INTACT_SWEEPS = 3
MOST_WALLS = 4  # that are tried at one corner and hold for no matrix
MOST_STEPS = 150  # of Frank-Wolfe; what they leave open is a near tie, on which the LP is faster
LONGEST_SOLVING = 0.05  # nominal seconds at a time
NO_MATRIX = -1


class Piece(NamedTuple):
    """Some matrices of a group, which have one state at a corner."""

    state: int
    members: np.ndarray  # (matrices,) of bool
    vector: np.ndarray  # (arcs,): loads that are enough for all that FIT, or the cut of the OVERLOADED
    worst: int = NO_MATRIX  # of the OVERLOADED, the one with the largest need. The cut is scaled to make that 1.


@by_address
class Fitting(NamedTuple):
    """The input, output and scratch space of ``_fit``."""

    blocks: np.ndarray  # (blocks, targets, sources, width)
    members: np.ndarray  # (blocks, width): the matrices to route. Those that do not fit stay marked.
    enough: np.ndarray  # (arcs,): gets the largest loads of those that fit
    walls: np.ndarray  # (blocks * width, arcs) of bool: gets a wall for each that does not
    load: np.ndarray  # (arcs,): scratch


class Judge:
    """One thread's means of deciding corners. The stack must be laid out."""

    def __init__(self, stack: Stack, parts: Parts, deadline: Deadline) -> None:
        network = stack.envelope
        nodes = len(network.nodes)
        arcs = network.ends.size
        self.stack = stack
        self.parts = parts
        self.deadline = deadline
        self.order = node_order(network.ends, nodes)
        graph, shortcuts = prepare(network.ends, network.demand * 0)  # each solve puts in its own matrix
        join_chains(graph, stack.most_sent[self.order], stack.most_received[self.order])
        self.router = Router(graph, shortcuts, parts.intact, deadline.stop)
        self.policy = policy_space(graph, parts)
        self.room = self.router.room
        failing = parts.chance[: arcs // 2, 1:].sum(axis=1)  # detours spare the links that are likeliest to fail
        self.room.risk[:] = np.repeat(failing / failing.mean(), 2) if failing.any() else 0.0
        self.splits, self.trees = tree_space(nodes, network.ends)
        for _ in range(INTACT_SWEEPS):
            sweep(self.splits, self.trees, parts.intact, stack.typical)
        self.intact_flow = self.trees.flow.copy()
        self.sent = sent_space(stack)
        self.need_error = LEAST_DEMAND * nodes**3  # the most that raising the tiny demands adds to a need
        self.solves = 0
        self.lp_solves = 0

    @property
    def work(self) -> float:
        return float(self.room.effort[0])

    def go_to(self, box: np.ndarray) -> None:
        """Take the limits and the routers of the corner of these (3, parts) ranges."""
        set_limits(self.parts, self.room, box[FEWEST], box[MOST])
        self.splits.up[:] = ~self.stack.envelope.failed_routers(box[FEWEST])
        self.room.effort[0] += effort.CORNER

    def route_all(self, members: np.ndarray, enough_before: np.ndarray) -> list[Piece]:
        """Try the wall that blocked the group's old loads, then one new routing, then the walls that block that."""
        pieces: list[Piece] = []
        wall = np.zeros(len(enough_before), bool)
        if _is_walled(self.router.graph, self.room, enough_before.copy(), wall):
            members = self._try_cut(wall.astype(float), members, pieces)
        if not members.any():
            return pieces

        left, enough, walls = self._fit(members)
        if (members & ~left).any():
            pieces.append(Piece(FITS, members & ~left, enough))
        untried = np.flatnonzero(left & (walls != wall).any(axis=1)) if wall.any() else np.flatnonzero(left)
        in_vain = 0
        while len(untried) > 0 and in_vain < MOST_WALLS and self.deadline.remaining:
            wall = walls[untried[0]]
            still_left = self._try_cut(wall.astype(float), left, pieces)
            in_vain += np.array_equal(still_left, left)
            left = still_left
            untried = untried[left[untried] & (walls[untried] != wall).any(axis=1)]
        if left.any():
            pieces.append(Piece(STUBBORN, left, np.zeros(len(enough))))
        return pieces

    def solve_each(self, members: np.ndarray) -> list[Piece]:
        """Solve one matrix after another for a while, and try each new cut on all the others."""
        pieces: list[Piece] = []
        left = members.copy()
        fit = np.zeros_like(members)
        tied = np.zeros_like(members)
        enough = np.zeros(len(self.room.limit))
        stop = self.work + LONGEST_SOLVING
        while left.any() and self.work < stop and self.deadline.remaining:
            matrix = int(left.argmax())
            verdict, load = self._solve(matrix)
            if verdict == CUT:
                left = self._try_cut(self.router.mix.lengths.copy(), left, pieces)
            elif verdict != OPEN:
                np.maximum(enough, load, out=enough)
                fit[matrix] = True
                left[matrix] = False
            if left[matrix] and self.deadline.remaining:
                tied[matrix] = True
                left[matrix] = False
        nothing = np.zeros(len(enough))
        others = Piece(FITS, fit, enough), Piece(TIED, tied, nothing), Piece(STUBBORN, left, nothing)
        return pieces + [piece for piece in others if piece.members.any()]

    def needs(self, lengths: np.ndarray, members: np.ndarray) -> np.ndarray:
        """(matrices,): each member's need, for (arcs,) lengths of at most 1. It may be ``need_error`` too high."""
        stack = self.stack
        up = self.splits.up
        self.trees.lengths[:] = lengths
        measure_distances(self.splits, self.trees)
        distance = np.minimum(self.trees.distance, len(up)) * np.outer(up, up)  # no path is longer
        needs = np.zeros((len(stack.blocks), stack.width))
        taken = add_needs(stack.blocks, distance, self._by_block(members).max(axis=1), needs)
        self.room.effort[0] += effort.CORNER + self._tree_work + effort.STACKED_DEMAND * stack.width * taken
        return needs.ravel()[: len(members)]

    @property
    def _tree_work(self) -> float:
        return effort.TREE * self.splits.onward.size

    def _by_block(self, members: np.ndarray) -> np.ndarray:
        """(blocks, width): a copy of the members."""
        padded = np.zeros(len(self.stack.blocks) * self.stack.width, bool)
        padded[: len(members)] = members
        return padded.reshape(-1, self.stack.width)

    def _try_cut(self, lengths: np.ndarray, members: np.ndarray, pieces: list[Piece]) -> np.ndarray:
        """Add a piece for the members for which this cut holds, if there are any. Returns the other members."""
        if lengths.any():
            lengths = lengths / lengths.max()
        limit = self.room.limit
        needs = self.needs(lengths, members)
        if limit[lengths > 0].any():  # otherwise any need at all is too much
            needs -= self.need_error
        # One margin turns the limits back into capacities, and the other allows for rounding.
        holds = members & (needs > (lengths * limit).sum() * (1 + 2 * MARGIN))
        if holds.any():
            worst = int((needs * holds).argmax())
            pieces.append(Piece(OVERLOADED, holds, lengths / needs[worst], worst))
        return members & ~holds

    def _fit(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members that do not fit, loads that are enough for the others, and (matrices, arcs) walls."""
        arcs = len(self.room.limit)
        by_block = self._by_block(members)
        sending = effort.STACKED_DEMAND * self.trees.distance.size + effort.STACKED_ARC * arcs
        self.room.effort[0] += effort.CORNER + self._tree_work + sending * by_block[by_block.any(axis=1)].size
        fitting = Fitting(
            blocks=self.stack.blocks,
            members=by_block,
            enough=np.zeros(arcs),
            walls=np.zeros((by_block.size, arcs), bool),
            load=np.empty(arcs),
        )
        self.trees.flow[:] = self.intact_flow
        sweep(self.splits, self.trees, self.room.limit, self.stack.typical)
        _fit(self.router.graph, self.room, self.router.mix, self.splits, self.sent, fitting)
        return by_block.ravel()[: len(members)], fitting.enough, fitting.walls[: len(members)]

    def _solve(self, matrix: int) -> tuple[int, np.ndarray]:
        """The verdict on one matrix, as ``balance`` gives it, and the loads if it fits."""
        router = self.router
        up = self.splits.up
        router.graph.demand[:] = (self.stack.shares(matrix) * np.outer(up, up))[self.order][:, self.order]
        self.solves += 1
        self.room.effort[0] += effort.CORNER
        live = self.room.limit > 0
        load, need = router.shortest_paths(np.where(live, 1 / np.maximum(self.room.limit, 1e-200), np.inf))
        if need == np.inf:
            router.mix.lengths[:] = np.isinf(router.paths.span)  # the dead arcs that have no way around
            return CUT, load
        verdict = balance(router.tools, load, MOST_STEPS)
        if verdict == OPEN and self.deadline.remaining:
            self.lp_solves += 1
            vars(router).pop("exact", None)  # its columns route another matrix
            verdict = router.solve_exactly(load, self.deadline)
        return verdict, load


@lean_kernel
def _is_walled(graph: Graph, room: Room, load: np.ndarray, wall: np.ndarray) -> bool:
    """Try detours on the (arcs,) load. If they fail, write the (arcs,) wall and return True."""
    if detour(graph, room, load, False):
        return False
    for arc in range(len(wall)):
        wall[arc] = room.cost[graph.tail[arc]] < np.inf and room.cost[graph.head[arc]] == np.inf
    return True


@inner_kernel
def _fit_together(graph: Graph, room: Room, sent: Sent, fitting: Fitting, block: int, first: int, last: int) -> None:
    """Try detours on the largest loads of the members in the columns ``first:last`` of a sent block."""
    members = fitting.members[block]
    load = fitting.load
    count = 0
    for column in range(first, last):
        if members[column] and sent.cut_off[column] > 0:
            return
        count += members[column]
    if count < min(last - first, 2):  # a lone member waits until it is tried by itself
        return
    for arc in range(len(load)):
        largest = 0.0
        for column in range(first, last):
            largest = max(largest, sent.load[arc, column] * members[column])
        load[arc] = largest
    room.effort[0] += ARC * len(load)
    if _is_walled(graph, room, load, fitting.walls[block * len(members) + first]):
        return
    for arc in range(len(load)):
        fitting.enough[arc] = max(fitting.enough[arc], load[arc])
    for column in range(first, last):
        members[column] = False


@lean_kernel
def _fit(graph: Graph, room: Room, mix: Mix, splits: Splits, sent: Sent, fitting: Fitting) -> None:
    """Send the members over the splits. Detours then try many together, then fewer, then each."""
    width = len(sent.cut_off)
    for block in range(len(fitting.blocks)):
        count = 0
        for column in range(width):
            count += fitting.members[block, column]
        if count == 0 or room.stop[0]:
            continue
        send(splits, fitting.blocks[block], sent)
        for together in TOGETHER:
            for first in range(0, width, together):
                _fit_together(graph, room, sent, fitting, block, first, min(first + together, width))
    relieve(graph, room, mix, fitting.enough)
