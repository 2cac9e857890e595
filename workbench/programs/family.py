"""A program and the copies that ``replace`` makes of it share one extraction."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, suggestion
from workbench.problems import Record, same_question
from workbench.programs.extract import Extraction, extract
from workbench.programs.forms import Matrices, NotFinite, Terms
from workbench.programs.guard import Guard
from workbench.programs.lifting import lift
from workbench.programs.proofs.system import System
from workbench.programs.ranges import Unlimited
from workbench.programs.states import States
from workbench.programs.survey import Survey

Reader = tuple[cp.Variable, sparse.csr_array]  # a user's variable, and the matrix that reads its entries off y


class Family:
    """Terms, and their matrices at the latest settings."""

    def __init__(self, terms: Terms, states: States) -> None:
        self.terms, self.states = terms, states
        self.convex: Family | None = None
        self._latest: tuple[bytes, np.ndarray, np.ndarray, Matrices] | None = None

    def matrices(self, settings: np.ndarray, readers: tuple[Reader, ...]) -> Matrices:
        sides, kept = self.terms.sides(settings)
        key, own, latest = settings[self.terms.multipliers].tobytes() + kept.tobytes(), sides[kept][:-1], self._latest
        if latest is None or latest[0] != key or (latest[1] != own)[latest[2]].any():
            try:
                matrices, relied = lift(self.terms.at(settings), self.states)
            except Unlimited as error:
                raise _named(error, readers) from None
            self._latest = latest = key, own, relied, matrices
        c, cone = latest[3].c.copy(), self.terms.cone
        conic = cone.size - cone.zero - cone.nonneg  # McCormick's rows come before these
        c[: len(own) - conic], c[len(c) - conic :] = np.split(own, [len(own) - conic])
        c.flags.writeable = False
        return latest[3]._replace(c=c, constant=float(sides[-1]))


class Slot(NamedTuple):
    """A Parameter of the user's, and where its entries start among the settings; None if its value is built in."""

    name: str
    shape: tuple[int, ...]
    start: int | None


class Member(NamedTuple):
    family: Family
    settings: np.ndarray
    slots: tuple[Slot, ...] = ()
    readers: tuple[Reader, ...] = ()

    def matrices(self) -> Matrices:
        return self.family.matrices(self.settings, self.readers)

    def replace(self, parameters: Mapping[Any, Any]) -> "Member":
        if not isinstance(parameters, Mapping):
            raise InputError(f"parameters must be {{Parameter or its name: value}}, not a {type(parameters).__name__}")
        settings = self.settings.copy()
        for key, given in parameters.items():
            name, shape, start = self._slot(key.name() if isinstance(key, cp.Parameter) else str(key))
            try:
                value = np.asarray(given).astype(float, casting="same_kind")
            except (TypeError, ValueError):
                value = np.array(math.nan)
            if value.shape not in (shape, ()) or np.isnan(value).any():
                raise InputError(
                    f"the value of {name} must be a number" + f", or numbers of shape {shape}" * bool(shape)
                )
            settings[start : start + math.prod(shape)] = value.ravel()
        return self._replace(settings=settings)

    def _slot(self, name: str) -> tuple[str, tuple[int, ...], int]:
        found = [slot for slot in self.slots if slot.name == name]
        if not found:
            raise InputError(
                f"the model has no Parameter {name!r} to set{suggestion(name, (s.name for s in self.slots))}"
            )
        if len(found) > 1:
            raise InputError(f"the model has {len(found)} Parameters named {name!r}; give each its own name")
        if found[0].start is None:
            rule = "replace can set only a Parameter that the model is linear in"
            raise InputError(f"{rule}, and {name} is built in; give it its value, and make a new TwoStageProgram")
        return name, found[0].shape, found[0].start


def read(survey: Survey, states: States) -> tuple[Member, Matrices]:
    """The user's problem as numbers."""
    try:
        extraction = extract(survey, states)
        member = _member(survey, extraction, Family(extraction.terms, states))
        matrices = member.matrices()
    except NotFinite:
        raise InputError(survey.not_finite()) from None
    guard = Guard(survey, extraction, states)
    guard.check_rows()
    guard.check_solutions(lambda limit: System(*matrices, limit, states.part))
    if survey.has_quadratic_form:
        member.family.convex = _convex_family(survey, states, extraction)
    return member, matrices


def _convex_family(survey: Survey, states: States, first: Extraction) -> Family | None:
    try:
        extraction = extract(survey, states, keep_quadratic_forms=True)
        if not extraction.terms.between_states or extraction.frozen != first.frozen:
            return None
        family = Family(extraction.terms, states)
        matrices = family.matrices(survey.values(), ())
        guard = Guard(survey, extraction, states)
        guard.check_rows()
        guard.check_solutions(lambda limit: System(*matrices, limit, states.part))
    except InputError:
        return None
    return family


_restored: deque[Family] = deque(maxlen=4)


def restore(record: Record, states: States, settings: int) -> Family:
    """The family of a saved program. The cases of a saved mixture get the same one again."""
    terms = Terms.restore(record, states, settings)
    for family in tuple(_restored):
        if same_question([family.terms.record(), family.states.part], [terms.record(), states.part]):
            return family
    _restored.appendleft(family := Family(terms, states))
    return family


def _member(survey: Survey, extraction: Extraction, family: Family) -> Member:
    ends = np.cumsum([1, *(leaf.size for leaf in survey.settings.values())]).tolist()
    starts = dict(zip(survey.settings, ends, strict=False))
    slots = tuple(
        Slot(parameter.name(), parameter.shape, None if i in extraction.frozen else starts.get(id(parameter)))
        for i, parameter in enumerate(survey.parameters)
    )
    return Member(family, survey.values(), slots, tuple(zip(survey.variables, extraction.readers, strict=True)))


def _named(error: Unlimited, readers: tuple[Reader, ...]) -> InputError:
    for variable, reader in readers:
        for entry in reader[:, [error.variable]].nonzero()[0][:1]:
            index = list(map(int, np.unravel_index(entry, variable.shape))) if variable.ndim else ""
            cause = (
                f"x multiplies a variable, {variable.name()}{index}, and no bound on it follows from the constraints"
            )
            return InputError(f"{cause}; give {variable.name()} lower and upper bounds that you know to hold")
    return error
