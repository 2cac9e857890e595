"""Run one task of a wave: a visit to some regions, on one thread."""

from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.search.network.decide import Decider
from workbench.search.network.explain import Example
from workbench.search.network.policy import policy_space
from workbench.search.network.regions import Regions
from workbench.search.network.report import Keep, Report, new_report
from workbench.search.network.stack import stack_space
from workbench.search.network.store import Contents, contents
from workbench.search.network.visit import STOPPED, Task, visit_regions

HEAVY = 16.0  # a child that is worth so many Frank-Wolfe steps becomes a region, and so keeps its polished routing
# A visit that is repeated knows more routings, so it can meet other boxes. It gets this much space to keep them.
REPLAY_GROWTH = 3
REPLAY_SPARE = 1000


class Order(NamedTuple):
    """What all the tasks of a wave are told."""

    budget: int
    protecting: bool
    paths: np.ndarray  # of the latest policy
    chance_to_beat: float  # of an example
    keep: Keep


class Outcome(NamedTuple):
    """What a task brings back."""

    rows: np.ndarray  # where its first regions came from. Any further ones are new.
    regions: Regions | None  # None if the task was stopped
    report: Report
    examples: list[Example]
    learnt: Contents
    paths: np.ndarray
    solves: int
    work: float


class Worker:
    """The scratch space of one thread. It carries nothing over from one task to the next."""

    def __init__(self, decider: Decider) -> None:
        self.decider = decider
        self.stack = stack_space(decider.parts)
        self.policy = policy_space(decider.tools.graph, decider.parts)

    def visit(self, rows: np.ndarray, regions: Regions, order: Order) -> Outcome:
        """``regions`` is a copy of these rows, with space for those that may split off."""
        decider = self.decider
        decider.forget()
        self.policy.paths[:] = order.paths
        most_boxes = int(REPLAY_GROWTH * regions.account["boxes"][: len(rows)].sum() + REPLAY_SPARE)
        report = new_report(regions, order.chance_to_beat, order.keep, most_boxes)
        box_cost = effort.BOX + effort.BOX_ARC * len(decider.parts.unit)
        task = Task(
            tools=decider.tools,
            memory=decider.memory,
            parts=decider.parts,
            stack=self.stack,
            policy=self.policy,
            regions=regions,
            report=report,
            budget=order.budget,
            box_cost=box_cost,
            heavy=HEAVY * decider.tools.paths.effort / box_cost,
            protecting=order.protecting,
        )
        count = visit_regions(task, len(rows))
        found = np.flatnonzero(report.example_chance > order.chance_to_beat)
        return Outcome(
            rows=rows,
            regions=None if count == STOPPED else regions.first(count),
            report=report,
            examples=[Example(report.examples[i], report.example_chance[i], report.example_cut[i]) for i in found],
            learnt=contents(decider.memory.learnt),
            paths=self.policy.paths.copy(),
            solves=decider.solves,
            work=decider.work,
        )
