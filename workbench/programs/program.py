"""The general program.

Each entry of x is a part, and the parts are independent. A part is 0 when it is whole, and 1, or another of its states,
when it has failed. With x written as 0/1 columns, one for each of those states,

    CP(x) = min { e'y + f'x + constant : Ay + Bx <=_K c }.

The event is CP(x) > threshold + TIE * |threshold|. An infeasible scenario has CP = inf, and an unbounded one -inf. A
maximisation is stored as the minimisation of its negative, so its event is a value below the threshold.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, real
from workbench.problems import INVENTABLE, Problem, Record
from workbench.programs.cones import Cone
from workbench.programs.family import Family, Member, Reader, Slot, read, restore
from workbench.programs.forms import Matrices, Polynomial, Terms
from workbench.programs.proofs.certificates import IN_EVENT, UNDECIDED
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import optima
from workbench.programs.states import States
from workbench.programs.survey import Survey

TIE = 1e-9
_NOT_FREE = "nonpos", "neg", "complex", "imag", "hermitian", "symmetric", "diag", "PSD", "NSD", "sparsity"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TwoStageProgram(Problem):
    """A convex program that is solved after the failures x are known, and a threshold on its optimal value.

    ``problem`` is a cvxpy LP, QP, SOCP or SDP for each value of its Parameter ``x``. It is read once and left as it
    was. ``p`` is one failure probability, or one for each entry of x. In place of a probability, ``{value of x:
    probability}`` gives a part more states than 0 and 1.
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
    states: States
    name: str
    _part_names: tuple[str, ...]
    _member: Member
    invented: tuple[str, ...] = ()
    kind = "program"
    notes = ()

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
        if not isinstance(problem, cp.Problem):
            raise InputError(f"problem must be a cvxpy Problem, not {type(problem).__name__}")
        if not isinstance(x, cp.Parameter):
            raise InputError(f"x must be the cvxpy Parameter that marks the failures, not {type(x).__name__}")
        if x.ndim > 1 and np.array(p, object).shape == x.shape:
            p = np.array(p, object).ravel().tolist()
        names, threshold = _names(part_names, x.shape), real(threshold, "threshold", -math.inf)
        states = States.read(p, names)
        if any(map(x.attributes.get, _NOT_FREE)) or (x.is_nonneg() and states.value.min() < 0):
            raise InputError(f"the Parameter {x.name()} must be free to take each state of each part")
        maximize = isinstance(problem.objective, cp.Maximize)
        self._set(*read(Survey(problem, x), states), states, names, maximize, threshold, name)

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
        A, B = _matrix(A, "A"), _matrix(B, "B")
        (rows, n), m = A.shape, B.shape[1]
        cone = Cone(nonneg=rows) if cone is None else cone
        if not isinstance(cone, Cone):
            raise InputError(f"cone must be a workbench.programs.Cone, not {type(cone).__name__}")
        if B.shape[0] != rows or cone.size != rows:
            raise InputError(f"A has {rows} rows, but B has {B.shape[0]} and the cone has {cone.size}")
        c, e, names = _vector(c, "c", rows), _vector(e, "e", n), _names(part_names, (m,))
        if not np.isfinite(e).all():
            raise InputError("the costs must be finite")
        for row in np.flatnonzero(~np.isfinite(c)):
            if c[row] != math.inf or not 0 <= row - cone.zero < cone.nonneg:
                raise InputError(f"the right-hand side c[{row}] must be finite, not {c[row]}")
        states = States.read(p, names)
        member = Member(Family(Terms.of(Matrices(A, B, c, e, np.zeros(m), 0.0, cone), states), states), np.ones(1))
        return cls.__new__(cls)._set(member, member.matrices(), states, names, False, threshold, name)

    def _set(
        self,
        member: Member,
        matrices: Matrices,
        states: States,
        names: tuple[str, ...],
        maximize: bool,
        threshold: float,
        name: str,
    ) -> Self:
        vars(self).update(matrices._asdict(), _member=member, states=states, _part_names=names, maximize=maximize)
        vars(self).update(threshold=real(threshold, "threshold", -math.inf), name=str(name))
        return self

    def _resting_on(self, invented: Sequence[str]) -> Self:
        """Marks a new program as made from invented data."""
        vars(self).update(invented=tuple(what for what in INVENTABLE if what in invented))
        return self

    def replace(
        self, *, p: Any = None, threshold: float | None = None, parameters: Mapping[Any, Any] | None = None
    ) -> Self:
        """A copy with other probabilities, another threshold, or other values of the model's cvxpy Parameters.

        p: as at first, or ``{part name: p}`` for some parts. One number for a part with several states is the chance
            that it is not whole, and its states keep their shares of that.
        parameters: ``{Parameter or its name: value}``.
        """
        member = self._member if parameters is None else self._member.replace(parameters)
        copy = object.__new__(type(self))._set(
            member,
            self._matrices if parameters is None else member.matrices(),
            self.states if p is None else States.read(p, self.part_names, self.states),
            self.part_names,
            self.maximize,
            self.threshold if threshold is None else threshold,
            self.name,
        )
        return copy._resting_on(self.invented)

    @property
    def _matrices(self) -> Matrices:
        return Matrices(self.A, self.B, self.c, self.e, self.f, self.constant, self.cone)

    @cached_property
    def _system(self) -> System:
        return System(*self._matrices, self._sign * self.threshold + TIE * abs(self.threshold), self.states.part)

    @cached_property
    def polynomial(self) -> Polynomial:
        """The model before its products with x are lifted. Its y is the first entries of the lifted y."""
        return self._member.family.terms.at(self._member.settings)

    @property
    def _readers(self) -> tuple[Reader, ...]:
        return self._member.readers

    @property
    def p(self) -> np.ndarray:
        """The probability that each part is not whole."""
        return self.states.part_p

    @property
    def _signature(self) -> tuple[Any, ...]:
        shared = id(self.A), id(self.B), id(self.e), self.cone  # programs of one family have the same objects
        own = self.c, self.f, self.states.part, self.states.value, self.states.p
        return *shared, self.constant, self.threshold, self.maximize, self.part_names, *(one.tobytes() for one in own)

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

    def require_binary(self, method: str) -> None:
        """For the methods that need one 0/1 column for each part."""
        for part in np.flatnonzero(np.diff(self.states.starts) > 1)[:1]:
            raise InputError(f"{method} needs parts with two states, but {self.part_names[part]} has more")

    def value(self, x: Any) -> Any:
        """The optimal value at x, to solver accuracy; for one x a row, an array of values.

        x may lie between the states if the model is convex in x and the variables together. The value is inf where a
        minimisation is infeasible and -inf where it is unbounded, and the reverse for a maximisation.
        """
        family, system, points = self._member.family, self._system, self._points(x)
        if family.convex is not None and not np.isin(points, (0, 1)).all():
            system = System(*family.convex.matrices(self._member.settings, ()), system.limit, self.states.part)
        elif not family.terms.between_states:
            points = self._scenarios(x)
        values = self._sign * optima(system, np.atleast_2d(points))
        return values if points.ndim == 2 else float(values[0])

    def in_event(self, x: Any) -> Any:
        """Whether a scenario is in the event, by a checked certificate; for one scenario a row, an array."""
        points = self._scenarios(x)
        labels = Oracle(self._system).label(np.atleast_2d(points))
        for row in np.flatnonzero(labels == UNDECIDED)[:1]:
            failed = [self.part_names[part] for part, _ in self.states.failed(np.atleast_2d(points)[row])]
            raise ArithmeticError(f"no certificate decides the scenario in which {failed} fail")
        return labels == IN_EVENT if points.ndim == 2 else bool(labels[0] == IN_EVENT)

    def _points(self, x: Any) -> np.ndarray:
        """The columns at the user's x."""
        try:
            points = np.atleast_1d(np.asarray(x, float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim > 2 or points.shape[-1] != len(self.p) or not np.isfinite(points).all():
            raise InputError(f"x must be {len(self.p)} finite numbers, or rows of them")
        return self.states.columns(points)

    def _scenarios(self, x: Any) -> np.ndarray:
        columns = self._points(x)
        for part in self.states.part[np.nonzero((columns != 0) & (columns != 1))[-1][:1]]:
            own = ", ".join(f"{value:g}" for value in self.states.law(part))
            rule = (
                "consist of zeros and ones" if (self.states.value == 1).all() else "put each part in one of its states"
            )
            raise InputError(f"a scenario must {rule}: {self.part_names[part]} can only be 0, {own}")
        return columns

    def _facts(self) -> list[tuple[str, str]]:
        low, high, several = self.p.min(), self.p.max(), (np.diff(self.states.starts) > 1).sum()
        return [
            ("kind", "SDP" if self.cone.psd else "SOCP" if self.cone.soc else "LP"),
            ("variables", f"{self.A.shape[1]}"),
            ("rows", f"{self.A.shape[0]}"),
            ("parts", f"{len(self.p)}" + f" ({several} with more than two states)" * bool(several)),
            ("p", f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"),
            ("event", f"value {'<' if self.maximize else '>'} {self.threshold:g}"),
        ]

    def _record(self) -> Record:
        return {
            "terms": self._member.family.terms.record(),
            "settings": self._member.settings,
            "slots": self._member.slots,
            "states": [self.states.part, self.states.value, self.states.p],
            **{name: getattr(self, name) for name in ("part_names", "maximize", "threshold", "name", "invented")},
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        names, settings = (
            _names(record["part_names"], (len(record["part_names"]),)),
            np.array(record["settings"], float),
        )
        laws: list[dict[float, float]] = [{} for _ in names]
        for part, value, chance in zip(*(array.tolist() for array in record["states"]), strict=True):
            laws[part][value] = chance
        states = States.read(laws, names)
        slots = tuple(Slot(str(name), tuple(shape), start) for name, shape, start in record["slots"])
        if any(s.start is not None and not 0 < s.start <= len(settings) - math.prod(s.shape) for s in slots):
            raise InputError("a Parameter lies outside the settings")
        member = Member(restore(record["terms"], states, len(settings)), settings, slots)
        options = bool(record["maximize"]), record["threshold"], record["name"]
        return cls.__new__(cls)._set(member, member.matrices(), states, names, *options)._resting_on(record["invented"])


def system_of(program: Any) -> System:
    """The scaled form on which every method works."""
    if not isinstance(program, TwoStageProgram):
        hint = "; convert it with to_program()" if hasattr(program, "to_program") else ""
        raise InputError(f"program must be a TwoStageProgram, not {type(program).__name__}{hint}")
    return program._system


def _names(given: Sequence[str] | None, shape: tuple[int, ...]) -> tuple[str, ...]:
    names, m = _plain_names(shape) if given is None else tuple(map(str, given)), math.prod(shape)
    if not m:
        raise InputError("a program needs at least one part that can fail")
    if len(names) != m or len(set(names)) != m:
        raise InputError(f"part_names must be {m} different names, one for each entry of x")
    return names


@functools.lru_cache(maxsize=4)
def _plain_names(shape: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(f"x{list(index)}" if index else "x" for index in np.ndindex(shape))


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
