"""What a program's search leaves for later ones, in memory and in a file."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import CRITICAL, HALVED, IN_EVENT, SAFE, Regions
from workbench.programs.proofs.system import System
from workbench.search.certificates import Certificates
from workbench.search.program import boxes
from workbench.search.program.boxes import OPEN, USED, Table

_SAVED = "states", "labels", "borders", "risks", "counters"  # the rest of a table follows from these


@dataclass(frozen=True, eq=False)
class Proofs(Certificates):
    """The regions of one system, and how far the search got at one p and budget."""

    fingerprint: str
    sides: np.ndarray
    regions: Regions
    p: np.ndarray | None = None
    budget: int | None = None
    table: Table | None = None
    cells: int = 0  # of its finest convolution; 0 if the search has given them up

    def fit(self, program: TwoStageProgram) -> bool:
        """Whether the program differs only in its probabilities, its threshold and its right-hand sides."""
        return system_of(program).fingerprint == self.fingerprint

    def answer(self, program: TwoStageProgram, budget: int | None) -> bool:
        same = self.table is not None and self.fit(program) and np.array_equal(self.sides, system_of(program).sides)
        return same and budget == self.budget and np.array_equal(np.asarray(self.p), program.states.p)

    def portable(self) -> "Proofs":
        return Proofs(self.fingerprint, self.sides, self.regions)

    def regions_for(self, system: System) -> Regions:
        """What is safe stays so under looser limits, and what is in the event stays so under tighter ones."""
        if np.array_equal(self.sides, system.sides):
            return self.regions.copy()
        regions = Regions(system.m)
        if not (len(self.regions.prices) or len(self.regions.borders)):  # which reach further if they are found again
            for label, change in (SAFE, system.sides - self.sides), (IN_EVENT, self.sides - system.sides):
                if (system.blocks.margins(change) >= 0).all():
                    regions.extend(self.regions, labels=(label,))
        return regions

    def record(self) -> Record:
        record: Record = {"regions": self.regions.record(), "budget": self.budget, "cells": self.cells}
        if self.table is not None:
            record["table"] = {name: getattr(self.table, name) for name in _SAVED}
        return record

    @classmethod
    def restore(cls, program: TwoStageProgram, record: Record) -> "Proofs":
        system = system_of(program)
        regions = Regions.from_record(record["regions"], system.m)
        proofs = cls(system.fingerprint, system.sides, regions)
        if "table" not in record:
            return proofs
        states, labels, borders, risks, counters = (record["table"][name] for name in _SAVED)
        rows, cells, budget = len(labels), int(record["cells"]), record["budget"]
        table, like = (
            Table(states, labels, np.zeros(rows), np.zeros(rows), borders, risks, counters),
            boxes.empty(rows, system.m),
        )
        if any((a.shape, a.dtype) != (b.shape, b.dtype) for a, b in zip(table, like, strict=True)):
            raise ValueError("its boxes do not fit the program")
        known = (
            np.isin(labels, range(OPEN + 1))
            & (risks >= 0)
            & ((labels != HALVED) | np.isin(borders, range(len(regions.borders))))
        )
        counted = counters.min() >= 0 and counters[USED] == rows and cells >= 0
        if not (known.all() and counted and states.max(initial=0) <= CRITICAL):
            raise ValueError("its boxes are out of range")
        return replace(proofs, p=program.states.p, budget=budget, table=table, cells=cells)
