"""Reads a user's cvxpy problem. Nothing is remembered from one problem to the next, however alike they look."""

import cvxpy as cp

from workbench.errors import InputError
from workbench.programs.extraction.extract import Extraction, extract
from workbench.programs.extraction.guard import Guard
from workbench.programs.extraction.survey import STRUCTURED, Survey
from workbench.programs.family import Family, Member, Slot
from workbench.programs.forms import NotFinite
from workbench.programs.states import States


def read(problem: cp.Problem, x: cp.Parameter, states: States) -> Member:
    """The problem as numbers, which the guard has compared with the problem's own expressions."""
    _check_free(x, states)
    survey = Survey(problem, x)
    try:
        extraction = extract(survey, states)
        family = _guarded_family(survey, states, extraction)
    except NotFinite:
        raise InputError(survey.why_not_finite()) from None
    if survey.has_quadratic_form_of_x:
        family.convex = _convex_family(survey, states, extraction.built_in)
    return Member(family, survey.setting_values(), _slots(survey, extraction.built_in), extraction.readers)


def _check_free(x: cp.Parameter, states: States) -> None:
    """cvxpy's rules trust the attributes of x, so every scenario must have them."""
    restricted = any(x.attributes.get(name) for name in ("nonpos", "neg", *STRUCTURED))
    if restricted or (x.is_nonneg() and states.value.min() < 0):
        raise InputError(f"the Parameter {x.name()} must be free to take each state of each part")


def _guarded_family(survey: Survey, states: States, extraction: Extraction) -> Family:
    family = Family(extraction.terms, states)
    matrices = family.matrices(survey.setting_values(), extraction.readers)
    Guard(survey, states, extraction, matrices).check()
    return family


def _convex_family(survey: Survey, states: States, built_in: set[int]) -> Family | None:
    """The model with its quadratic forms of x left as cones, if it then holds between the states.

    It must follow every Parameter that ``replace`` can set, so it may build in only those in ``built_in``.
    """
    try:
        extraction = extract(survey, states, keep_quadratic_forms=True)
        if extraction.terms.between_states and extraction.built_in <= built_in:
            return _guarded_family(survey, states, extraction)
    except InputError:  # such as for a form that is not convex
        pass
    return None


def _slots(survey: Survey, built_in: set[int]) -> tuple[Slot, ...]:
    starts = survey.setting_starts()
    slots = []
    for parameter in survey.parameters:
        start = None if id(parameter) in built_in else starts.get(id(parameter))
        slots.append(Slot(parameter.name(), parameter.shape, start))
    return tuple(slots)
