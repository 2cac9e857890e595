"""A program and the copies that ``replace`` makes of it, such as a grid under each hour's load.

They form a *family*, which has one ``Terms``. Each *member* has its own values of the settings. Members that differ
only in right-hand sides mostly share all their matrices but c, so a year of hours is cheap to make and to hold.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from workbench.errors import InputError, suggestion
from workbench.problems import Record, same_question
from workbench.programs.forms import Matrices, Reader, Sides, Terms
from workbench.programs.lifting.lift import Lifted, lift
from workbench.programs.lifting.ranges import Unlimited
from workbench.programs.states import States


class _Lifting(NamedTuple):
    """A lifting, and the numbers that it was made from."""

    lifted: Lifted
    multipliers: np.ndarray  # the values of the settings that multiply x or y
    sides: Sides

    def serves(self, multipliers: np.ndarray, sides: Sides) -> bool:
        """Whether lifting these other numbers would change only c and the objective's constant."""
        if (multipliers != self.multipliers).any() or (sides.kept != self.sides.kept).any():
            return False
        has_changed = (sides.values != self.sides.values)[sides.kept][:-1]
        return not has_changed[self.lifted.relied_on].any()


class Family:
    """Terms, which give matrices at any settings.

    A quadratic form of x is multiplied out in ``terms``, which is exact only at scenarios. If the model is convex in x
    and y together, ``convex`` is the same model with such forms left as cones. It gives the values between the states.
    """

    def __init__(self, terms: Terms, states: States) -> None:
        self.terms = terms
        self.states = states
        self.convex: Family | None = None
        self._latest: _Lifting | None = None

    def matrices(self, settings: np.ndarray, readers: tuple[Reader, ...] = ()) -> Matrices:
        """The matrices at these settings. The readers serve only to name a variable in an error."""
        sides = self.terms.sides(settings)
        multipliers = settings[self.terms.multipliers]
        lifting = self._latest
        if lifting is None or not lifting.serves(multipliers, sides):
            try:
                lifting = _Lifting(lift(self.terms.at(settings), self.states), multipliers, sides)
            except Unlimited as error:
                raise _in_users_words(error, readers) from None
            self._latest = lifting
        return self._with_sides(lifting.lifted.matrices, sides)

    def _with_sides(self, matrices: Matrices, sides: Sides) -> Matrices:
        """The model's own rows get these right-hand sides. McCormick's rows lie between its linear and conic rows."""
        cone = self.terms.cone
        own = sides.values[sides.kept][:-1]
        conic_count = cone.size - cone.zero - cone.nonneg
        linear_count = len(own) - conic_count
        c = matrices.c.copy()
        c[:linear_count] = own[:linear_count]
        c[len(c) - conic_count :] = own[linear_count:]
        c.flags.writeable = False
        return matrices._replace(c=c, constant=float(sides.values[-1]))

    def record(self) -> Record:
        record = {"terms": self.terms.record()}
        if self.convex is not None:
            record["convex_terms"] = self.convex.terms.record()
        return record


def _in_users_words(error: Unlimited, readers: tuple[Reader, ...]) -> InputError:
    """The error with the name of the user's variable, if the entry of y belongs to one."""
    for variable, matrix in readers:
        entries, _ = matrix[:, [error.variable]].nonzero()
        if not len(entries):
            continue
        name = variable.name()
        index = list(map(int, np.unravel_index(entries[0], variable.shape))) if variable.ndim else ""
        cause = f"x multiplies a variable, {name}{index}, and no bound on it follows from the constraints"
        return InputError(f"{cause}; give {name} lower and upper bounds that you know to hold")
    return error


class Slot(NamedTuple):
    """A Parameter of the user's, and where its entries start among the settings; None if its value is built in."""

    name: str
    shape: tuple[int, ...]
    start: int | None

    def entries(self) -> slice:
        if self.start is None:
            cause = f"replace can set only a Parameter that the model is linear in, and {self.name} is built in"
            raise InputError(f"{cause}; give it its value, and make a new TwoStageProgram")
        return slice(self.start, self.start + math.prod(self.shape))


class Member(NamedTuple):
    """A family at one choice of its settings."""

    family: Family
    settings: np.ndarray  # the first is 1
    slots: tuple[Slot, ...] = ()
    readers: tuple[Reader, ...] = ()  # a program that was loaded, or made from matrices, has none

    def matrices(self) -> Matrices:
        return self.family.matrices(self.settings, self.readers)

    def replace(self, parameters: Mapping[Any, Any]) -> "Member":
        """The member in which these Parameters, given as such or by name, have these values."""
        if not isinstance(parameters, Mapping):
            raise InputError(f"parameters must be {{Parameter or its name: value}}, not a {type(parameters).__name__}")
        settings = self.settings.copy()
        for key, given in parameters.items():
            slot = self._slot(key.name() if isinstance(key, cp.Parameter) else str(key))
            settings[slot.entries()] = _checked_value(given, slot).ravel()
        return self._replace(settings=settings)

    def value_of(self, name: str) -> np.ndarray:
        slot = self._slot(name)
        return self.settings[slot.entries()].reshape(slot.shape)

    def _slot(self, name: str) -> Slot:
        found = [slot for slot in self.slots if slot.name == name]
        if not found:
            hint = suggestion(name, [slot.name for slot in self.slots])
            raise InputError(f"the model has no Parameter {name!r} to set{hint}")
        if len(found) > 1:
            raise InputError(f"the model has {len(found)} Parameters named {name!r}; give each its own name")
        return found[0]

    def record(self) -> Record:
        return self.family.record() | {"settings": self.settings, "slots": self.slots}

    @classmethod
    def restore(cls, record: Record, states: States) -> "Member":
        """Undoes ``record``, and checks it."""
        settings = np.array(record["settings"], float)
        slots = tuple(Slot(str(name), tuple(shape), start) for name, shape, start in record["slots"])
        for slot in slots:
            if slot.start is not None and not 0 < slot.start <= len(settings) - math.prod(slot.shape):
                raise InputError("a Parameter lies outside the settings")
        family = Family(Terms.restore(record["terms"], states, len(settings)), states)
        if "convex_terms" in record:
            family.convex = Family(Terms.restore(record["convex_terms"], states, len(settings)), states)
        return cls(_shared(family), settings, slots)


def _checked_value(given: Any, slot: Slot) -> np.ndarray:
    """One number for all the entries of a Parameter, or one for each."""
    try:
        value = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        value = np.array(math.nan)
    if value.shape not in (slot.shape, ()) or np.isnan(value).any():
        wanted = f"a number, or numbers of shape {slot.shape}" if slot.shape else "a number"
        raise InputError(f"the value of {slot.name} must be {wanted}")
    return value


_restored: deque[Family] = deque(maxlen=4)  # a mixture may have a few families, whose cases come in turn


def _shared(family: Family) -> Family:
    """A family that was restored just before and is equal in every number, or else this one.

    Each case of a saved mixture has its own record. This makes them one family again, as they were before saving.
    """
    for earlier in tuple(_restored):
        if np.array_equal(earlier.states.part, family.states.part) and same_question(earlier.record(), family.record()):
            return earlier
    _restored.appendleft(family)
    return family
