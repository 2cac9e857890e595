"""Policies for the worst case of CP(x), and the relaxations that are their duals (Propositions 1 and 6).

Let z list the monomials of x, and let Lz >= 0 describe where x may lie. A policy gives each variable its own monomials,
with coefficients g. Put it into the program, whose data may be polynomials too, with "cost <= v" as one more row. The
rows' slacks are then (R + v - Mg) z, and the best policy that the rows of L can prove feasible is (C.2):

    min v   s.t.   R + v - Mg = UL,   columns of U in K.

The dual of CP(x) has a multiplier w in K* for the rows. Multiplying its equations by the policy's monomials and its
cone by Lz, and writing W for wz', gives the RLT relaxation (C.3), in which the cost's row of W is z itself:

    max -<R, W>   s.t.   M'W = 0,   columns of WL' in K*,   z_0 = 1.

Lasserre's hierarchy lets a linear row's proof add a sum of squares, and sums of squares times the domain's rows, where
x_i^2 = x_i. Its dual asks that the row of W make semidefinite moment matrices.

Each pair bounds the worst case, to solver accuracy, and agrees. With z = (1, x) they are those of Proposition 1.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import InputError, whole
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.relaxations.domains import Domain, lifted_domain, polytope_domain
from workbench.programs.relaxations.formulations import SCALING_ADVICE, solve
from workbench.programs.relaxations.monomials import Monomials, Term, term_of
from workbench.programs.relaxations.policy_result import Policy, WorstCaseBound

Chosen = Mapping[cp.Variable, Any] | None  # a degree, or a list of monomials, for some of the user's variables


def affine_policy(
    program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None, time_limit: float | None = None
) -> Policy:
    """The affine policy with the least worst cost over a polytope (Proposition 1).

    ``polytope`` is (C, d), meaning Cx <= d, and is the unit cube by default. ``budget`` adds sum(x) <= budget. If x
    multiplies a variable or itself, or has more than two states, only the polytope's scenarios are served. A time
    limit or Ctrl-C that comes before any policy is found leaves an infinite value, not ``converged``.
    """
    return _policy("affine policy", Deadline(time_limit), _affine(program, budget, polytope))


def affine_rlt(
    program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None, time_limit: float | None = None
) -> WorstCaseBound:
    """The first-level RLT relaxation of the worst case over a polytope, which is the dual of ``affine_policy``."""
    return _relaxation("first-level RLT", Deadline(time_limit), _affine(program, budget, polytope))


def polynomial_policy(
    program: TwoStageProgram,
    degree: int,
    *,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> Policy:
    """A polynomial policy for the 0/1 points of a polytope (formulation C.2).

    It attains the true worst case once the degree reaches the budget, or the number of parts. ``monomials`` gives some
    variables a degree or a list of their own: ``{angle: 0, flow: [(), (2,), (0, 2)]}`` for 1, x_2 and x_0 x_2.
    """
    deadline = Deadline(time_limit)
    return _policy(f"degree-{degree} policy", deadline, _lifted(program, degree, 0, monomials, budget, polytope))


def polynomial_rlt(
    program: TwoStageProgram,
    degree: int,
    *,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> WorstCaseBound:
    """The RLT relaxation that is the dual of ``polynomial_policy`` (Proposition 6)."""
    deadline = Deadline(time_limit)
    return _relaxation(f"level-{degree} RLT", deadline, _lifted(program, degree, 0, monomials, budget, polytope))


def sos_policy(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> Policy:
    """As ``polynomial_policy``, and never worse: its proofs may also use squares of polynomials of degree ``order``.

    The default order is half the degree of the rows, rounded up.
    """
    deadline, order = Deadline(time_limit), None if order is None else whole(order, "order", 1)
    question = _lifted(program, degree, order, monomials, budget, polytope)
    return _policy(f"degree-{degree} policy with sums of squares", deadline, question)


def moment_relaxation(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> WorstCaseBound:
    """The relaxation in Lasserre's hierarchy that is the dual of ``sos_policy``."""
    deadline, order = Deadline(time_limit), None if order is None else whole(order, "order", 1)
    question = _lifted(program, degree, order, monomials, budget, polytope)
    return _relaxation(f"the degree-{degree} moment relaxation", deadline, question)


class _Question(NamedTuple):
    program: TwoStageProgram
    domain: Domain
    basis: Monomials  # of the policy
    allowed: np.ndarray  # (entries of y, monomials)


def _affine(program: TwoStageProgram, budget: int | None, polytope: Any) -> _Question:
    system = system_of(program)
    if not (program.polynomial.affine and program.states.binary and program._member.family.terms.between_states):
        return _lifted(program, 1, 0, None, budget, polytope)
    domain = polytope_domain(program, budget, polytope)
    return _Question(program, domain, domain.basis, np.ones((system.n, system.m + 1), bool))


def _lifted(
    program: TwoStageProgram, degree: int, order: int | None, chosen: Chosen, budget: int | None, polytope: Any
) -> _Question:
    m, data, degree = system_of(program).m, program.polynomial, whole(degree, "degree", 1)
    own = _own_monomials(program, chosen, m)
    top = max([degree] + [rule if isinstance(rule, int) else max(map(len, rule), default=0) for _, rule in own])
    multiplying = [*data.A, *np.unique(sparse.csr_array(data.e).indices)]
    level = max(top + max(len(data.monomials[k]) for k in multiplying), *map(len, data.monomials))
    domain = lifted_domain(program, level, (level + 1) // 2 if order is None else order, budget, polytope)
    basis = Monomials(m, min(top, domain.basis.degree))
    allowed = np.tile([len(term) <= degree for term in basis.terms], (data.e.shape[0], 1))
    for entries, rule in own:
        allowed[entries] = [len(term) <= rule if isinstance(rule, int) else term in rule for term in basis.terms]
    return _Question(program, domain, basis, allowed)


def _own_monomials(program: TwoStageProgram, chosen: Chosen, m: int) -> list[tuple[np.ndarray, int | set[Term]]]:
    """For each chosen variable, its entries of y, and its degree or monomials."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError("monomials must be a dict from cvxpy variables to a degree or a list of monomials")
    readers, own = {id(variable): reader for variable, reader in program._readers}, []
    for variable, rule in (chosen or {}).items():
        if id(variable) not in readers:
            raise InputError(f"monomials names {variable}, which is no variable of {program.name}")
        terms = {term_of(parts, m) for parts in rule} if np.iterable(rule) else whole(rule, f"the degree of {variable}")
        own.append((np.unique(readers[id(variable)].indices), terms))
    return own


class _Rows(NamedTuple):
    """The slacks are (R - Mg) z, row after row, in the solver's units. The first inequality is the cost's."""

    R: np.ndarray
    M: sparse.csr_array
    K: Blocks
    expansion: sparse.csr_array  # takes the policy from the coordinates of g to its monomials
    free: np.ndarray  # (entries of y, those coordinates): where g goes


def _rows(question: _Question) -> _Rows:
    program, domain, basis, free = question
    system, data = system_of(program), program.polynomial
    cone, rotation = data.cone, system.blocks.rotation
    # The system has the same rows, and those of any lifting after the inequalities.
    kept = np.r_[: cone.zero + cone.nonneg + 1, system.blocks.linear : system.cone.size]
    scaling = (rotation @ sparse.diags_array(system.scales / abs(rotation).sum(axis=1)) @ rotation)[kept][:, kept]
    mirrored = cone.zero * domain.flat  # on a flat domain each equation becomes two inequalities
    layout = sparse.eye_array(len(kept), format="csr")
    if mirrored:
        layout = sparse.vstack(
            [layout[mirrored : mirrored + 1], -layout[:mirrored], layout[:mirrored], layout[mirrored + 1 :]]
        )

    def scaled(rows: sparse.csr_array, cost: Any) -> sparse.csr_array:
        return layout @ scaling @ sparse.vstack([rows[: cone.zero], sparse.csr_array(cost), rows[cone.zero :]])

    expansion, by_point = sparse.eye_array(len(basis), format="csr"), False
    if domain.points is not None and basis.degree == domain.basis.degree and free.all():
        # The policy may take any value at each point, and those values are far sparser coordinates.
        listed = [basis.index[tuple(np.flatnonzero(point).tolist())] for point in domain.points]
        expansion, by_point, free = basis.indicators()[listed], True, np.ones((len(free), len(listed)), bool)
    e, units, M = sparse.csc_array(data.e), sparse.diags_array(system.units[: len(free)]), 0
    for k in sorted({*data.A, *np.flatnonzero(np.diff(e.indptr)).tolist()}):
        factor = data.monomials[k]
        if by_point:
            times = sparse.diags_array(domain.express([factor]).toarray()[0])
        else:
            times = domain.express([term + factor for term in basis.terms])
        M = M + sparse.kron(scaled(data.A.get(k, 0 * data.A[0]), e[:, [k]].T) @ units, times.T, format="csc")
    R = scaled(data.c, -np.append(0, data.f[1:])[None]) @ domain.express(list(data.monomials))
    K = Blocks(Cone(cone.zero - mirrored, cone.nonneg + 1 + 2 * mirrored, cone.soc, cone.psd))
    return _Rows(R.toarray(), sparse.csc_array(M)[:, free.ravel()], K, expansion, free)


def _semidefinite(packed: cp.Expression) -> list[cp.Constraint]:
    """Each row is a semidefinite matrix, as ``Cone`` packs it."""
    return Blocks(Cone(psd=(math.isqrt(2 * packed.shape[1]),))).contain(packed.T)


def _policy(method: str, deadline: Deadline, question: _Question) -> Policy:
    program, domain, basis, _ = question
    value, coefficients, proof, converged = program._sign * math.inf, None, None, False
    with deadline:
        R, M, K, expansion, free = _rows(question)
        g, v, U = cp.Variable(M.shape[1]), cp.Variable(), cp.Variable((len(R), domain.L.shape[0]))
        slack, rows = R - cp.reshape(M @ g, R.shape, order="C"), sparse.eye_array(len(R), format="csc")
        proven, constraints = U @ domain.L, K.contain(U)
        for squares in domain.squares:
            gram = cp.Variable((K.cone.nonneg, squares.shape[0]))
            proven += rows[:, K.cone.zero : K.linear] @ gram @ squares
            constraints += _semidefinite(gram)
        constraints.append(slack + v * np.outer(np.arange(len(R)) == K.cone.zero, domain.one) == proven)

        def solution() -> tuple[np.ndarray, Any]:
            Y = np.zeros(free.shape)
            Y[free] = g.value
            L = domain.L if domain.points is None else expansion
            return system_of(program).units[: len(Y), None] * (Y @ expansion), (
                U.value,
                L,
            ) if domain.basis.degree == 1 else None

        least = solve(cp.Problem(cp.Minimize(v), constraints), deadline)
        found = solution() if math.isfinite(least) else (None, None)
        value, (coefficients, proof), converged = _in_user_units(question, least, deadline), found, True
        if math.isfinite(least):
            # Many policies share that worst cost, some by paying it everywhere. Take the cheapest at the centre.
            typical = cp.Minimize(-slack[K.cone.zero] @ domain.centre(deadline))
            with contextlib.suppress(ArithmeticError):
                if math.isfinite(solve(cp.Problem(typical, [*constraints, v <= least + 1e-9 * abs(least)]), deadline)):
                    coefficients, proof = solution()
    return Policy(value, method, domain.name, program, basis, coefficients, proof, converged=converged)


def _relaxation(method: str, deadline: Deadline, question: _Question) -> WorstCaseBound:
    program, domain, *_ = question
    with deadline:
        R, M, K, *_ = _rows(question)
        W = cp.Variable(R.shape)
        z, objective = W[K.cone.zero], cp.Maximize(-cp.sum(cp.multiply(R, W)))
        constraints = [M.T @ cp.vec(W, order="C") == 0, *K.contain(W @ domain.L.T, dual=True)]
        for squares in domain.squares:
            constraints += _semidefinite(W[K.cone.zero : K.linear] @ squares.T)
        value = solve(cp.Problem(objective, [*constraints, domain.one @ z == 1]), deadline)
        # With no dual point, the program is unbounded wherever it is feasible, and only a ray can bound it.
        if value == -math.inf and solve(cp.Problem(objective, [*constraints, z == 0]), deadline) == math.inf:
            value = math.inf
        return WorstCaseBound(_in_user_units(question, value, deadline), method, domain.name, program)
    return WorstCaseBound(program._sign * math.inf, method, domain.name, program, converged=False)


def _in_user_units(question: _Question, value: float, deadline: Deadline) -> float:
    """The solver's value, once it has been compared with one bad scenario: a big-M can reduce it to noise."""
    program, system = question.program, system_of(question.program)
    value = float(value / system.scales[system.cost] + program.polynomial.f[0])
    if value < math.inf and (x := question.domain.furthest(system.harm, deadline)) is not None:
        noise = 1e-4 * abs(np.nan_to_num(value)) + 1e-5 / system.rescaled.scales[system.cost]
        if Oracle(system, deadline=deadline).optimum(x)[0] > value + noise:
            raise ArithmeticError(f"the solver's worst case is better than a known scenario; {SCALING_ADVICE}")
    return program._sign * value
