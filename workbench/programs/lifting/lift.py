"""Makes a model that is polynomial in x affine in it, exactly at every scenario.

Each product of a monomial z and a linear form w of (1, y) becomes a new variable u. If low <= w <= high, with
low <= 0 <= high, then McCormick's rows

    low x_i <= u <= high x_i  for each x_i in z,        low s <= w - u <= high s,  where s = sum of (1 - x_i),

say u = zw at 0/1 points: the first give u = 0 if some x_i is 0, and the second give u = w if none is. ``ranges``
derives low and high from the model.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.programs.cones import Cone
from workbench.programs.forms import Matrices, Polynomial
from workbench.programs.lifting.products import (
    Entries,
    Product,
    multipliers_of_y,
    products_of,
    weights_of_monomials,
    weights_of_y,
)
from workbench.programs.lifting.ranges import ranges
from workbench.programs.lifting.relaxation import Interval, Relaxation
from workbench.programs.lifting.switching import with_switched_limits
from workbench.programs.states import States


class Lifted(NamedTuple):
    matrices: Matrices  # y is followed by a variable for each product, and the inequalities by McCormick's rows
    relied_on: np.ndarray  # for each row of the polynomial: whether a new right-hand side there calls for a new lifting


def lift(polynomial: Polynomial, states: States) -> Lifted:
    """The model as matrices. Raises ``ranges.Unlimited`` if x multiplies something that has no limits."""
    multiplies_y = bool(multipliers_of_y(polynomial))
    if multiplies_y:
        polynomial = with_switched_limits(polynomial)
    products, weights_of_u = products_of(polynomial)
    first_u = 1 + polynomial.e.shape[0]
    first_x = first_u + len(products)
    # The slack of each row and then the objective, as functions of (1, y, u, x).
    alone = weights_of_monomials(polynomial)
    weights_of_x = alone[:, 1 : 1 + len(states.part)]
    rows = sparse.hstack([alone[:, [0]], weights_of_y(polynomial, 0), weights_of_u, weights_of_x], format="csr")

    cone = polynomial.cone
    relied_on = np.zeros(cone.size, bool)
    if multiplies_y:  # a row with one variable may be a limit that was switched, or that gives a product its range
        relied_on = np.diff(rows[:-1, 1:first_x].indptr) == 1
    if products:
        relaxation = Relaxation(rows[:-1], cone, products, first_u)
        limits = ranges(polynomial, states, relaxation)
        if relaxation.used_lp:
            relied_on[:] = True
        mccormick = _mccormick_rows(products, limits, first_u, rows.shape[1])
        end = cone.zero + cone.nonneg
        rows = sparse.vstack([rows[:end], mccormick, rows[end:]], format="csr")
        cone = Cone(cone.zero, cone.nonneg + mccormick.shape[0], cone.soc, cone.psd)
    return Lifted(_as_matrices(rows, first_x, cone), relied_on)


def _mccormick_rows(products: list[Product], limits: list[Interval], first_u: int, width: int) -> sparse.csr_array:
    """Rows in (1, y, u, x) that must not be negative."""
    first_x = first_u + len(products)
    entries = Entries()
    row = 0
    for u, (product, interval) in enumerate(zip(products, limits, strict=True), start=first_u):
        xs = [first_x + column for column in product.monomial]
        for sign, limit in (1, interval.high), (-1, -interval.low):
            # sign * u <= limit * x_i. If the limit is 0, these rows are all the same, and one will do.
            for x in xs if limit else xs[:1]:
                entries.add(row, x, limit)
                entries.add(row, u, -sign)
                row += 1
            # sign * (w - u) <= limit * s
            entries.add(row, 0, limit * len(xs))
            for x in xs:
                entries.add(row, x, -limit)
            entries.add(row, u, sign)
            for variable, weight in product.form:
                entries.add(row, variable, -sign * weight)
            row += 1
    return entries.matrix(row, width)


def _as_matrices(rows: sparse.csr_array, first_x: int, cone: Cone) -> Matrices:
    """From the slacks and the objective in (1, y, u, x). Programs share these arrays, so they are read-only."""
    slacks = rows[:-1]
    cost = rows[[-1]].toarray()[0]
    matrices = Matrices(
        A=-slacks[:, 1:first_x],
        B=-slacks[:, first_x:],
        c=slacks[:, [0]].toarray()[:, 0],
        e=cost[1:first_x],
        f=cost[first_x:],
        constant=float(cost[0]),
        cone=cone,
    )
    for array in (matrices.A.data, matrices.B.data, matrices.c, matrices.e, matrices.f):
        array.flags.writeable = False
    return matrices
