"""What is asked of a policy: where it must work, and which monomials of x each of its variables may use."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, whole
from workbench.formulations.ingredients.domains import Domain, lifted_domain, polytope_domain
from workbench.formulations.ingredients.monomials import Monomials, Term, term_of
from workbench.programs.program import TwoStageProgram, system_of

Chosen = Mapping[cp.Variable, Any] | None  # a degree, or a list of monomials, for some of the user's variables


class Question(NamedTuple):
    program: TwoStageProgram
    domain: Domain
    basis: Monomials  # of the policy
    allowed: np.ndarray  # (entries of y, monomials): the coefficients that need not be 0


class _Choice(NamedTuple):
    """What the user chose for one variable."""

    entries: np.ndarray  # of y
    degree: int
    terms: set[Term] | None  # None for all up to the degree

    def allows(self, term: Term) -> bool:
        return len(term) <= self.degree if self.terms is None else term in self.terms


def affine_question(program: TwoStageProgram, budget: int | None, polytope: Any) -> Question:
    """Over the whole polytope if the program is affine in x there, and otherwise over its 0/1 points."""
    system = system_of(program)
    if not (program.polynomial.affine and program.states.binary and program._member.family.terms.between_states):
        return polynomial_question(program, 1, None, budget, polytope)
    domain = polytope_domain(program, budget, polytope)
    return Question(program, domain, domain.basis, np.ones((system.n, system.m + 1), bool))


def sos_question(
    program: TwoStageProgram, degree: int, order: int | None, chosen: Chosen, budget: int | None, polytope: Any
) -> Question:
    """With squares of polynomials of degree ``order``: by default, half the degree of the rows, rounded up."""
    if order is not None:
        order = whole(order, "order", 1)
    return polynomial_question(program, degree, chosen, budget, polytope, order=order)


def polynomial_question(
    program: TwoStageProgram, degree: int, chosen: Chosen, budget: int | None, polytope: Any, order: int | None = 0
) -> Question:
    """Over the 0/1 points of the polytope, with proofs of the degree that the rows have once the policy is put in."""
    m = system_of(program).m
    degree = whole(degree, "degree", 1)
    choices = _choices(program, chosen, m)
    top = max([degree, *(choice.degree for choice in choices)])

    data = program.polynomial
    factor_degree = max(len(data.monomials[k]) for k in multiplying(program))
    level = max(top + factor_degree, *map(len, data.monomials))
    if order is None:
        order = (level + 1) // 2
    domain = lifted_domain(program, level, order, budget, polytope)

    basis = Monomials(m, min(top, domain.basis.degree))
    allowed = np.tile([len(term) <= degree for term in basis.terms], (data.e.shape[0], 1))
    for choice in choices:
        allowed[choice.entries] = [choice.allows(term) for term in basis.terms]
    return Question(program, domain, basis, allowed)


def multiplying(program: TwoStageProgram) -> list[int]:
    """The numbers of the program's monomials that multiply y, in a row or in the cost. The first is that of 1."""
    data = program.polynomial
    return sorted({*data.A, *sparse.csr_array(data.e).indices.tolist()})


def _choices(program: TwoStageProgram, chosen: Chosen, m: int) -> list[_Choice]:
    if chosen is None:
        return []
    if not isinstance(chosen, Mapping):
        raise InputError("monomials must be a dict from cvxpy variables to a degree or a list of monomials")
    readers = {id(variable): reader for variable, reader in program._readers}
    choices = []
    for variable, rule in chosen.items():
        if id(variable) not in readers:
            raise InputError(f"monomials names {variable}, which is no variable of {program.name}")
        entries = np.unique(readers[id(variable)].indices)
        if np.iterable(rule):
            terms = {term_of(parts, m) for parts in rule}
            choices.append(_Choice(entries, max(map(len, terms), default=0), terms))
        else:
            choices.append(_Choice(entries, whole(rule, f"the degree of {variable}"), None))
    return choices
