"""What a program's search leaves for later ones, in memory and in a file."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import CRITICAL, EVENT, SAFE, Regions
from workbench.programs.proofs.system import System
from workbench.search.program import boxes, convolution
from workbench.search.program.boxes import OPEN, USED, Table


@dataclass(frozen=True, eq=False)
class Proofs:
    """The regions of one system, and how far the search got at one p and budget."""

    fingerprint: str
    sides: np.ndarray
    regions: Regions
    p: np.ndarray | None = None
    budget: int | None = None
    table: Table | None = None
    cells: int = 0  # of the convolution, if there was one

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
        if not (len(self.regions.prices) or len(self.regions.boundary)):  # which are quicker to find again
            for label, change in (SAFE, system.sides - self.sides), (EVENT, self.sides - system.sides):
                if (system.blocks.margins(change) >= 0).all():
                    regions.extend(self.regions, labels=(label,))
        return regions

    def record(self) -> Record:
        record: Record = {"regions": self.regions.record(), "budget": self.budget, "cells": self.cells}
        if self.table is not None:
            record["table"] = {name: getattr(self.table, name) for name in ("states", "labels", "counters")}
        return record

    @classmethod
    def restore(cls, program: TwoStageProgram, record: Record) -> "Proofs":
        system = system_of(program)
        proofs = cls(system.fingerprint, system.sides, Regions.from_record(record["regions"], system.m))
        if "table" not in record:
            return proofs
        states, labels, counters = (record["table"][name] for name in ("states", "labels", "counters"))
        rows, cells, budget = len(labels), int(record["cells"]), record["budget"]
        table, expected = Table(states, labels, np.zeros(rows), np.zeros(rows), counters), boxes.empty(rows, system.m)
        if any((a.shape, a.dtype) != (b.shape, b.dtype) for a, b in zip(table, expected, strict=True)):
            raise ValueError("its boxes do not fit the program")
        in_range = states.max(initial=0) <= CRITICAL and np.isin(labels, range(OPEN + 1)).all() and counters.min() >= 0
        if not (in_range and counters[USED] == rows and 0 <= cells * len(program.p) <= convolution.MAX_ENTRIES):
            raise ValueError("its boxes are out of range")
        return replace(proofs, p=program.states.p, budget=budget, table=table, cells=cells)
