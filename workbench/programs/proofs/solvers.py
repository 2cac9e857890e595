"""Solvers that stay loaded while x changes. Nothing they return is believed until ``System`` has checked it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from workbench import effort
from workbench.clock import Deadline
from workbench.programs.proofs.numerics import solve_refined
from workbench.programs.proofs.system import System

Scaling = tuple[bool, float]  # whether to use the rescaled system, and the solver's zoom
# They are tried in turn until a certificate passes.
_SCALINGS = ((False, 1.0), (True, 2.0), *((other, 2.0**power) for power in (13, -13, 26) for other in (False, True)))
_INSIDE = 3e-9  # in scaled units, a little more than the solver's error
_PIVOTS_PER_ROW = 200  # more can only be a cycle


class Answer(NamedTuple):
    y: np.ndarray | None
    w: np.ndarray | None  # multipliers for all rows, the objective's included
    status: str  # "optimal", "infeasible", "unbounded" or "failed"
    work: float  # nominal seconds


class Simplex:
    """HiGHS, warm-started. It minimises the cost, or else looks for any point within the threshold.

    ``zoom`` multiplies the right-hand sides, which moves the solver's absolute tolerances.
    """

    def __init__(self, system: System, minimize: bool, zoom: float, deadline: Deadline) -> None:
        self.system, self.minimize, self.zoom, self.deadline = system, minimize, zoom, deadline
        limits, box = system.limits
        self.rows = np.setdiff1d(np.arange(system.cone.size), np.append(limits, system.cost if minimize else -1))
        self.matrix, self.shifts = system.G[self.rows], system.R[self.rows] * zoom
        self.sides = np.full(len(self.rows), np.nan)
        highs: Any = highspy.Highs()
        self.highs = highs
        options: dict[str, Any] = {
            "output_flag": False,
            "presolve": "off",
            "solver": "simplex",
            "small_matrix_value": 1e-12,
            "simplex_iteration_limit": min(_PIVOTS_PER_ROW * (system.cone.size + system.n), 2**31 - 1),
        }
        options |= {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        for name, value in (options | {"large_matrix_value": 1e30, "infinite_bound": 1e30}).items():
            highs.setOptionValue(name, value)
        if system.large:  # a callback would slow a small solve, which ends soon anyway
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(not deadline.remaining))
        highs.addVars(system.n, zoom * box[1], zoom * box[0])
        highs.changeColsCost(system.n, np.arange(system.n), system.G[[system.cost]].toarray()[0] * minimize)
        free, matrix = np.full(len(self.rows), math.inf), self.matrix
        highs.addRows(len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve(self, x: np.ndarray) -> Answer:
        highs, sides = self.highs, self.shifts @ np.append(1.0, x)
        changed, floors = np.flatnonzero(sides != self.sides), np.where(self.rows < self.system.cost, sides, -math.inf)
        for bounds in zip(changed.tolist(), floors[changed].tolist(), sides[changed].tolist(), strict=True):
            highs.changeRowBounds(*bounds)
        self.sides = sides
        highs.run()
        status, w = highs.getModelStatus(), np.zeros(self.system.cone.size)
        pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        spent = effort.SIMPLEX + effort.PIVOT_ENTRY * (effort.SETUP_PIVOTS + pivots) * self.matrix.nnz
        if status == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            w[self.system.cost] = 1
            w[self.rows] = np.negative(solution.row_dual)
            return Answer(np.array(solution.col_value) / self.zoom, w, "optimal", spent)
        if status == highspy.HighsModelStatus.kInfeasible:
            w[self.rows] = -highs.getDualRay()[2]
            if not w.any():  # HiGHS gives no ray for a row without variables
                broken = np.where(self.rows < self.system.cost, sides, np.minimum(sides, 0))
                w[self.rows] = -np.sign(broken) * (np.diff(self.matrix.indptr) == 0)
            return Answer(None, w, "infeasible", spent)
        highs.clearSolver()
        return Answer(None, None, "unbounded" if status == highspy.HighsModelStatus.kUnbounded else "failed", spent)

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """dy/dx while the last basis stays the same."""
        response = np.zeros((self.system.n, self.system.m))
        if self.matrix.nnz:
            basic = self.highs.getBasicVariables()[1]
            columns, rows = basic[basic >= 0], np.delete(np.arange(len(self.rows)), -1 - basic[basic < 0])
            if len(columns) == len(rows) > 0:
                square = self.matrix[rows][:, columns]
                response[columns] = solve_refined(square, square, self.system.dense_R[self.rows[rows], 1:])
        return response


class InteriorPoint:
    """Clarabel, with the same choices as ``Simplex``. Without an objective it stops well inside the feasible set."""

    def __init__(self, system: System, minimize: bool, zoom: float, deadline: Deadline) -> None:
        self.system, self.minimize, self.zoom, self.deadline = system, minimize, zoom, deadline
        cone, (G, R) = system.cone, system.standard
        self.rows = np.setdiff1d(np.arange(cone.size), [system.cost] if minimize else [])
        self.matrix, self.shifts = G[self.rows], R[self.rows] * zoom
        self.costs = G[[system.cost]].toarray()[0] * minimize
        self.cones = [clarabel.ZeroConeT(cone.zero), clarabel.NonnegativeConeT(cone.nonneg - minimize)]
        self.cones += [*map(clarabel.SecondOrderConeT, cone.soc), *map(clarabel.PSDTriangleConeT, cone.psd)]
        self.settings = settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-12 if minimize else 1e-10
        settings.time_limit = deadline.remaining
        settings.max_threads, settings.max_iter = 1, 100
        settings.static_regularization_constant = 1e-8 if zoom == 1 else 1e-7
        self.solver: Any = None

    def solve(self, x: np.ndarray, inside: bool = False) -> Answer:
        """``inside`` keeps a little away from the cones' surfaces, where a solution is hard to check."""
        system, sides = self.system, self.shifts @ np.append(1.0, x)
        if inside:
            sides -= _INSIDE * self.zoom * (system.blocks.rotation @ system.curved)[self.rows]
        # When zoomed, a limit that is far away is shrunk to size 1, or it would set the solver's idea of small.
        loose = (self.rows >= system.cost) & (self.rows < system.blocks.linear) & (self.zoom != 1)
        scales = 1 / np.where(loose, np.maximum(sides, 1), 1)
        if self.solver is None or self.zoom != 1:
            matrix, quadratic = sparse.diags_array(scales) @ self.matrix, sparse.csc_array((system.n, system.n))
            data = (quadratic, self.costs, matrix.tocsc(), sides * scales, self.cones, self.settings)
            self.solver, deadline = clarabel.DefaultSolver(*data), self.deadline
            if system.large and hasattr(self.solver, "set_termination_callback"):  # from Clarabel 0.11
                self.solver.set_termination_callback(lambda _: not deadline.remaining)
        else:
            self.solver.update(b=sides)
        try:
            solution = self.solver.solve()
        except BaseException as error:  # a numerical breakdown in Clarabel is a Rust panic, which is no Exception
            if type(error).__name__ != "PanicException":
                raise
            self.solver = None
            return Answer(None, None, "failed", effort.INTERIOR)
        status, w = str(solution.status), np.zeros(system.cone.size)
        iteration = effort.NEWTON_ENTRY * self.matrix.nnz + effort.NEWTON_PSD * sum(n**5 for n in system.cone.psd)
        spent = effort.INTERIOR + solution.iterations * iteration
        w[system.cost] = "Infeasible" not in status
        w[self.rows] = scales * solution.z
        if "DualInfeasible" in status:
            return Answer(None, None, "unbounded", spent)
        if "PrimalInfeasible" in status:
            return Answer(None, w, "infeasible", spent)
        return Answer(np.array(solution.x) / self.zoom, w, "optimal" if "Solved" in status else "failed", spent)

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The dy/dx that keeps the equalities and changes each slack least, relative to its size."""
        system, (G, R) = self.system, self.system.standard
        room = np.maximum(system.blocks.margins(R @ np.append(1.0, x) - G @ y), 0)[system.blocks.of_row]
        room[room < 1e-7] = 0
        exact = sparse.block_array([[sparse.diags_array(room**2), G], [G.T, None]])
        damping = sparse.diags_array(np.repeat([1e-10, -1e-10], G.shape))
        sides = np.vstack([R[:, 1:].toarray(), np.zeros((system.n, system.m))])
        return solve_refined(exact, exact + damping, sides)[G.shape[0] :]


Solver = Simplex | InteriorPoint


class Solvers:
    """One thread's solvers for a system, and the work done with them."""

    def __init__(self, system: System, deadline: Deadline) -> None:
        self.system, self.deadline = system, deadline
        self.kinds: tuple[type, ...] = (Simplex, InteriorPoint) if system.polyhedral else (InteriorPoint,)
        self.scalings: list[Scaling] = list(_SCALINGS)
        self.work = 0.0
        self._loaded: dict[tuple[type, bool, Scaling], Solver] = {}

    def prefer(self, scaling: Scaling) -> None:
        self.scalings.insert(0, self.scalings.pop(self.scalings.index(scaling)))

    def answers(
        self, x: np.ndarray, kind: type, goals: tuple[bool, ...], scaling: Scaling
    ) -> Iterator[tuple[Solver, Answer]]:
        """One for each goal, which is whether to minimise, while the clock lasts."""
        for minimize in goals:
            if (kind, minimize, scaling) not in self._loaded and self.deadline.remaining:
                system = self.system.rescaled if scaling[0] else self.system
                self._loaded[kind, minimize, scaling] = kind(system, minimize, scaling[1], self.deadline)
                self.work += effort.NEW_SOLVER
            if self.deadline.remaining:
                solver = self._loaded[kind, minimize, scaling]
                answer = solver.solve(x)
                self.work += answer.work
                if self.deadline.remaining:
                    yield solver, answer
