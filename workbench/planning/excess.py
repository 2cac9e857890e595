"""The loss of a program: how far its value passes its threshold, to solver accuracy."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.linear import linear_model, solve
from workbench.planning.meters import Losers, unknown_losses
from workbench.programs import TwoStageProgram, affine_policy

ACCURACY = 1e-7  # by which values are widened, relative to their size
CHUNK_SECONDS = 0.2  # between two looks at the deadline


class ExcessMeter:
    counts = "the excess of the value over the threshold, to solver accuracy"

    def __init__(self, program: TwoStageProgram, deadline: Deadline) -> None:
        self.program = program
        self.deadline = deadline
        self.sign = -1 if program.maximize else 1  # turns its value into a cost

    def compile(self) -> None:
        """It has no kernels of its own."""

    def ceiling(self) -> float:
        """From one solution that serves every scenario, or else from an affine policy."""
        program = self.program
        worst = self._cost_of_one_solution()
        if worst == math.inf and self.deadline.remaining:
            try:
                worst = self.sign * affine_policy(program, time_limit=self.deadline.remaining / 4).value
            except (ArithmeticError, InputError, TimeoutError):
                return math.inf
        error = 10 * ACCURACY * max(abs(worst), abs(program.threshold))
        return max(worst - self.sign * program.threshold + error, 0.0)

    def _cost_of_one_solution(self) -> float:
        """The least worst cost of one y with A y + B x <= c in every scenario x. It is inf if an LP finds none."""
        program = self.program
        equations = program.cone.zero
        if program.cone.soc or program.cone.psd or program.B[:equations].count_nonzero() or not self.deadline.remaining:
            return math.inf
        # A part is in one state at a time, so each row must leave room for the worst state of each.
        entries = sparse.coo_array(program.B)
        worst = np.zeros((len(program.c), len(program.p)))
        np.maximum.at(worst, (entries.row, program.states.part[entries.col]), entries.data)
        upper = program.c - worst.sum(axis=1)
        lower = np.where(np.arange(len(upper)) < equations, upper, -math.inf)
        highs = linear_model(program.e, program.A, (lower, upper), least=-math.inf)
        if not solve(highs, self.deadline):
            return math.inf
        return float(highs.getObjectiveValue() + np.maximum(program.f, 0).sum() + program.constant)

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets = unknown_losses(len(rows))
        done = 0
        size = 4
        while done < len(rows) and self.deadline.remaining:
            started = self.deadline.elapsed
            costs: Any = self.sign * self.program.value(rows[done : done + size])
            excess = costs - self.sign * self.program.threshold
            error = ACCURACY * np.nan_to_num(abs(costs), posinf=0)
            brackets[done : done + size] = np.maximum(np.column_stack([excess - error, excess + error]), 0)
            done += size
            if self.deadline.elapsed - started < CHUNK_SECONDS:
                size *= 2
        return brackets

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        return iter(())
