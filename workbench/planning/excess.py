"""The loss of a program: how far its value passes its threshold, to solver accuracy."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.linear import linear_model, solve
from workbench.planning.meters import Losers
from workbench.programs import TwoStageProgram, affine_policy

ACCURACY = 1e-7  # by which values are widened, relative to their size
CHUNK_SECONDS = 0.2


class ExcessMeter:
    counts = "the excess of the value over the threshold, to solver accuracy"

    def __init__(self, program: TwoStageProgram, deadline: Deadline) -> None:
        self.program, self.deadline, self.sign = program, deadline, -1 if program.maximize else 1

    def compile(self) -> None:
        """It has no kernels of its own."""

    def ceiling(self) -> float:
        """From one solution that serves every scenario, or else from an affine policy."""
        program, worst = self.program, self._cost_of_one_solution()
        if worst == math.inf and self.deadline.remaining:
            try:
                worst = self.sign * affine_policy(program, time_limit=min(self.deadline.remaining / 4, 1e9)).value
            except (ArithmeticError, InputError, TimeoutError):
                return math.inf
        return max(worst - self.sign * program.threshold + 10 * ACCURACY * max(abs(worst), abs(program.threshold)), 0.0)

    def _cost_of_one_solution(self) -> float:
        program, equations = self.program, self.program.cone.zero
        if program.cone.soc or program.cone.psd or program.B[:equations].count_nonzero() or not self.deadline.remaining:
            return math.inf
        # A part is in one state at a time, so each row must leave room for the worst state of each.
        entries = sparse.coo_array(program.B)
        worst = np.zeros((len(program.c), len(program.p)))
        np.maximum.at(worst, (entries.row, program.states.part[entries.col]), entries.data)
        room = program.c - worst.sum(axis=1)
        sides = np.where(np.arange(len(room)) < equations, room, -math.inf), room
        highs = linear_model(np.append(program.e, -program.e), sparse.hstack([program.A, -program.A]), sides)
        if not solve(highs, self.deadline):
            return math.inf
        return float(highs.getObjectiveValue() + np.maximum(program.f, 0).sum() + program.constant)

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets, done, size = np.tile([0.0, math.inf], (len(rows), 1)), 0, 4
        while done < len(rows) and self.deadline.remaining:
            started = self.deadline.elapsed
            values: Any = self.sign * self.program.value(rows[done : done + size])
            excess, error = values - self.sign * self.program.threshold, ACCURACY * np.nan_to_num(abs(values), posinf=0)
            brackets[done : done + size] = np.maximum(np.column_stack([excess - error, excess + error]), 0)
            done, size = done + size, 2 * size if self.deadline.elapsed - started < CHUNK_SECONDS else size
        return brackets

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        return iter(())
