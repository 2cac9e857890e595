"""The general program.

x in {0, 1}^m has independent entries with Pr[x_i = 1] = p_i, where 1 means failed, and

    CP(x) = min { e'y + f'x + constant : Ay + Bx <=_K c }.

The event is CP(x) > threshold + TIE * |threshold|. An infeasible scenario has CP = inf, and an unbounded one -inf. A
maximisation is stored as the minimisation of its negative, so its event is a value below the threshold.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.counting.sets import probabilities
from workbench.errors import InputError, real
from workbench.problems import Problem, Record
from workbench.programs.cones import Cone
from workbench.programs.extract import extract
from workbench.programs.proofs.certificates import EVENT, UNDECIDED
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System

TIE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TwoStageProgram(Problem):
    """A convex program that is solved after the failures x are known, and a threshold on its optimal value.

    ``problem`` is a cvxpy LP, QP, SOCP or SDP whose Parameter ``x`` shifts right-hand sides or the objective. It is
    read once and left as it was. ``p`` is one failure probability, or one for each entry of x.
    """

    A: sparse.csr_array
    B: sparse.csr_array
    c: np.ndarray
    e: np.ndarray
    f: np.ndarray
    constant: float
    cone: Cone
    maximize: bool  # if so, e, f and constant describe the negative of the user's objective
    threshold: float  # in the user's sign
    p: np.ndarray
    name: str
    _part_names: tuple[str, ...]
    _readers: tuple[tuple[cp.Variable, sparse.csr_array], ...]
    _system: System
    kind = "program"
    notes = invented = ()

    def __init__(
        self,
        problem: cp.Problem,
        x: cp.Parameter,
        *,
        p: Any,
        threshold: float,
        name: str = "program",
        part_names: Sequence[str] | None = None,
    ) -> None:
        data = extract(problem, x)
        if x.ndim > 1 and np.array(p, object).shape == x.shape:
            p = np.ravel(p)
        if part_names is None:
            part_names = [f"x{list(index)}" if index else "x" for index in np.ndindex(x.shape)]
        maximize = isinstance(problem.objective, cp.Maximize)
        self._build(**data, maximize=maximize, p=p, threshold=threshold, name=name, part_names=part_names)

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        c: Any,
        e: Any,
        cone: Cone | None = None,
        *,
        p: Any,
        threshold: float,
        name: str = "program",
        part_names: Sequence[str] | None = None,
    ) -> "TwoStageProgram":
        """min e'y subject to c - Ay - Bx in ``cone``; without one, Ay + Bx <= c. Matrices may be dense or sparse."""
        program = cls.__new__(cls)
        program._build(A, B, c, e, cone, p=p, threshold=threshold, name=name, part_names=part_names)
        return program

    def _build(
        self,
        A: Any,
        B: Any,
        c: Any,
        e: Any,
        cone: Cone | None,
        *,
        p: Any,
        threshold: float,
        name: str,
        part_names: Sequence[str] | None,
        f: Any = None,
        constant: float = 0.0,
        maximize: bool = False,
        readers: Any = (),
    ) -> None:
        A, B = _matrix(A, "A"), _matrix(B, "B")
        (rows, n), m = A.shape, B.shape[1]
        cone = Cone(nonneg=rows) if cone is None else cone
        if not isinstance(cone, Cone):
            raise InputError(f"cone must be a workbench.programs.Cone, not {type(cone).__name__}")
        if B.shape[0] != rows or cone.size != rows:
            raise InputError(f"A has {rows} rows, but B has {B.shape[0]} and the cone has {cone.size}")
        if not (n and m):
            raise InputError("a program needs at least one variable and one part that can fail")
        c, e, f = _vector(c, "c", rows), _vector(e, "e", n), _vector(np.zeros(m) if f is None else f, "f", m)
        for label, limits in (("the costs", e), ("the costs of x", f), ("the objective's constant", constant)):
            if not np.isfinite(limits).all():
                raise InputError(f"{label} must be finite")
        A, B, c, cone = _without_infinite_limits(A, B, c, cone)
        names = tuple(f"x[{i}]" for i in range(m)) if part_names is None else tuple(map(str, part_names))
        if len(names) != m or len(set(names)) != m:
            raise InputError(f"part_names must be {m} different names, one for each entry of x")
        for array in (A.data, B.data, c, e, f):
            array.flags.writeable = False
        vars(self).update(A=A, B=B, c=c, e=e, f=f, constant=constant, cone=cone, maximize=maximize)
        vars(self).update(name=str(name), _part_names=names, _readers=tuple(readers))
        self._set_p(p)
        self._set_threshold(threshold)

    def _set_p(self, p: Any) -> None:
        vars(self).update(p=probabilities(_in_order(p, self.part_names), self.B.shape[1])[1])
        self.p.flags.writeable = False

    def _set_threshold(self, threshold: float) -> None:
        threshold = real(threshold, "threshold", -math.inf)
        limit = self._sign * threshold + TIE * abs(threshold)
        system = System(self.A, self.B, self.c, self.e, self.f, self.constant, self.cone, limit)
        vars(self).update(threshold=threshold, _system=system)

    def replace(self, *, p: Any = None, threshold: float | None = None) -> Self:
        """A copy with other probabilities or another threshold."""
        program = copy.copy(self)
        if p is not None:
            program._set_p(p)
        if threshold is not None:
            program._set_threshold(threshold)
        return program

    @property
    def _sign(self) -> int:
        return -1 if self.maximize else 1

    @property
    def part_names(self) -> tuple[str, ...]:
        return self._part_names

    @property
    def part_whole(self) -> np.ndarray:
        return 1 - self.p

    @property
    def part_p(self) -> np.ndarray:
        return self.p

    @property
    def part_sizes(self) -> np.ndarray:
        return np.ones(len(self.p), np.int64)

    def value(self, x: Any) -> Any:
        """The optimal value at any real x, to solver accuracy; for one x a row, an array of values.

        It is inf where a minimisation is infeasible and -inf where it is unbounded, and the reverse for a maximisation.
        """
        points, oracle = self._points(x), Oracle(self._system)
        values = self._sign * np.array([oracle.optimum(point)[0] for point in np.atleast_2d(points)])
        return values if points.ndim == 2 else float(values[0])

    def in_event(self, x: Any) -> Any:
        """Whether a 0/1 scenario is in the event, by a checked certificate; for one scenario a row, an array."""
        points = self._points(x)
        if not np.all((points == 0) | (points == 1)):
            raise InputError("a scenario must consist of zeros and ones")
        labels = Oracle(self._system).label(np.atleast_2d(points))
        for row in np.flatnonzero(labels == UNDECIDED)[:1]:
            failed = [self.part_names[i] for i in np.flatnonzero(np.atleast_2d(points)[row])]
            raise ArithmeticError(f"no certificate decides the scenario in which {failed} fail")
        return labels == EVENT if points.ndim == 2 else bool(labels[0] == EVENT)

    def _points(self, x: Any) -> np.ndarray:
        try:
            points = np.atleast_1d(np.asarray(x, float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim > 2 or points.shape[-1] != len(self.p) or not np.isfinite(points).all():
            raise InputError(f"x must be {len(self.p)} finite numbers, or rows of them")
        return points

    def _facts(self) -> list[tuple[str, str]]:
        low, high = self.p.min(), self.p.max()
        return [
            ("kind", "SDP" if self.cone.psd else "SOCP" if self.cone.soc else "LP"),
            ("variables", f"{self.A.shape[1]}"),
            ("rows", f"{self.A.shape[0]}"),
            ("parts", f"{len(self.p)}"),
            ("p", f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"),
            ("event", f"value {'<' if self.maximize else '>'} {self.threshold:g}"),
        ]

    def _record(self) -> Record:
        record = {name: getattr(self, name) for name in ("c", "e", "f", "constant", "maximize", "threshold", "p")}
        for name, matrix in ("A", self.A.tocoo()), ("B", self.B.tocoo()):
            record[name] = [matrix.data, matrix.row, matrix.col, matrix.shape]
        return record | {"cone": vars(self.cone), "name": self.name, "part_names": self.part_names}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        A, B = (sparse.coo_array((data, (i, j)), tuple(shape)) for data, i, j, shape in (record["A"], record["B"]))
        program = cls.__new__(cls)
        record |= {"A": A, "B": B, "cone": Cone(**record["cone"])}
        program._build(**record)
        return program


def system_of(program: Any) -> System:
    """The scaled form on which every method works."""
    if not isinstance(program, TwoStageProgram):
        hint = "; convert it with to_program()" if hasattr(program, "to_program") else ""
        raise InputError(f"program must be a TwoStageProgram, not {type(program).__name__}{hint}")
    return program._system


def _in_order(p: Any, names: tuple[str, ...]) -> Any:
    """A pandas Series whose labels are part names, in the order of the parts."""
    if not hasattr(p, "iloc") or p.ndim != 1 or list(p.index) == list(range(len(p))):
        return p
    rows = {str(label): row for row, label in enumerate(p.index)}
    if len(p) > len(names) or rows.keys().isdisjoint(names):
        return p.to_numpy()
    for name in names:
        if name not in rows:
            raise InputError(f"the index of p names some parts, but not {name!r}; add it, or pass p.to_numpy()")
    return p.to_numpy()[[rows[name] for name in names]]


def _matrix(given: Any, name: str) -> sparse.csr_array:
    try:
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.asarray(given, float), dtype=float, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must be a matrix of finite numbers")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _vector(given: Any, name: str, length: int) -> np.ndarray:
    try:
        vector = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {length} numbers") from None
    if vector.shape != (length,):
        raise InputError(f"{name} must be {length} numbers, not of shape {vector.shape}")
    return vector


def _without_infinite_limits(A: Any, B: Any, c: np.ndarray, cone: Cone) -> tuple[Any, Any, np.ndarray, Cone]:
    rows = np.arange(len(c))
    idle = (c == math.inf) & (rows >= cone.zero) & (rows < cone.zero + cone.nonneg)
    for row in np.flatnonzero(~np.isfinite(c) & ~idle)[:1]:
        raise InputError(f"the right-hand side c[{row}] must be finite, not {c[row]}")
    return A[~idle], B[~idle], c[~idle], Cone(cone.zero, cone.nonneg - idle.sum(), cone.soc, cone.psd)
