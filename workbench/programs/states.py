"""The states of a program's parts: the values that each entry of x can take, and their probabilities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from workbench.counting.sets import probabilities
from workbench.errors import InputError, real, suggestion

Law = dict[float, float]  # the probability of each state of one part, apart from the state 0, in order of value

_ROUNDING = 1e-12  # of a state or a total that the user worked out in floats, such as 1 - 0.6
_LEAST_GAP = 4 * _ROUNDING  # between two states, so that no number rounds to both


@dataclass(frozen=True, eq=False)
class States:
    """The states of a program's parts, as ``TwoStageProgram.states`` gives them.

    There is one *column* for each state of each part, apart from the state 0, which has the rest of the probability. A
    scenario is a 0/1 row of columns, with at most one 1 for each part. The parts are independent.

    Attributes
    ----------
    part : ndarray of int, shape (columns,)
        The part that each column belongs to, in rising order.
    value : ndarray of shape (columns,)
        The value that the part's entry of x has in that state.
    p : ndarray of shape (columns,)
        The probability of that state.

    Examples
    --------
    >>> import workbench as wb
    >>> p = [{0.5: 0.2, 1: 0.1}, 0.3]
    >>> states = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=p, threshold=3).states
    >>> states.part.tolist(), states.value.tolist(), states.p.tolist()
    ([0, 0, 1], [0.5, 1.0, 1.0], [0.2, 0.1, 0.3])
    """

    part: np.ndarray
    value: np.ndarray
    p: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.part, self.value, self.p):
            array.flags.writeable = False

    @cached_property
    def starts(self) -> np.ndarray:
        """Of shape (parts + 1,). Part i has the columns from ``starts[i]`` up to ``starts[i + 1]``."""
        return np.searchsorted(self.part, np.arange(self.part[-1] + 2))

    @property
    def binary(self) -> bool:
        """Whether each part has one column."""
        return len(self.part) == self.part[-1] + 1

    @cached_property
    def part_p(self) -> np.ndarray:
        """The probability that each part is not in state 0, of shape (parts,)."""
        totals = np.minimum(np.bincount(self.part, self.p), 1)
        totals.flags.writeable = False
        return totals

    def columns_of(self, part: int) -> range:
        """The columns of one part.

        Parameters
        ----------
        part : int
            The number of the part, from 0.

        Returns
        -------
        range

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
        >>> program.states.columns_of(1)
        range(2, 4)
        """
        return range(self.starts[part], self.starts[part + 1])

    def law(self, part: int) -> Law:
        """The states of one part.

        Parameters
        ----------
        part : int
            The number of the part, from 0.

        Returns
        -------
        dict
            The probability of each value of x other than 0.

        Examples
        --------
        >>> import workbench as wb
        >>> wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=[0.1, 0.3], threshold=3).states.law(1)
        {1.0: 0.3}
        """
        return {float(self.value[column]): float(self.p[column]) for column in self.columns_of(part)}

    def columns(self, x: np.ndarray) -> np.ndarray:
        """x, written in columns. A value that is no state becomes a multiple of its part's first column.

        Parameters
        ----------
        x : ndarray of shape (..., parts)

        Returns
        -------
        ndarray of shape (..., columns)

        Examples
        --------
        >>> import numpy as np
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
        >>> program.states.columns(np.array([1, 0.5]))
        array([0., 1., 1., 0.])
        """
        ratios = x[..., self.part] / self.value
        columns = (np.abs(ratios - 1) <= _ROUNDING).astype(float)
        first = self.starts[:-1]
        has_no_column = np.add.reduceat(columns, first, axis=-1) == 0
        columns[..., first] += np.where(has_no_column, ratios[..., first], 0)
        return columns

    def x(self, columns: np.ndarray) -> np.ndarray:
        """Undoes ``columns``.

        Parameters
        ----------
        columns : ndarray of shape (..., columns)

        Returns
        -------
        ndarray of shape (..., parts)

        Examples
        --------
        >>> import numpy as np
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
        >>> program.states.x(np.array([0, 1, 1, 0]))
        array([1. , 0.5])
        """
        return np.add.reduceat(columns * self.value, self.starts[:-1], axis=-1)

    def failed(self, columns: np.ndarray) -> tuple[tuple[int, Any], ...]:
        """The parts that are not in state 0.

        Parameters
        ----------
        columns : ndarray of shape (columns,)
            A scenario.

        Returns
        -------
        tuple of (int, number)
            Each such part, and its value of x. A whole value is an int.

        Examples
        --------
        >>> import numpy as np
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
        >>> program.states.failed(np.array([0, 1, 1, 0]))
        ((0, 1), (1, 0.5))
        """
        ones = np.flatnonzero(columns)
        values = [int(value) if value.is_integer() else value for value in self.value[ones].tolist()]
        return tuple(zip(self.part[ones].tolist(), values, strict=True))


def read_states(p: Any, names: tuple[str, ...], old: States | None = None) -> States:
    """The states that the user's ``p`` gives these parts. With ``old``, only the probabilities of its states change."""
    p = _in_order(p, names, old)
    if not _lists_laws(p):
        _, p = probabilities(p, len(names))
        if old is None:
            return States(np.arange(len(names)), np.ones(len(names)), p)
        if old.binary:
            return States(old.part, old.value, p)
    if len(p) != len(names):
        raise InputError(f"p must have {len(names)} entries, one for each part, not {len(p)}")

    parts: list[int] = []
    values: list[float] = []
    chances: list[float] = []
    for part, name in enumerate(names):
        law = _new_law(p[part], name) if old is None else _changed_law(p[part], name, old.law(part))
        parts += [part] * len(law)
        values += law.keys()
        chances += law.values()
    return States(np.array(parts), np.array(values), np.array(chances))


def _lists_laws(p: Any) -> bool:
    """Whether p is a list in which some part has ``{value: probability}``."""
    is_object_array = isinstance(p, np.ndarray) and p.dtype == object and p.ndim == 1
    return (isinstance(p, Sequence) or is_object_array) and any(isinstance(entry, Mapping) for entry in p)


def _in_order(p: Any, names: tuple[str, ...], old: States | None) -> Any:
    """``p`` with an entry for each part in turn, if it was given by name or as one law for all."""
    if hasattr(p, "iloc") and p.ndim == 1:
        return _series_in_order(p, names)
    if not isinstance(p, Mapping):
        return p
    if any(isinstance(key, Real) and key % 1 for key in p):  # whole numbers alone might be meant as parts
        return [p] * len(names)
    return _named_in_order({str(key): entry for key, entry in p.items()}, names, old)


def _series_in_order(series: Any, names: tuple[str, ...]) -> Any:
    """A pandas Series is matched by name if its index names parts, and by position if not."""
    labels = [str(label) for label in series.index]
    has_default_index = list(series.index) == list(range(len(series)))
    if has_default_index or len(series) > len(names) or set(labels).isdisjoint(names):
        return series.to_numpy()
    by_name = dict(zip(labels, series, strict=True))
    for name in names:
        if name not in by_name:
            raise InputError(f"the index of p names some parts, but not {name!r}; add it, or pass p.to_numpy()")
    return [by_name[name] for name in names]


def _named_in_order(by_name: dict[str, Any], names: tuple[str, ...], old: States | None) -> list[Any]:
    """A part that is not named keeps its old law. If there is none, every part must be named."""
    for key in by_name:
        if key in names:
            continue
        if key.lstrip("-")[:1].isdigit():
            raise InputError(f"p names {key!r}, which is no part; to give all parts these states, list them for each")
        raise InputError(f"p names {key!r}, which is no part{suggestion(key, names)}")
    entries = []
    for part, name in enumerate(names):
        if name in by_name:
            entries.append(by_name[name])
        elif old is not None:
            entries.append(old.law(part))
        else:
            raise InputError(f"p names some parts, but not {name!r}")
    return entries


def _new_law(entry: Any, name: str) -> Law:
    """The law of a part from its entry of p: the probability of the state 1, or ``{value: probability}``."""
    if not isinstance(entry, Mapping):
        return {1.0: real(entry, f"p of {name}", 0, 1)}
    law = _checked_law(entry, name)
    return law if law else {1.0: 0.0}  # every part has a column


def _changed_law(entry: Any, name: str, old: Law) -> Law:
    """New probabilities for the same states. One number is their total, of which each state keeps its share."""
    if isinstance(entry, Mapping):
        law = _checked_law(entry, name)
        for value in law:
            if value not in old:
                remedy = "replace keeps the states, so make a new TwoStageProgram"
                raise InputError(f"{name} has no state {value!r}; {remedy}")
        return {value: law.get(value, 0.0) for value in old}

    total = real(entry, f"p of {name}", 0, 1)
    if len(old) == 1:
        return dict.fromkeys(old, total)
    old_total = math.fsum(old.values())
    if not old_total:
        raise InputError(f"the states of {name} have no shares to keep; give its p as {{state: probability}}")
    return {value: total * (chance / old_total) for value, chance in old.items()}


def _checked_law(given: Mapping[Any, Any], name: str) -> Law:
    """The user's ``{value: probability}``, which may name the state 0, as a ``Law``."""
    law = {}
    for value, chance in given.items():
        state = real(value, f"each state of {name}", -math.inf)
        law[state] = real(chance, f"p of {name} in state {value}", 0, 1)
    total = math.fsum(law.values())
    if total > 1 + _ROUNDING or (0 in law and total < 1 - _ROUNDING):
        rule = "1, as the state 0 is among them" if 0 in law else "at most 1"
        raise InputError(f"the probabilities of the states of {name} add up to {total:.15g}; they must make {rule}")
    values = sorted(law.keys() - {0})
    if len(law) < len(given) or any(np.diff(values) <= _LEAST_GAP * np.abs(values[1:])):
        raise InputError(f"two states of {name} are the same number")
    return {value: law[value] for value in values}
