"""From a surveyed cvxpy problem to ``Terms``.

cvxpy puts the rewritten problem in conic form. Each column of that form is an entry of y or of a stand-in, and a
stand-in is then replaced by the polynomial that it stands for.
"""

from typing import Any, NamedTuple

import cvxpy as cp

from workbench.programs.extraction.algebra import Algebra
from workbench.programs.extraction.conic import ConicForm
from workbench.programs.extraction.cvxpy_internals import Equality, Inequality
from workbench.programs.extraction.rewrite import Rewriter
from workbench.programs.extraction.survey import Survey
from workbench.programs.forms import Reader, Terms
from workbench.programs.states import States


class Extraction(NamedTuple):
    """A model as numbers, and how those relate to what the user wrote."""

    terms: Terms
    readers: tuple[Reader, ...]  # one for each of the user's variables
    built_in: set[int]  # the Parameters whose present values are in the terms, by id
    first_rows: dict[str, int]  # where each affine piece starts among the rows, by its place


def extract(survey: Survey, states: States, keep_quadratic_forms: bool = False) -> Extraction:
    """The surveyed problem as numbers. ``keep_quadratic_forms`` is as for ``Rewriter``."""
    rewriter = Rewriter(survey, states, keep_quadratic_forms)
    copies = {place: rewriter.piece(piece, place) for place, piece in survey.pieces.items()}
    objective, *constraints = copies.values()
    definitions = rewriter.definitions.listed
    conic = ConicForm(objective, [*constraints, *rewriter.scaler.domains], _expressions_to_mark(rewriter))

    stand_ins = [rewriter.x, *rewriter.settings.values(), *(definition.stand_in for definition in definitions)]
    y_columns = conic.other_columns(stand_ins)
    marked = iter(conic.marked)  # in the order of ``_expressions_to_mark``
    readers = []
    for variable in survey.variables:
        matrix = next(marked)[:, y_columns]
        if variable.is_complex():
            matrix = matrix + 1j * next(marked)[:, y_columns]
        readers.append(Reader(variable, matrix))

    algebra = Algebra(states, y_columns)
    algebra.define_x(conic.columns(rewriter.x))
    for key, start in survey.setting_starts().items():
        algebra.define_setting(conic.columns(rewriter.settings[key]), start)
    for definition in definitions:
        arguments = [next(marked) for _ in definition.arguments]
        algebra.define(conic.columns(definition.stand_in), definition, arguments)

    terms = algebra.terms(conic.matrix, conic.cone, rewriter.between_states)
    return Extraction(terms, tuple(readers), rewriter.built_in, _first_rows(survey, copies, conic))


def _expressions_to_mark(rewriter: Rewriter) -> list[cp.Expression]:
    """The user's variables, with a complex one in two parts; then the arguments of each definition; then x."""
    expressions: list[cp.Expression] = []
    for variable in rewriter.variables.values():
        if variable.is_complex():
            expressions += [cp.real(variable), cp.imag(variable)]
        else:
            expressions.append(variable)
    for definition in rewriter.definitions.listed:
        expressions += definition.arguments
    expressions.append(rewriter.x)  # so that it has columns, whatever becomes of it
    return expressions


def _first_rows(survey: Survey, copies: dict[str, Any], conic: ConicForm) -> dict[str, int]:
    first_rows = {}
    for place, copy in copies.items():
        if _is_affine(copy, survey.pieces[place]):
            row = conic.first_row(copy)
            if row is not None:
                first_rows[place] = row
    return first_rows


def _is_affine(copy: Any, original: Any) -> bool:
    """Whether a piece becomes rows with no variables of cvxpy's own, which a cumsum has."""
    if not isinstance(copy, Equality | Inequality | cp.Minimize | cp.Maximize) or cp.cumsum in original.atoms():
        return False
    return all(side.is_affine() and side.is_real() for side in copy.args)
