"""Policies for the worst case of a program, and the relaxations that are their duals (Propositions 1 and 6).

The program is CP(x) = min { e'y + f(x) : c - Bx - Ay in K }, and we want its largest value over a domain of x. Let z
list the monomials of x, starting with 1, and let Lz >= 0 describe the domain. A *policy* decides y = Yz in advance. Its
slack is then (R - AY)z, with R = [c, -B]. That lies in K all over the domain if R - AY = UL for a U whose columns are
in K, because it is then a sum of those columns with weights Lz >= 0. The same kind of proof bounds its cost by v.

The dual of that problem is what the reformulation-linearisation technique (RLT) makes of the dual of CP(x): multiply
its rows by z and by Lz, and write W for the product wz' of the multipliers w with z.

Lasserre's hierarchy lets the proof of an inequality add a sum of squares. Its dual asks for semidefinite moment
matrices.

All six builders are thus two functions, ``best_policy`` and ``relaxation``, over three kinds of domain. The paper
writes Y as (q, P') or g, the domain as Cx <= d, and U transposed.

Where x multiplies y, AY stands for the product multiplied out, sum_k A_k Y T_k; see ``ingredients/expansion.py``. A
maximisation is written as the minimisation of its negative, and only the objective is turned back.
"""

import math
from functools import partial
from typing import Any

import cvxpy as cp
from scipy import sparse

from workbench.formulations.formulation import Cover, Formulation, numbered
from workbench.formulations.ingredients.expansion import Expansion
from workbench.formulations.ingredients.questions import Chosen, affine_question, polynomial_question, sos_question
from workbench.formulations.repair.policies import policy_cover
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import TwoStageProgram


def best_policy(name: str, data: Expansion) -> Formulation:
    """The policy with the least worst cost that the domain's rows, and any squares, can prove feasible."""
    program = data.question.program
    K = data.K
    L = data.domain.L
    one = data.domain.one

    Y = cp.Variable(data.allowed.shape, name="Y")
    v = cp.Variable(name="v")
    U = cp.Variable((K.cone.size, L.shape[0]), name="U")
    Theta = cp.Variable(L.shape[0], name="Theta", nonneg=True)
    squares = _SumsOfSquares(data)
    constraints = {
        "slack": data.slack(Y) == U @ L + squares.for_rows,
        "cost": v * one - data.cost(Y) == Theta @ L + squares.for_cost,
        **numbered("cone", K.contain(U)),
        **numbered("squares", squares.constraints),
    }
    if not data.allowed.all():
        constraints["monomials"] = Y[~data.allowed] == 0
    objective = cp.Maximize(-v) if program.maximize else cp.Minimize(v)
    variables = [Y, v, U, Theta, *squares.variables]
    return Formulation(name, program, objective, variables, constraints, partial(_cover, data))


def _cover(data: Expansion, solved: Formulation) -> Cover:
    """U only helps with cones, and a policy that was set by hand has none."""
    return policy_cover(data, solved._value_of("Y"), solved.variables["U"].value)


def relaxation(name: str, data: Expansion) -> Formulation:
    """The dual of ``best_policy``."""
    program = data.question.program
    K = data.K
    L = data.domain.L
    one = data.domain.one

    W = cp.Variable(data.R.shape, name="W")
    z = cp.Variable(len(one), name="z")
    gradient: Any = sum((A.T @ W + cp.outer(e, z)) @ T.T for A, e, T in data.products)  # of the Lagrangian in Y
    constraints = {
        "dual": gradient[data.allowed] == 0,
        **numbered("cone", K.contain(W @ L.T, dual=True)),
        "domain": L @ z >= 0,
        "one": one @ z == 1,
        **numbered("moments", _moment_matrices(data, W, z)),
    }
    value = data.f @ z - cp.sum(cp.multiply(data.R, W))
    objective = cp.Minimize(-value) if program.maximize else cp.Maximize(value)
    return Formulation(name, program, objective, [W, z], constraints)


class _SumsOfSquares:
    """What squares add to the proof of the cost and of each inequality: Q_j S_j, for each S_j of the domain.

    S_j z is a matrix that is semidefinite all over the domain, such as zz'. So is each row of Q_j, and the inner
    product of two such matrices is at least 0. The first row of Q_j is the cost's.
    """

    def __init__(self, data: Expansion) -> None:
        cone = data.K.cone
        to_rows = sparse.eye_array(cone.size, format="csc")[:, cone.zero : data.K.linear]
        self.variables = []
        self.constraints = []
        self.for_cost: Any = 0
        self.for_rows: Any = 0
        for j, S in enumerate(data.domain.squares):
            Q = cp.Variable((1 + cone.nonneg, S.shape[0]), name=f"Q_{j}")
            self.variables.append(Q)
            self.constraints += _semidefinite(Q)
            self.for_cost += Q[0] @ S
            if cone.nonneg:
                self.for_rows += to_rows @ Q[1:] @ S


def _moment_matrices(data: Expansion, W: cp.Variable, z: cp.Variable) -> list[cp.Constraint]:
    """The dual of ``_SumsOfSquares``: each S_j makes a semidefinite matrix of z, and of each inequality's row of W."""
    cone = data.K.cone
    constraints = []
    for S in data.domain.squares:
        constraints += _semidefinite(z[None, :] @ S.T)
        if cone.nonneg:
            constraints += _semidefinite(W[cone.zero : data.K.linear] @ S.T)
    return constraints


def _semidefinite(packed: cp.Expression) -> list[cp.Constraint]:
    """Each row is a semidefinite matrix, as ``Cone`` packs it."""
    order = math.isqrt(2 * packed.shape[1])
    return Blocks(Cone(psd=(order,))).contain(packed.T)


def affine_policy(program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None) -> Formulation:
    """The affine policy y = Y(1, x) with the least worst cost over a polytope L(1, x) >= 0 (Proposition 1).

    With z = (1, x), the program's slack Rz - Ay and its cost f'z + e'y::

        min v
        slack:   R - AY = UL
        cost:    v (1, 0, ..., 0) - f' - e'Y = Theta' L
        cone:    each column of U is in K
                 Theta >= 0

    Parameters
    ----------
    program : TwoStageProgram
    budget : int, optional
        Adds the row sum(x) <= budget.
    polytope : (C, d), optional
        The domain Cx <= d, in place of the unit cube.

    Returns
    -------
    Formulation
        ``Y`` is (entries of y, 1 + parts), in the units of ``program.A``'s columns, and ``v`` is in those of the cost.
        ``U`` is (rows, rows of L). With a ``polytope``, each equation has two rows, one for each direction. Its
        ``cover()`` is the half-spaces on which the policy breaks a row or passes the threshold.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> f = wb.formulations.affine_policy(program, budget=2)
    >>> round(float(f.problem.solve("HIGHS")), 6)
    5.0
    >>> any([0, 1, 1] in knapsack for knapsack in f.cover())
    True
    """
    return best_policy("the affine policy", Expansion.of(affine_question(program, budget, polytope)))


def affine_rlt(program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None) -> Formulation:
    """The first-level RLT relaxation of the worst case, which is the dual of ``affine_policy`` (Proposition 1).

    With z for (1, x), and W for wz', where w is the multiplier of the program's rows::

        max f'z - <R, W>
        dual:     A'W + ez' = 0
        cone:     each column of WL' is in K*, the dual cone
        domain:   Lz >= 0
        one:      z_0 = 1

    Parameters
    ----------
    program, budget, polytope
        As for ``affine_policy``.

    Returns
    -------
    Formulation
        ``W`` is (rows, 1 + parts), and ``z`` is (1 + parts,).

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> f = wb.formulations.affine_rlt(program, budget=2)
    >>> round(float(f.problem.solve("HIGHS")), 6), f.variables["z"].value[1:].round().astype(int).tolist()
    (5.0, [0, 1, 1])
    """
    return relaxation("first-level RLT", Expansion.of(affine_question(program, budget, polytope)))


def polynomial_policy(
    program: TwoStageProgram, degree: int, *, monomials: Chosen = None, budget: int | None = None, polytope: Any = None
) -> Formulation:
    """The polynomial policy y = Yz with the least worst cost over the 0/1 points of a polytope (C.2).

    Now z lists monomials, and the rows of L are products of factors x_i, 1 - x_i and the polytope's rows::

        min v                                                   (C.2a)
        slack:       R - AY = UL                                (C.2b), (C.2c)
        cost:        v (1, 0, ..., 0) - f' - e'Y = Theta' L     (C.2d)
        cone:        each column of U is in K                   (C.2e)
        monomials:   Y_j,S = 0 unless y_j may use the monomial S
                     Theta >= 0

    Once the degree reaches the budget or the number of parts, each product singles out one point. The rows are then
    simply imposed at each point: z is a weight for each, and L is the identity.

    Parameters
    ----------
    program : TwoStageProgram
    degree : int
    monomials : dict, optional
        A degree or a list of monomials for some of your variables: ``{angle: 0, flow: [(), (2,), (0, 2)]}`` makes
        ``angle`` constant, and lets ``flow`` use 1, x_2 and x_0 x_2.
    budget, polytope
        As for ``affine_policy``.

    Returns
    -------
    Formulation
        ``Y`` is (entries of y, monomials). The monomials are in order of degree, and then as
        ``itertools.combinations`` lists them.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> wb.formulations.polynomial_policy(program, 2).variables["Y"].shape
    (1, 7)
    """
    question = polynomial_question(program, degree, monomials, budget, polytope)
    return best_policy(f"the degree-{degree} policy", Expansion.of(question))


def polynomial_rlt(
    program: TwoStageProgram, degree: int, *, monomials: Chosen = None, budget: int | None = None, polytope: Any = None
) -> Formulation:
    """The RLT relaxation (C.3), which is the dual of ``polynomial_policy`` (Proposition 6).

    ::

        max f'z - <R, W>                                                      (C.3a)
        dual:     (A'W + ez')_j,S = 0 wherever y_j may use the monomial S     (C.3b)
        cone:     each column of WL' is in K*                                 (C.3c), (C.3e)
        domain:   Lz >= 0                                                     (C.3d)
        one:      the monomial 1 has the value 1

    Parameters
    ----------
    program, degree, monomials, budget, polytope
        As for ``polynomial_policy``.

    Returns
    -------
    Formulation
        ``z`` has an entry for each monomial, or for each point as in ``polynomial_policy``. ``W`` is (rows, those).

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(float(wb.formulations.polynomial_rlt(program, 2).problem.solve("HIGHS")), 6)
    6.0
    """
    question = polynomial_question(program, degree, monomials, budget, polytope)
    return relaxation(f"level-{degree} RLT", Expansion.of(question))


def sos_policy(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
) -> Formulation:
    """As ``polynomial_policy``, but the proof of the cost and of each inequality may add sums of squares.

    S_0 z is the matrix of all products of two monomials of degree up to ``order``. Each later S_j z is that of one
    degree less, times a row of the polytope::

        min v
        slack:     R - AY = UL + sum_j Q_j[1:] S_j      (the sum is in the inequalities' rows only)
        cost:      v (1, 0, ..., 0) - f' - e'Y = Theta' L + sum_j Q_j[0] S_j
        cone:      each column of U is in K
        squares:   each row of each Q_j is a semidefinite matrix
                   Theta >= 0

    Parameters
    ----------
    program, degree, monomials, budget, polytope
        As for ``polynomial_policy``.
    order : int, optional
        The degree of the polynomials that are squared. The default is half that of the rows, rounded up.

    Returns
    -------
    Formulation
        As for ``polynomial_policy``, with ``Q_0``, ``Q_1`` and so on, whose rows are packed as ``Cone`` packs a
        matrix. Where the rows are imposed at each point, no squares are needed and there are none.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(float(wb.formulations.sos_policy(program, 1).problem.solve("CLARABEL")), 4)
    6.0
    """
    question = sos_question(program, degree, order, monomials, budget, polytope)
    return best_policy(f"the degree-{degree} policy with sums of squares", Expansion.of(question))


def moment_relaxation(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
) -> Formulation:
    """The relaxation in Lasserre's hierarchy that is the dual of ``sos_policy``.

    ::

        max f'z - <R, W>
        dual, cone, domain, one:   as in polynomial_rlt
        moments:                   S_j z is semidefinite, and so is S_j W_i for each inequality's row W_i of W

    Parameters
    ----------
    program, degree, order, monomials, budget, polytope
        As for ``sos_policy``.

    Returns
    -------
    Formulation
        With ``W`` and ``z``, as for ``polynomial_rlt``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(float(wb.formulations.moment_relaxation(program, 1).problem.solve("CLARABEL")), 4)
    6.0
    """
    question = sos_question(program, degree, order, monomials, budget, polytope)
    return relaxation(f"the degree-{degree} moment relaxation", Expansion.of(question))
