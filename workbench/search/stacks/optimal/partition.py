"""All the boxes and groups of a search. A later search of the same question goes on from them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from workbench.problems import Record, same_question
from workbench.search.certificates import Certificates, saved_array
from workbench.search.stacks.optimal.boxes import FEWEST, MOST, STATES, TOLERANCE
from workbench.search.stacks.optimal.corners import NO_MATRIX


class Rows:
    """An array that grows at its end."""

    def __init__(self, start: np.ndarray) -> None:
        self._rows = start.copy()
        self.count = len(start)

    @property
    def array(self) -> np.ndarray:
        """A view, which can be written to until the next ``extend``."""
        return self._rows[: self.count]

    def extend(self, more: Any) -> None:
        end = self.count + len(more)
        if end > len(self._rows):
            grown = np.empty((2 * end, *self._rows.shape[1:]), self._rows.dtype)
            grown[: self.count] = self.array
            self._rows = grown
        self._rows[self.count : end] = more
        self.count = end


class Groups(NamedTuple):
    """The fields of each group's ``Piece``. Group 0 has all matrices, and its vector means nothing."""

    members: np.ndarray  # (groups, bytes): one bit for each matrix
    vectors: np.ndarray  # (groups, arcs)
    worst: np.ndarray  # (groups,)


@dataclass(frozen=True, eq=False)
class Partition(Certificates):
    """Its loads and cuts belong to their groups, so none of them serves another question."""

    problem: Any  # a mixture
    budget: int | None
    ranges: np.ndarray  # (boxes, 3, parts)
    states: np.ndarray  # (boxes,)
    group_of_box: np.ndarray  # (boxes,)
    risks: np.ndarray  # (boxes,)
    heaviest: np.ndarray  # (boxes,)
    groups: Groups

    def fit(self, problem: Any) -> bool:
        return np.array_equal(problem.cases[0].ends, self.problem.leaves[0].ends)

    def answer(self, problem: Any, budget: int | None) -> bool:
        return len(self.ranges) > 0 and budget == self.budget and same_question(problem, self.problem)

    def portable(self) -> Self:
        return dataclasses.replace(self, ranges=self.ranges[:0].copy())

    def record(self) -> Record:
        record = {"budget": self.budget, "ranges": self.ranges, "states": self.states, "groups": self.group_of_box}
        return record | {"risks": self.risks, "heaviest": self.heaviest} | self.groups._asdict()

    @classmethod
    def from_record(cls, mixture: Any, record: Record) -> Self:
        network = mixture.cases[0]
        sizes = network.part_sizes
        matrices = len(mixture.cases)
        members = saved_array(record["members"], "groups", (None, (matrices + 7) // 8), np.uint8)
        groups = Groups(
            members=members,
            vectors=saved_array(record["vectors"], "groups", (len(members), network.ends.size), low=0),
            worst=saved_array(record["worst"], "groups", (len(members),), np.int64, NO_MATRIX, matrices - 1),
        )
        ranges = saved_array(record["ranges"], "boxes", (None, 3, len(sizes)), np.int8, high=sizes)
        saved_array(ranges[:, FEWEST], "boxes", (None, None), np.int8, 0, ranges[:, MOST])
        saved_array(ranges[:, TOLERANCE], "boxes", (None, None), np.int8, ranges[:, FEWEST] - 1, ranges[:, MOST])
        states = saved_array(record["states"], "boxes", (len(ranges),), np.int64, 0, STATES - 1)
        group_of_box = saved_array(record["groups"], "boxes", (len(ranges),), np.int64, 0, len(members) - 1)
        risks = saved_array(record["risks"], "masses", (len(ranges),), low=0)
        heaviest = saved_array(record["heaviest"], "masses", (len(ranges),), low=0)
        return cls(mixture, record["budget"], ranges, states, group_of_box, risks, heaviest, groups)
