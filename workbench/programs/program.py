"""The general program.

Each entry of x is a part, and the parts are independent. A part is 0 when it is whole, and 1, or another of its states,
when it has failed. With x written as 0/1 columns, one for each of those states,

    CP(x) = min { e'y + f'x + constant : Ay + Bx <=_K c }.

The event is CP(x) > threshold + TIE * |threshold|. An infeasible scenario has CP = inf, and an unbounded one -inf. A
maximisation is stored as the minimisation of its negative, so its event is a value below the threshold.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, real, scaled_probabilities
from workbench.problems import INVENTABLE, Problem, Record
from workbench.programs.cones import Cone
from workbench.programs.extraction.reading import read
from workbench.programs.family import Family, Member
from workbench.programs.forms import Matrices, Polynomial, Reader, Terms
from workbench.programs.proofs.balance import half_spaces
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import optima
from workbench.programs.states import Law, States, read_states
from workbench.verdicts import IN_EVENT, UNDECIDED

TIE = 1e-9  # a value within this share of the threshold is not in the event


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TwoStageProgram(Problem):
    """A convex program that is solved after the failures x are known, and a threshold on its optimal value.

    The *event* is an optimal value above the threshold, or below it for a maximisation. A tie, within 1e-9 of the
    threshold's size, is not the event. An infeasible scenario is in the event, and an unbounded one is not. ``bound``
    and ``estimate`` give its probability. A program never changes; ``replace`` makes a copy with other numbers.

    Parameters
    ----------
    problem : cvxpy.Problem
        An LP, QP, SOCP or SDP for each value of ``x``. It is read once, with its other Parameters at their present
        values, and is left as it was.
    x : cvxpy.Parameter
        Each entry is a *part*, which is 0 when it is whole and 1 when it has failed. The parts fail independently. A
        matrix is read row by row.
    p : float, sequence, dict or pandas.Series
        One failure probability, or one for each part, in order or by name. In place of a probability,
        ``{value of x: probability}`` gives a part more states than 0 and 1.
    threshold : float
        In the units of the objective.
    name : str
        Labels the results.
    part_names : sequence of str, optional
        A different name for each part. By default they are ``x[0]``, ``x[1]`` and so on.

    Attributes
    ----------
    A : sparse array of shape (rows, variables)
        The program is held as: minimise e'y + f'x + constant, subject to c - Ay - Bx in ``cone``. Here y has the
        problem's variables and those that its conic form needs, and x has a 0/1 column for each of the ``states``.
    B : sparse array of shape (rows, columns)
    c : ndarray of shape (rows,)
    e : ndarray of shape (variables,)
    f : ndarray of shape (columns,)
    constant : float
    cone : workbench.programs.Cone
    maximize : bool
        Whether the problem is a maximisation. If so, e, f and constant describe the negative of its objective.
    threshold : float
        As it was given, also for a maximisation.
    states : States
        The ``part``, ``value`` and ``p`` of each column: there is one for each state other than 0.
    name : str
    invented : tuple of str
        For a program made from a network, the kinds of data that no source gave.
    kind : str
        Always ``"program"``.
    notes : tuple of str
        Always empty.

    Raises
    ------
    InputError
        If the model is not convex for each x, needs other cones, or cannot be rendered exactly. The message names the
        constraint.

    Examples
    --------
    Three generators serve a load of 50. The event is a cost above 110, or a load that cannot be served.

    >>> import cvxpy as cp
    >>> import workbench as wb
    >>> x, power = cp.Parameter(3), cp.Variable(3, nonneg=True)
    >>> limits = [power <= cp.multiply([40, 30, 30], 1 - x), cp.sum(power) == 50]
    >>> problem = cp.Problem(cp.Minimize(power @ [1, 2, 3]), limits)
    >>> program = wb.TwoStageProgram(problem, x, p=0.01, threshold=110)
    >>> round(program.value([1, 0, 0]), 6)
    120.0
    >>> program.part_names
    ('x[0]', 'x[1]', 'x[2]')
    """

    A: sparse.csr_array
    B: sparse.csr_array
    c: np.ndarray
    e: np.ndarray
    f: np.ndarray
    constant: float
    cone: Cone
    maximize: bool
    threshold: float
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
        names = _checked_names(part_names, x.shape)
        threshold = real(threshold, "threshold", -math.inf)  # before the slow step
        states = read_states(p, names)
        member = read(problem, x, states)
        maximize = isinstance(problem.objective, cp.Maximize)
        self._fill(member, member.matrices(), states, names, maximize=maximize, threshold=threshold, name=name)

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
        """The program that minimises e'y subject to c - Ay - Bx in a cone.

        Parameters
        ----------
        A : array of shape (rows, variables), dense or sparse
        B : array of shape (rows, parts), dense or sparse
        c : array of shape (rows,)
            An inequality whose entry is inf is left out.
        e : array of shape (variables,)
        cone : workbench.programs.Cone, optional
            Without one, the constraints are Ay + Bx <= c.
        p, threshold, name, part_names
            As for ``TwoStageProgram``.

        Returns
        -------
        TwoStageProgram

        Raises
        ------
        InputError
            If the shapes do not agree, or a number is not finite.

        Examples
        --------
        The least y with y >= 4 x[0] + 2 x[1]:

        >>> import workbench as wb
        >>> wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=0.1, threshold=3)
        TwoStageProgram('program': kind LP, variables 1, rows 1, parts 2, p 0.1, event value > 3)
        """
        given = _checked_matrices(A, B, c, e, cone)
        names = _checked_names(part_names, (given.B.shape[1],))
        states = read_states(p, names)
        member = Member(Family(Terms.of(given, states), states), settings=np.ones(1))
        program = cls.__new__(cls)
        program._fill(member, member.matrices(), states, names, maximize=False, threshold=threshold, name=name)
        return program

    def _fill(
        self,
        member: Member,
        matrices: Matrices,
        states: States,
        part_names: tuple[str, ...],
        *,
        maximize: bool,
        threshold: float,
        name: str,
    ) -> None:
        """Gives a new program its fields, which are frozen to everyone else."""
        vars(self).update(
            matrices._asdict(),
            _member=member,
            states=states,
            _part_names=part_names,
            maximize=maximize,
            threshold=real(threshold, "threshold", -math.inf),
            name=str(name),
        )

    def _resting_on(self, invented: Sequence[str], unread: Sequence[str]) -> Self:
        """Marks a new program as made from invented data, or from tables with unread columns."""
        vars(self).update(invented=tuple(what for what in INVENTABLE if what in invented), unread=tuple(unread))
        return self

    def replace(
        self,
        *,
        p: Any = None,
        p_scale: float = 1.0,
        threshold: float | None = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> Self:
        """A copy with other probabilities, another threshold, or other values of the model's cvxpy Parameters.

        It does not go through cvxpy again, so it is the quick way to make the cases of a ``Mixture``.

        Parameters
        ----------
        p : optional
            As at first, or ``{part name: p}`` for some parts. One number for a part with several states is the chance
            that it is not whole, and its states keep their shares of that. No state can be added.
        p_scale : float, optional
            A factor on the probability of every state other than 0, of every part. It applies after ``p``.
        threshold : float, optional
        parameters : dict, optional
            ``{Parameter or its name: value}``, where a value is one number or an array of the Parameter's shape. The
            model must be linear in the Parameter, as it is in a load, a capacity or a price.

        Returns
        -------
        TwoStageProgram

        Raises
        ------
        InputError
            For a Parameter that is unknown, or whose value is built in because the model is not linear in it.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import workbench as wb
        >>> x, shed, load = cp.Parameter(2), cp.Variable(nonneg=True), cp.Parameter(name="load", value=50)
        >>> problem = cp.Problem(cp.Minimize(shed), [shed >= load - (1 - x) @ [40, 30]])
        >>> program = wb.TwoStageProgram(problem, x, p=0.01, threshold=0)
        >>> round(program.replace(parameters={"load": 65}).value([0, 1]), 6)
        25.0
        >>> program.replace(p={"x[1]": 0.2}).p.tolist()
        [0.01, 0.2]
        """
        if parameters is None:
            member = self._member
            matrices = self._matrices
        else:
            member = self._member.replace(parameters)
            matrices = member.matrices()
        states = self.states if p is None else read_states(p, self.part_names, self.states)
        factor = real(p_scale, "p_scale")
        if factor != 1:
            scaled_probabilities(states.part_p, factor, self.part_names)  # refuses a total above 1
            states = States(states.part, states.value, states.p * factor)
        if threshold is None:
            threshold = self.threshold
        copy = object.__new__(type(self))
        copy._fill(
            member, matrices, states, self.part_names, maximize=self.maximize, threshold=threshold, name=self.name
        )
        return copy._resting_on(self.invented, self.unread)

    @cached_property
    def polynomial(self) -> Polynomial:
        """The data A(x), c(x), e(x) and f(x), before products with x are lifted. Its y starts the lifted y."""
        return self._member.family.terms.at(self._member.settings)

    @property
    def p(self) -> np.ndarray:
        """The probability that each part is not whole, of shape (parts,)."""
        return self.states.part_p

    @property
    def part_names(self) -> tuple[str, ...]:
        """The name of each part, in the order of the entries of x."""
        return self._part_names

    @property
    def part_whole(self) -> np.ndarray:
        """The probability that each part is whole, of shape (parts,)."""
        return 1 - self.p

    @property
    def part_p(self) -> np.ndarray:
        """The same as ``p``, under the name that a network has for it."""
        return self.p

    @property
    def part_sizes(self) -> np.ndarray:
        """How many failures each part can count as, of shape (parts,). In a program that is always 1."""
        return np.ones(len(self.p), np.int64)

    def require_binary(self, method: str) -> None:
        """Checks that each part has just two states, for a method that needs that.

        Parameters
        ----------
        method : str
            The name that the error gives to the method.

        Raises
        ------
        InputError
            If a part has more states.

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
        >>> program.require_binary("my method")
        Traceback (most recent call last):
        workbench.errors.InputError: my method needs parts with two states, but x[0] has more
        """
        parts = self._parts_with_more_states
        if len(parts):
            raise InputError(f"{method} needs parts with two states, but {self.part_names[parts[0]]} has more")

    def value(self, x: Any) -> Any:
        """The optimal value at x, to a solver's accuracy. It is not certified.

        Parameters
        ----------
        x : array of shape (parts,) or (scenarios, parts)
            It may lie between the states if the model is convex in x and the variables together.

        Returns
        -------
        float, or ndarray of shape (scenarios,)
            In the units of the objective. It is inf where a minimisation is infeasible and -inf where it is unbounded,
            and the reverse for a maximisation.

        Raises
        ------
        InputError
            If x has the wrong shape, or lies between the states of a model that has no value there.

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=0.1, threshold=3)
        >>> program.value([[1, 1], [0.5, 0]]).round(6).tolist()
        [6.0, 2.0]
        """
        family = self._member.family
        points = self._points(x)
        if family.terms.between_states or np.isin(points, (0, 1)).all():
            system = self._system
        elif family.convex is not None:
            system = self._system_from(family.convex.matrices(self._member.settings))
        else:
            raise self._no_scenario(points)
        values = self._sign * optima(system, np.atleast_2d(points))
        return values if points.ndim == 2 else float(values[0])

    def in_event(self, x: Any) -> Any:
        """Whether a scenario is in the event, by a checked certificate.

        Parameters
        ----------
        x : array of shape (parts,) or (scenarios, parts)
            Each part must be in one of its states.

        Returns
        -------
        bool, or ndarray of bool of shape (scenarios,)

        Raises
        ------
        InputError
            If x is no scenario.
        ArithmeticError
            If no certificate is found either way.

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=0.1, threshold=3)
        >>> program.in_event([[1, 0], [0, 1]]).tolist()
        [True, False]
        """
        points = self._points(x)
        if not np.isin(points, (0, 1)).all():
            raise self._no_scenario(points)
        scenarios = np.atleast_2d(points)
        verdicts = Oracle(self._system, p=self.states.p).label(scenarios)
        undecided = scenarios[verdicts == UNDECIDED]
        if len(undecided):
            failed = [self.part_names[part] for part, _ in self.states.failed(undecided[0])]
            raise ArithmeticError(f"no certificate decides the scenario in which {failed} fail")
        in_event = verdicts == IN_EVENT
        return in_event if points.ndim == 2 else bool(in_event[0])

    def _points(self, x: Any) -> np.ndarray:
        """The user's x, or each of its rows, checked and written in columns."""
        rule = f"x must be {len(self.p)} finite numbers, or rows of them"
        try:
            points = np.atleast_1d(np.asarray(x, float))
        except (TypeError, ValueError):
            raise InputError(rule) from None
        if points.ndim > 2 or points.shape[-1] != len(self.p) or not np.isfinite(points).all():
            raise InputError(rule)
        return self.states.columns(points)

    def _no_scenario(self, points: np.ndarray) -> InputError:
        """The error for points that lie between the states. It names the first part that does."""
        *_, columns = np.nonzero(~np.isin(points, (0, 1)))
        part = self.states.part[columns[0]]
        values = ", ".join(f"{value:g}" for value in self.states.law(part))
        rule = "consist of zeros and ones" if (self.states.value == 1).all() else "put each part in one of its states"
        return InputError(f"a scenario must {rule}: {self.part_names[part]} can only be 0, {values}")

    @property
    def _parts_with_more_states(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.states.starts) > 1)

    @property
    def _sign(self) -> int:
        """The user's objective is this times the one that is stored."""
        return -1 if self.maximize else 1

    @property
    def _matrices(self) -> Matrices:
        return Matrices(self.A, self.B, self.c, self.e, self.f, self.constant, self.cone)

    @property
    def _readers(self) -> tuple[Reader, ...]:
        return self._member.readers

    @cached_property
    def _system(self) -> System:
        return self._system_from(self._matrices)

    def _system_from(self, matrices: Matrices) -> System:
        limit = self._sign * self.threshold + TIE * abs(self.threshold)
        return System(*matrices, limit, self.states.part)

    @property
    def _family(self) -> Hashable:
        shared = id(self.A), id(self.B), id(self.e), self.cone  # the members of a family have the same objects
        arrays = self.f, self.states.part, self.states.value, self.states.p
        return shared, tuple(array.tobytes() for array in arrays), self.maximize, self.part_names

    @property
    def _variation(self) -> Hashable:
        return self.c.tobytes(), self.constant, self.threshold

    def _stacks_with(self, family: Sequence[Any]) -> bool:
        return half_spaces([program._system for program in family]) is not None

    def _facts(self) -> list[tuple[str, str]]:
        kind = "LP"
        if self.cone.psd:
            kind = "SDP"
        elif self.cone.soc:
            kind = "SOCP"
        parts = f"{len(self.p)}"
        if not self.states.binary:
            parts += f" ({len(self._parts_with_more_states)} with more than two states)"
        low = self.p.min()
        high = self.p.max()
        return [
            ("kind", kind),
            ("variables", f"{self.A.shape[1]}"),
            ("rows", f"{self.A.shape[0]}"),
            ("parts", parts),
            ("p", f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"),
            ("event", f"value {'<' if self.maximize else '>'} {self.threshold:g}"),
        ]

    def _record(self) -> Record:
        return self._member.record() | {
            "states": [self.states.part, self.states.value, self.states.p],
            "part_names": self.part_names,
            "maximize": self.maximize,
            "threshold": self.threshold,
            "name": self.name,
            "invented": self.invented,
            "unread": self.unread,
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        names = _checked_names(record["part_names"], (len(record["part_names"]),))
        parts, values, chances = record["states"]
        laws: list[Law] = [{} for _ in names]
        for part, value, chance in zip(parts.tolist(), values.tolist(), chances.tolist(), strict=True):
            laws[part][value] = chance
        states = read_states(laws, names)
        member = Member.restore(record, states)
        program = cls.__new__(cls)
        program._fill(
            member,
            member.matrices(),
            states,
            names,
            maximize=bool(record["maximize"]),
            threshold=record["threshold"],
            name=record["name"],
        )
        return program._resting_on(record["invented"], [str(name) for name in record.get("unread", ())])


def system_of(program: Any) -> System:
    """The scaled form on which every method works. Anything but a program is refused."""
    if not isinstance(program, TwoStageProgram):
        hint = "; convert it with to_program()" if hasattr(program, "to_program") else ""
        raise InputError(f"program must be a TwoStageProgram, not {type(program).__name__}{hint}")
    return program._system


def _checked_names(given: Sequence[str] | None, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The names of the entries of an x of this shape."""
    count = math.prod(shape)
    if not count:
        raise InputError("a program needs at least one part that can fail")
    if given is None:
        return tuple(f"x{list(index)}" if index else "x" for index in np.ndindex(shape))
    names = tuple(map(str, given))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"part_names must be {count} different names, one for each entry of x")
    return names


def _checked_matrices(A: Any, B: Any, c: Any, e: Any, cone: Cone | None) -> Matrices:
    """Copies of the arguments of ``from_matrices``."""
    A = _checked_matrix(A, "A")
    B = _checked_matrix(B, "B")
    row_count, variable_count = A.shape
    if cone is None:
        cone = Cone(nonneg=row_count)
    if not isinstance(cone, Cone):
        raise InputError(f"cone must be a workbench.programs.Cone, not {type(cone).__name__}")
    if B.shape[0] != row_count or cone.size != row_count:
        raise InputError(f"A has {row_count} rows, but B has {B.shape[0]} and the cone has {cone.size}")
    c = _checked_vector(c, "c", row_count)
    e = _checked_vector(e, "e", variable_count)
    if not np.isfinite(e).all():
        raise InputError("the costs must be finite")
    for row in np.flatnonzero(~np.isfinite(c)):
        is_inequality = cone.zero <= row < cone.zero + cone.nonneg
        if not (is_inequality and c[row] == math.inf):
            raise InputError(f"the right-hand side c[{row}] must be finite, not {c[row]}")
    return Matrices(A, B, c, e, f=np.zeros(B.shape[1]), constant=0.0, cone=cone)


def _checked_matrix(given: Any, name: str) -> sparse.csr_array:
    try:
        numbers = given if sparse.issparse(given) else np.asarray(given, float)
        matrix = sparse.csr_array(numbers, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must be a matrix of finite numbers")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _checked_vector(given: Any, name: str, length: int) -> np.ndarray:
    try:
        vector = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {length} numbers") from None
    if vector.shape != (length,):
        raise InputError(f"{name} must be {length} numbers, not of shape {vector.shape}")
    return vector
