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

_ROUNDING = 1e-12  # of a state or a total that the user worked out in floats, such as 1 - 0.6


@dataclass(frozen=True, eq=False)
class States:
    """One *column* for each state of each part, apart from the state 0, which has the rest of the probability.

    A scenario is a 0/1 row of columns, with at most one 1 for each part. The parts are independent.
    """

    part: np.ndarray  # sorted
    value: np.ndarray
    p: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.part, self.value, self.p):
            array.flags.writeable = False

    @classmethod
    def read(cls, p: Any, names: tuple[str, ...], old: "States | None" = None) -> "States":
        """From the user's ``p``. With ``old``, the states stay and only their probabilities change."""
        p = _in_order(p, names, old)
        if not _has_mappings(p):
            totals = probabilities(p, len(names))[1]
            if old is None:
                return cls(np.arange(len(names)), np.ones(len(names)), totals)
            if old.binary:
                return cls(old.part, old.value, totals)
            p = totals
        if len(p) != len(names):
            raise InputError(f"p must have {len(names)} entries, one for each part, not {len(p)}")
        laws = [_law(p[i], name, None if old is None else old.law(i)) for i, name in enumerate(names)]
        values, chances = np.array([state for law in laws for state in law.items()]).T
        return cls(np.repeat(np.arange(len(laws)), list(map(len, laws))), values.copy(), chances.copy())

    @cached_property
    def starts(self) -> np.ndarray:
        """Part i has the columns from ``starts[i]`` up to ``starts[i + 1]``."""
        return np.searchsorted(self.part, np.arange(self.part[-1] + 2))

    @property
    def binary(self) -> bool:
        """Whether each part has one column."""
        return len(self.part) == self.part[-1] + 1

    @cached_property
    def part_p(self) -> np.ndarray:
        """The probability that each part is not in state 0."""
        totals = np.minimum(np.bincount(self.part, self.p), 1)
        totals.flags.writeable = False
        return totals

    def law(self, part: int) -> dict[float, float]:
        own = slice(*self.starts[part : part + 2])
        return dict(zip(self.value[own].tolist(), self.p[own].tolist(), strict=True))

    def columns(self, x: np.ndarray) -> np.ndarray:
        """The columns at x, or at each row. A value that is no state becomes a multiple of its part's first."""
        ratios = x[..., self.part] / self.value
        columns = (np.abs(ratios - 1) <= _ROUNDING).astype(float)
        first = self.starts[:-1]
        between = np.add.reduceat(columns, first, axis=-1) == 0
        columns[..., first] += np.where(between, ratios[..., first], 0)
        return columns

    def x(self, columns: np.ndarray) -> np.ndarray:
        """Undoes ``columns``."""
        return np.add.reduceat(columns * self.value, self.starts[:-1], axis=-1)

    def failed(self, columns: np.ndarray) -> tuple[tuple[int, Any], ...]:
        """(part, its value of x) for each part that is not in state 0."""
        ones = np.flatnonzero(columns)
        values = [int(value) if value.is_integer() else value for value in self.value[ones].tolist()]
        return tuple(zip(self.part[ones].tolist(), values, strict=True))


def _has_mappings(p: Any) -> bool:
    listed = isinstance(p, Sequence) or (isinstance(p, np.ndarray) and p.dtype == object and p.ndim == 1)
    return listed and any(isinstance(entry, Mapping) for entry in p)


def _in_order(p: Any, names: tuple[str, ...], old: States | None) -> Any:
    """``p`` with an entry for each part in turn, if it was given by name or as one law for all."""
    if hasattr(p, "iloc") and p.ndim == 1:
        labels = list(map(str, p.index))
        if list(p.index) == list(range(len(p))) or len(p) > len(names) or set(labels).isdisjoint(names):
            return p.to_numpy()
        for name in (name for name in names if name not in labels):
            raise InputError(f"the index of p names some parts, but not {name!r}; add it, or pass p.to_numpy()")
        p = dict(zip(labels, p, strict=True))
    if not isinstance(p, Mapping):
        return p
    if any(isinstance(key, Real) and key % 1 for key in p):  # whole numbers alone might be meant as parts
        return [p] * len(names)
    p = {str(key): entry for key, entry in p.items()}
    for key in (key for key in p if key not in names):
        hint = "; to give all parts these states, list them for each" if key.lstrip("-")[:1].isdigit() else ""
        raise InputError(f"p names {key!r}, which is no part{hint or suggestion(key, names)}")
    if old is not None:
        return [p[name] if name in p else old.law(part) for part, name in enumerate(names)]
    for name in (name for name in names if name not in p):
        raise InputError(f"p names some parts, but not {name!r}")
    return [p[name] for name in names]


def _law(entry: Any, name: str, old: dict[float, float] | None) -> dict[float, float]:
    """{value: probability} without the state 0, in order of value."""
    if not isinstance(entry, Mapping):
        total = real(entry, f"p of {name}", 0, 1)
        if old is None or len(old) == 1:
            return dict.fromkeys(old or [1.0], total)
        if not (before := math.fsum(old.values())):
            raise InputError(f"the states of {name} have no shares to keep; give its p as {{state: probability}}")
        return {value: total * (chance / before) for value, chance in old.items()}

    law = {
        real(value, f"each state of {name}", -math.inf): real(chance, f"p of {name} in state {value}", 0, 1)
        for value, chance in entry.items()
    }
    total = math.fsum(law.values())
    if total > 1 + _ROUNDING or (0 in law and total < 1 - _ROUNDING):
        rule = "1, as the state 0 is among them" if 0 in law else "at most 1"
        raise InputError(f"the probabilities of the states of {name} add up to {total:.15g}; they must make {rule}")
    values = sorted(law.keys() - {0})
    if len(law) < len(entry) or any(np.diff(values) <= 4 * _ROUNDING * np.abs(values[1:])):
        raise InputError(f"two states of {name} are the same number")
    if old is None:
        return {value: law[value] for value in values} or {1.0: 0.0}
    for value in (value for value in values if value not in old):
        raise InputError(f"{name} has no state {value!r}; replace keeps the states, so make a new TwoStageProgram")
    return {value: law.get(value, 0.0) for value in old}
