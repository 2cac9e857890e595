"""What a program's search leaves for later ones, in memory and in a file.

The keys of a record are those of the file format, which differ from some names in the code.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import CRITICAL, HALVED
from workbench.programs.proofs.regions import NO_CUT, NO_REGION, Regions
from workbench.programs.proofs.system import System
from workbench.search.certificates import Certificates, saved_array
from workbench.search.program.boxes import COUNTERS, OPEN, WAITING, Boxes
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED


class Question(NamedTuple):
    """What the boxes of a search depend on, beside the system."""

    p: np.ndarray  # (columns,)
    budget: int | None


@dataclass(frozen=True, eq=False)
class ProgramCertificates(Certificates):
    """The regions of one system, and how far the search of one question got. Portable ones have the regions only."""

    fingerprint: str
    sides: np.ndarray
    regions: Regions
    question: Question | None = None
    boxes: Boxes | None = None
    cells: int = 0  # of the finest convolution; 0 if the search has given them up

    def fit(self, program: TwoStageProgram) -> bool:
        """Whether the program differs only in its probabilities, its threshold and its right-hand sides."""
        return system_of(program).fingerprint == self.fingerprint

    def answer(self, program: TwoStageProgram, budget: int | None) -> bool:
        return (
            self.question is not None
            and self.fit(program)
            and np.array_equal(self.sides, system_of(program).sides)
            and np.array_equal(self.question.p, program.states.p)
            and self.question.budget == budget
        )

    def portable(self) -> "ProgramCertificates":
        return ProgramCertificates(self.fingerprint, self.sides, self.regions)

    def regions_for(self, system: System) -> Regions:
        """What is safe stays so under looser limits, and what is in the event stays so under tighter ones."""
        if np.array_equal(self.sides, system.sides):
            return self.regions.copy()
        regions = Regions(system.m)
        if len(self.regions.prices) or len(self.regions.adjoined):  # such regions reach further if they are found again
            return regions
        loosening = system.sides - self.sides
        if (system.blocks.margins(loosening) >= 0).all():
            regions.extend(self.regions, verdicts=(SAFE,))
        if (system.blocks.margins(-loosening) >= 0).all():
            regions.extend(self.regions, verdicts=(IN_EVENT,))
        return regions

    def record(self) -> Record:
        budget = None if self.question is None else self.question.budget
        record: Record = {"regions": _regions_record(self.regions), "budget": budget, "cells": self.cells}
        if self.boxes is not None:
            record["table"] = _boxes_record(self.boxes)
        return record

    @classmethod
    def restore(cls, program: TwoStageProgram, record: Record) -> "ProgramCertificates":
        """Undo ``record``. Raises ValueError unless the kernels can trust every array."""
        system = system_of(program)
        regions = _restored_regions(record["regions"], system.m)
        if "table" not in record:
            return cls(system.fingerprint, system.sides, regions)
        cells = int(record["cells"])
        boxes = _restored_boxes(record["table"], regions, cells)
        return cls(
            system.fingerprint, system.sides, regions, Question(program.states.p, record["budget"]), boxes, cells
        )


def _regions_record(regions: Regions) -> Record:
    store = regions.copy().store
    return {
        "labels": store.verdicts,
        "masks": store.masks,
        "ends": store.ends,
        "rows": store.rows,
        "border": store.adjoins,
        "borders": regions.adjoined,
        "danger": regions.danger,
        "reach": regions.reach,
        "prices": regions.prices,
        "envelope": regions.envelope,
    }


def _restored_regions(record: Record, columns: int) -> Regions:
    def finite(key: str, shape: tuple[int | None, ...]) -> np.ndarray:
        return saved_array(record[key], "certificates", shape, low=-math.inf)

    regions = Regions(columns)
    regions.adjoined = finite("borders", (None, 1 + columns))
    regions.danger = finite("danger", (columns,))
    regions.prices = finite("prices", (None,))
    regions.reach = float(record["reach"])
    regions.envelope = int(record["envelope"])

    verdicts = saved_array(record["labels"], "certificates", (None,), np.int8, SAFE, UNDECIDED)
    count = len(verdicts)
    rows = finite("rows", (None, 1 + columns))
    masks = saved_array(record["masks"], "certificates", (count, *regions.store.masks.shape[1:]), np.uint64)
    ends = saved_array(record["ends"], "certificates", (count + 1,), np.int64, 0, len(rows))
    adjoins = saved_array(record["border"], "certificates", (count,), np.int64, NO_CUT, len(regions.adjoined) - 1)
    fewest_rows = np.where(adjoins == NO_CUT, 0, 1)
    if np.any(np.diff(ends) < fewest_rows) or not NO_REGION <= regions.envelope < count:
        raise ValueError("its certificates are out of range")
    regions.arrays = regions.arrays._replace(verdicts=verdicts, masks=masks, ends=ends, rows=rows, adjoins=adjoins)
    regions.count = count
    return regions


def _boxes_record(boxes: Boxes) -> Record:
    """The masses and priorities are left out, because they follow from the rest."""
    return {
        "states": boxes.states,
        "labels": boxes.statuses,
        "borders": boxes.cuts,
        "risks": boxes.risks,
        "counters": boxes.counters,
    }


def _restored_boxes(record: Record, regions: Regions, cells: int) -> Boxes:
    statuses = saved_array(record["labels"], "boxes", (None,), np.int8, 0, OPEN)
    rows = len(statuses)
    boxes = Boxes(
        states=saved_array(record["states"], "boxes", (rows, regions.columns), np.uint8, 0, CRITICAL),
        statuses=statuses,
        masses=np.zeros(rows),
        priorities=np.zeros(rows),
        cuts=saved_array(record["borders"], "boxes", (rows,), np.int32, low=WAITING),
        risks=saved_array(record["risks"], "boxes", (rows,), low=0),
        counters=saved_array(record["counters"], "boxes", (COUNTERS,), np.int64, low=0),
    )
    halving = boxes.cuts[statuses == HALVED]
    fewest_cells = 1 if len(halving) else 0
    if boxes.used != rows or cells < fewest_cells or np.any((halving < 0) | (halving >= len(regions.adjoined))):
        raise ValueError("its boxes are out of range")
    return boxes
