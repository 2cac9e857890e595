"""Solvers that stay loaded while x changes. Nothing they return is believed until ``System`` has checked it."""

import math
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from workbench.programs.proofs.numerics import solve_refined
from workbench.programs.proofs.system import System


class Answer(NamedTuple):
    y: np.ndarray | None
    w: np.ndarray | None  # multipliers for all rows, the objective's included
    status: str  # "optimal", "infeasible", "unbounded" or "failed"
    work: float  # nominal seconds


class Simplex:
    """HiGHS, warm-started. It minimises the cost, or else looks for any point within the threshold.

    ``zoom`` multiplies the right-hand sides, which moves the solver's absolute tolerances.
    """

    def __init__(self, system: System, minimize: bool, zoom: float) -> None:
        self.system, self.minimize, self.zoom = system, minimize, zoom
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
        }
        options |= {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        for name, value in (options | {"large_matrix_value": 1e30, "infinite_bound": 1e30}).items():
            highs.setOptionValue(name, value)
        highs.addVars(system.n, zoom * box[1], zoom * box[0])
        highs.changeColsCost(system.n, np.arange(system.n), system.G[[system.cost]].toarray()[0] * minimize)
        free, matrix = np.full(len(self.rows), math.inf), self.matrix
        highs.addRows(len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve(self, x: np.ndarray, seconds: float) -> Answer:
        highs, sides = self.highs, self.shifts @ np.append(1.0, x)
        for row in np.flatnonzero(sides != self.sides):
            highs.changeRowBounds(row, sides[row] if self.rows[row] < self.system.cost else -math.inf, sides[row])
        self.sides = sides
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        status, w = highs.getModelStatus(), np.zeros(self.system.cone.size)
        work = 7e-4 + 2e-8 * (10 + max(highs.getInfo().simplex_iteration_count, 0)) * self.matrix.nnz
        if status == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            w[self.system.cost] = 1
            w[self.rows] = np.negative(solution.row_dual)
            return Answer(np.array(solution.col_value) / self.zoom, w, "optimal", work)
        if status == highspy.HighsModelStatus.kInfeasible:
            w[self.rows] = -highs.getDualRay()[2]
            if not w.any():  # HiGHS gives no ray for a row without variables
                broken = np.where(self.rows < self.system.cost, sides, np.minimum(sides, 0))
                w[self.rows] = -np.sign(broken) * (np.diff(self.matrix.indptr) == 0)
            return Answer(None, w, "infeasible", work)
        highs.clearSolver()
        return Answer(None, None, "unbounded" if status == highspy.HighsModelStatus.kUnbounded else "failed", work)

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """dy/dx while the last basis stays the same."""
        response = np.zeros((self.system.n, self.system.m))
        if self.matrix.nnz:
            basic = self.highs.getBasicVariables()[1]
            columns, rows = basic[basic >= 0], np.setdiff1d(np.arange(len(self.rows)), -1 - basic)
            if len(columns) == len(rows) > 0:
                square = self.matrix[rows][:, columns]
                response[columns] = solve_refined(square, square, self.shifts[rows][:, 1:].toarray() / self.zoom)
        return response


class InteriorPoint:
    """Clarabel, with the same choices as ``Simplex``. Without an objective it stops well inside the feasible set."""

    def __init__(self, system: System, minimize: bool, zoom: float) -> None:
        self.system, self.minimize, self.zoom = system, minimize, zoom
        cone, (G, R) = system.cone, system.standard
        self.rows = np.setdiff1d(np.arange(cone.size), [system.cost] if minimize else [])
        self.matrix, self.shifts = G[self.rows], R[self.rows] * zoom
        self.costs = G[[system.cost]].toarray()[0] * minimize
        self.cones = [clarabel.ZeroConeT(cone.zero), clarabel.NonnegativeConeT(cone.nonneg - minimize)]
        self.cones += [*map(clarabel.SecondOrderConeT, cone.soc), *map(clarabel.PSDTriangleConeT, cone.psd)]
        self.settings = settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-12 if minimize else 1e-10
        settings.max_threads, settings.max_iter = 1, 100
        settings.static_regularization_constant = 1e-8 if zoom == 1 else 1e-7
        self.solver: Any = None

    def solve(self, x: np.ndarray, seconds: float) -> Answer:
        system, sides = self.system, self.shifts @ np.append(1.0, x)
        self.settings.time_limit = seconds
        # When zoomed, a limit that is far away is shrunk to size 1, or it would set the solver's idea of small.
        loose = (self.rows >= system.cost) & (self.rows < system.blocks.linear) & (self.zoom != 1)
        scales = 1 / np.where(loose, np.maximum(sides, 1), 1)
        if self.solver is None or self.zoom != 1:
            matrix, quadratic = sparse.diags_array(scales) @ self.matrix, sparse.csc_array((system.n, system.n))
            data = (quadratic, self.costs, matrix.tocsc(), sides * scales, self.cones, self.settings)
            self.solver = clarabel.DefaultSolver(*data)
        else:
            self.solver.update(b=sides, settings=self.settings)
        try:
            solution = self.solver.solve()
        except BaseException as error:  # a numerical breakdown in Clarabel is a Rust panic, which is no Exception
            if type(error).__name__ != "PanicException":
                raise
            self.solver = None
            return Answer(None, None, "failed", 1e-3)
        status, w = str(solution.status), np.zeros(system.cone.size)
        work = 8e-4 + solution.iterations * (4e-7 * self.matrix.nnz + 1e-9 * sum(n**5 for n in system.cone.psd))
        w[system.cost] = "Infeasible" not in status
        w[self.rows] = scales * solution.z
        if "DualInfeasible" in status:
            return Answer(None, None, "unbounded", work)
        if "PrimalInfeasible" in status:
            return Answer(None, w, "infeasible", work)
        return Answer(np.array(solution.x) / self.zoom, w, "optimal" if "Solved" in status else "failed", work)

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The dy/dx that keeps the equalities and changes each slack least, relative to its size."""
        system, (G, R) = self.system, self.system.standard
        room = np.maximum(system.blocks.margins(R @ np.append(1.0, x) - G @ y), 0)[system.blocks.of_row]
        room[room < 1e-7] = 0
        exact = sparse.block_array([[sparse.diags_array(room**2), G], [G.T, None]])
        damping = sparse.diags_array(np.repeat([1e-10, -1e-10], G.shape))
        sides = np.vstack([R[:, 1:].toarray(), np.zeros((system.n, system.m))])
        return solve_refined(exact, exact + damping, sides)[G.shape[0] :]
