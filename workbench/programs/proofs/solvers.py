"""Solvers that stay loaded while x changes. Nothing they return is believed until it has been checked.

Each has one of two goals. It minimises the cost, or else it looks for any point within the threshold. Its *zoom*
multiplies the right-hand sides, which in effect moves the solver's absolute tolerances.
"""

import math
import weakref
from enum import Enum, auto
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
from scipy import sparse

from workbench import effort
from workbench.clock import Deadline
from workbench.linear import linear_model
from workbench.programs.proofs.affine import with_one
from workbench.programs.proofs.numerics import solve_refined
from workbench.programs.proofs.system import System

_PIVOTS_PER_ROW = 200  # more can only be a cycle
_LAZY_ROUNDS = 4  # after which all limits are imposed
_INSIDE = 3e-9  # in scaled units, a little more than the interior-point method's error
_NO_ROOM = 1e-7  # a block with a smaller margin counts as tight
_DAMPING = 1e-10  # makes the equations of a response regular
_DRIFT = 1e-9  # relative; more than a simplex's multipliers are off by
_MAGNIFIED = 2.0**40  # HiGHS drops tiny numbers when it solves with its basis
_HIGHS_OPTIONS: dict[str, Any] = {
    "solver": "simplex",
    "presolve": "off",  # it would lose the warm start and the ray
    "simplex_dual_edge_weight_strategy": 1,  # Devex; a warm start takes too few pivots to repay steepest edges
    "primal_feasibility_tolerance": 1e-10,  # the least that HiGHS allows
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,  # these three make it keep extreme numbers as they are
    "large_matrix_value": 1e30,
    "infinite_bound": 1e30,
}


class Scaling(NamedTuple):
    by_threshold: bool  # whether to use ``System.rescaled``
    zoom: float


SCALINGS = (  # they are tried in turn until a certificate passes
    Scaling(False, 1.0),
    Scaling(True, 2.0),
    Scaling(False, 2.0**13),
    Scaling(True, 2.0**13),
    Scaling(False, 2.0**-13),
    Scaling(True, 2.0**-13),
    Scaling(False, 2.0**26),
    Scaling(True, 2.0**26),
)


class Status(Enum):
    """What a solver claims."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Answer(NamedTuple):
    y: np.ndarray | None  # (n,)
    w: np.ndarray | None  # (rows,): a multiplier for each row of the system, the cost's included
    status: Status
    work: float


def _costs(system: System, minimize: bool) -> np.ndarray:
    return system.cost_row[0] if minimize else np.zeros(system.n)


def _constraint_rows(system: System, minimize: bool) -> np.ndarray:
    rows = np.arange(system.cone.size)
    return np.delete(rows, system.cost) if minimize else rows


class Simplex:
    """HiGHS, warm-started from its last basis."""

    def __init__(self, system: System, minimize: bool, zoom: float, deadline: Deadline) -> None:
        self.system = system
        self.minimize = minimize
        self.zoom = zoom
        limits = system.limits
        bounded = self._bounded(system)
        bounds = np.append(limits.lower_row[bounded], limits.upper_row[bounded])
        self.rows = np.setdiff1d(_constraint_rows(system, minimize), bounds)
        self.is_equality = self.rows < system.cost
        self.G = system.G[self.rows]
        self.R = system.R[self.rows] * zoom
        self.sides = np.full(len(self.rows), np.nan)  # as HiGHS has them now
        self.highs = linear_model(
            _costs(system, minimize),
            self.G,
            rows=(-math.inf, math.inf),
            least=np.where(bounded, zoom * limits.lower, -math.inf),
            most=np.where(bounded, zoom * limits.upper, math.inf),
            simplex_iteration_limit=min(_PIVOTS_PER_ROW * (system.cone.size + system.n), 2**31 - 1),
            **_HIGHS_OPTIONS,
        )
        if system.large:  # a callback would slow a small solve, which ends soon anyway
            self.highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(not deadline.remaining))

    @staticmethod
    def _bounded(system: System) -> np.ndarray:
        """Whether HiGHS takes each variable's limits as bounds, which is quicker than as rows."""
        return np.ones(system.n, bool)

    def solve(self, x: np.ndarray) -> Answer:
        return self._run(self.R @ with_one(x))

    def _run(self, sides: np.ndarray) -> Answer:
        highs = self.highs
        self._move_sides(sides)
        highs.run()
        _, pivots = highs.getInfoValue("simplex_iteration_count")
        work = effort.simplex(len(self.rows), self.system.n, self.G.nnz, max(pivots, 0))

        status = highs.getModelStatus()
        w = np.zeros(self.system.cone.size)
        if status == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            w[self.system.cost] = 1
            w[self.rows] = np.negative(solution.row_dual)
            return Answer(np.array(solution.col_value) / self.zoom, w, Status.OPTIMAL, work)
        if status == highspy.HighsModelStatus.kInfeasible:
            w[self.rows] = self._ray()
            return Answer(None, w, Status.INFEASIBLE, work)
        highs.clearSolver()  # its basis may be the trouble
        if status == highspy.HighsModelStatus.kUnbounded:
            return Answer(None, None, Status.UNBOUNDED, work)
        return Answer(None, None, Status.FAILED, work)

    def _move_sides(self, sides: np.ndarray) -> None:
        changed = np.flatnonzero(sides != self.sides)
        highest = sides[changed]
        lowest = np.where(self.is_equality[changed], highest, -math.inf)
        self.highs.changeRowsBounds(len(changed), changed.astype(np.int32), lowest, highest)
        self.sides = sides

    def _ray(self) -> np.ndarray:
        """Multipliers for ``rows`` that should show the constraints to be infeasible."""
        *_, ray = self.highs.getDualRay()
        if ray.any():
            return -ray
        # HiGHS gives no ray for a broken row without variables, such as 0 <= -1.
        broken_by = np.where(self.is_equality, self.sides, np.minimum(self.sides, 0))
        without_variables = np.diff(self.G.indptr) == 0
        return -np.sign(broken_by) * without_variables

    def refined(self, y: np.ndarray) -> np.ndarray:
        """The last solution, with its basic variables moved to take out what the tight rows are off by.

        Errors build up in HiGHS's factors from one warm start to the next, and this one step removes them.
        """
        if not self.G.nnz:
            return y
        _, basic = self.highs.getBasicVariables()  # variable j is listed as j, and the slack of row i as -1 - i
        is_variable = basic >= 0
        off_by = self.sides / self.zoom - self.G @ y
        off_by[-1 - basic[~is_variable]] = 0
        off_by[np.isinf(off_by)] = 0
        _, moves = self.highs.getBasisSolve(off_by * _MAGNIFIED)
        refined = y.copy()
        refined[basic[is_variable]] += moves[is_variable] / _MAGNIFIED
        return refined

    def refined_multipliers(self, w: np.ndarray) -> np.ndarray:
        """The last multipliers, moved likewise so that the basic variables cancel. Their cut needs less of a margin."""
        if not self.G.nnz:
            return w
        found, basic = self.highs.getBasicVariables()
        if found != highspy.HighsStatus.kOk:
            return w
        off_by = np.where(basic >= 0, (self.system.Gt @ w)[np.maximum(basic, 0)], 0.0)
        off_by[np.abs(off_by) > _DRIFT * np.abs(w).max()] = 0  # a ray leans on the limit of one basic variable
        _, moves = self.highs.getBasisTransposeSolve(off_by * _MAGNIFIED)
        refined = w.copy()
        refined[self.rows] -= moves / _MAGNIFIED
        return refined

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(n, m): dy/dx while the last basis stays the same. The basic variables keep the tight rows tight."""
        response = np.zeros((self.system.n, self.system.m))
        if not self.G.nnz:
            return response
        _, basic = self.highs.getBasicVariables()
        variables = basic[basic >= 0]
        tight = np.delete(np.arange(len(self.rows)), -1 - basic[basic < 0])
        if len(variables) == len(tight) > 0:
            square = self.G[tight][:, variables]
            response[variables] = solve_refined(
                square, square, self.system.dense_R[self.rows[tight], 1:], refinements=1
            )
        return response


class LazySimplex(Simplex):
    """A simplex that *waives* some inequalities until a solution breaks them.

    They are those that y = 0 meets with room to spare, and whose variables may all have either sign.

    A simplex leaves some variables at a limit even if nothing pushes them there. Given angles from -pi to pi of which
    only the differences matter, it puts one at pi, and the others close by. That solution stops serving as soon as
    another angle becomes the largest. Without the limits it puts one at 0, and the solution has room on both sides.
    """

    def __init__(self, system: System, minimize: bool, zoom: float, deadline: Deadline) -> None:
        super().__init__(system, minimize, zoom, deadline)
        self._may_waive = ~self.is_equality & (abs(self.G) @ self._bounded(system) == 0)

    @staticmethod
    def _bounded(system: System) -> np.ndarray:
        return (system.limits.lower >= 0) | (system.limits.upper <= 0)

    def solve(self, x: np.ndarray) -> Answer:
        sides = self.R @ with_one(x)
        waived = self._may_waive & (sides > 0)
        work = 0.0
        for _ in range(_LAZY_ROUNDS):
            answer = self._run(np.where(waived, math.inf, sides))
            work += answer.work
            if answer.status is Status.INFEASIBLE:  # and so it is with more limits
                return answer._replace(work=work)
            if answer.y is None:
                break
            broken = waived & (self.zoom * (self.G @ answer.y) > sides)
            if not broken.any():
                return answer._replace(work=work)
            waived &= ~broken
        answer = self._run(sides)
        return answer._replace(work=work + answer.work)


class InteriorPoint:
    """Clarabel. Without an objective it stops well inside the feasible set."""

    def __init__(self, system: System, minimize: bool, zoom: float, deadline: Deadline) -> None:
        self.system = system
        self.minimize = minimize
        self.zoom = zoom
        self.deadline = deadline
        G, R = system.standard
        self.rows = _constraint_rows(system, minimize)
        self.G = G[self.rows]
        self.R = R[self.rows] * zoom
        self.costs = _costs(system, minimize)
        cone = system.given_cone if minimize else system.cone
        self.cones = [
            clarabel.ZeroConeT(cone.zero),
            clarabel.NonnegativeConeT(cone.nonneg),
            *map(clarabel.SecondOrderConeT, cone.soc),
            *map(clarabel.PSDTriangleConeT, cone.psd),
        ]
        self.settings = self._settings()
        self.solver: Any = None

    def _settings(self) -> Any:
        accuracy = 1e-12 if self.minimize else 1e-10
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.presolve_enable = False  # with either of these two, the sides could not be updated
        settings.chordal_decomposition_enable = False
        settings.tol_feas = accuracy
        settings.tol_gap_abs = accuracy
        settings.tol_gap_rel = accuracy
        settings.time_limit = self.deadline.remaining
        settings.max_threads = 1
        settings.max_iter = 100
        settings.static_regularization_constant = 1e-8 if self.zoom == 1 else 1e-7  # so that a second try differs
        return settings

    def solve(self, x: np.ndarray, inside: bool = False) -> Answer:
        """``inside`` keeps a little away from the cones' surfaces, where a solution is hard to check."""
        system = self.system
        sides = self.R @ with_one(x)
        if inside:
            sides -= _INSIDE * self.zoom * (system.blocks.rotation @ system.curved)[self.rows]
        row_scales = self._load(sides)
        try:
            solution = self.solver.solve()
        except BaseException as error:  # a numerical breakdown in Clarabel is a Rust panic, which is no Exception
            if type(error).__name__ != "PanicException":
                raise
            self.solver = None
            return Answer(None, None, Status.FAILED, effort.INTERIOR)

        iteration = effort.NEWTON_ENTRY * self.G.nnz + effort.NEWTON_PSD * sum(order**5 for order in system.cone.psd)
        work = effort.INTERIOR + solution.iterations * iteration
        claim = str(solution.status)  # each may begin with "Almost"
        if "DualInfeasible" in claim:
            return Answer(None, None, Status.UNBOUNDED, work)
        w = np.zeros(system.cone.size)
        w[self.rows] = row_scales * solution.z
        if "PrimalInfeasible" in claim:
            return Answer(None, w, Status.INFEASIBLE, work)
        if self.minimize:
            w[system.cost] = 1
        status = Status.OPTIMAL if "Solved" in claim else Status.FAILED
        return Answer(np.array(solution.x) / self.zoom, w, status, work)

    def _load(self, sides: np.ndarray) -> np.ndarray:
        """Give Clarabel these right-hand sides. Returns the factor by which each row was multiplied on the way."""
        system = self.system
        row_scales = np.ones(len(self.rows))
        if self.zoom != 1:  # a limit that is far away is shrunk to size 1, or it would set the solver's idea of small
            inequality = (self.rows >= system.cost) & (self.rows < system.blocks.linear)
            row_scales[inequality] = 1 / np.maximum(sides[inequality], 1)
        elif self.solver is not None:
            self.solver.update(b=sides)
            return row_scales

        matrix = (sparse.diags_array(row_scales) @ self.G).tocsc()
        no_squares = sparse.csc_array((system.n, system.n))
        solver = clarabel.DefaultSolver(no_squares, self.costs, matrix, sides * row_scales, self.cones, self.settings)
        if system.large and hasattr(solver, "set_termination_callback"):  # from Clarabel 0.11
            deadline = self.deadline  # a callback that held self would keep the solver alive for ever
            solver.set_termination_callback(lambda _: not deadline.remaining)
        self.solver = solver
        return row_scales

    def response(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(n, m): the dy/dx that keeps the tight blocks as they are, and changes the others least for their room.

        That is weighted least squares, and the matrix below states its conditions of optimality.
        """
        system = self.system
        G, R = system.standard
        room = system.blocks.margins(R @ with_one(x) - G @ y)[system.blocks.of_row]
        room[room < _NO_ROOM] = 0
        conditions = sparse.block_array([[sparse.diags_array(room**2), G], [G.T, None]])
        damping = sparse.diags_array(np.repeat([_DAMPING, -_DAMPING], G.shape))
        sides = np.vstack([R[:, 1:].toarray(), np.zeros((system.n, system.m))])
        return solve_refined(conditions, conditions + damping, sides, refinements=2)[len(room) :]


Solver = Simplex | InteriorPoint


_intact_bases: weakref.WeakKeyDictionary[System, Any] = weakref.WeakKeyDictionary()


def _intact_basis(system: System, deadline: Deadline) -> Any:
    """The basis of a minimising ``Simplex`` with nothing failed, or None. It is found once for each system.

    Its work is not counted, or the count would depend on what had been done with the system before.
    """
    if system not in _intact_bases:
        solver = Simplex(system, True, 1.0, deadline)
        status = solver.solve(np.zeros(system.m)).status
        if not deadline.remaining:
            return None
        _intact_bases[system] = solver.highs.getBasis() if status is Status.OPTIMAL else None
    return _intact_bases[system]


class Solvers:
    """One thread's solvers for a system, each loaded on first use, and the work done with them.

    start_intact: whether the first simplex starts from the basis with nothing failed. That pays where new solvers are
        made for each of many short jobs.
    """

    def __init__(self, system: System, deadline: Deadline) -> None:
        self.system = system
        self.deadline = deadline
        self.kinds: tuple[type, ...] = (Simplex, InteriorPoint) if system.polyhedral else (InteriorPoint,)
        self.scalings = list(SCALINGS)
        self.start_intact = False
        self.work = 0.0
        self._solves = 0
        self._solving_work = 0.0  # the part of ``work`` that they took
        self._loaded: dict[tuple[type, Scaling, bool], Solver] = {}

    @property
    def mean_work(self) -> float:
        """Of a solve. Before the first, it is a guess."""
        if not self._solves:
            return effort.simplex(len(self.system.c), self.system.n, self.system.A.nnz, pivots=0)
        return self._solving_work / self._solves

    def prefer(self, scaling: Scaling) -> None:
        """Try this scaling first from now on."""
        self.scalings.remove(scaling)
        self.scalings.insert(0, scaling)

    def solve(self, x: np.ndarray, kind: type, scaling: Scaling, *, minimize: bool) -> tuple[Solver, Answer] | None:
        """A solver of this kind, and its answer at x. None if the deadline passes first."""
        key = kind, scaling, minimize
        if key not in self._loaded and self.deadline.remaining:
            self._loaded[key] = self._new_solver(kind, scaling, minimize)
        if not self.deadline.remaining:
            return None
        solver = self._loaded[key]
        answer = solver.solve(x)
        self.work += answer.work
        self._solving_work += answer.work
        self._solves += 1
        return (solver, answer) if self.deadline.remaining else None

    def _new_solver(self, kind: type, scaling: Scaling, minimize: bool) -> Solver:
        system = self.system.rescaled if scaling.by_threshold else self.system
        solver = kind(system, minimize, scaling.zoom, self.deadline)
        self.work += effort.NEW_SOLVER
        if self.start_intact and kind is Simplex and minimize and scaling == SCALINGS[0]:
            basis = _intact_basis(system, self.deadline)
            if basis is not None:
                solver.highs.setBasis(basis)
        return solver
