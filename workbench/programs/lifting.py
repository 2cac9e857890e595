"""Makes a model that is polynomial in x affine in it, exactly at every scenario.

Each product of a monomial z and a linear form w of (1, y) becomes a new variable u. If low <= w <= high, with
low <= 0 <= high, then McCormick's rows

    low x_i <= u <= high x_i  for each x_i in z,        low s <= w - u <= high s,  where s = sum of (1 - x_i),

say u = zw at 0/1 points. ``ranges`` derives low and high from the model.
"""

import dataclasses

import numpy as np
from scipy import sparse

from workbench.programs.cones import Cone
from workbench.programs.forms import Matrices, Polynomial
from workbench.programs.ranges import Product, ranges
from workbench.programs.states import States


def lift(polynomial: Polynomial, states: States) -> tuple[Matrices, np.ndarray]:
    """The matrices, and the rows of the polynomial on whose right-hand sides more than their own c depends.

    y gains a variable for each product, and the inequalities are followed by McCormick's.
    """
    cone, m, n = polynomial.cone, len(states.part), polynomial.e.shape[0]
    multiplied = bool(_in_use(polynomial))
    if multiplied:
        polynomial = _switched_off(polynomial, m)
    products, weights = _products(polynomial, m)
    sides = sparse.vstack([polynomial.c, sparse.csr_array(polynomial.f[None])], format="csr")
    # The model's rows and then its objective, as functions of (1, y, u, x).
    rows = sparse.hstack([sides[:, [0]], _factors(polynomial, 0), weights, sides[:, 1 : 1 + m]], format="csr")
    relied = multiplied & (np.diff(rows[:-1, 1:-m].indptr) == 1)
    if products:
        limits, solved = ranges(polynomial, states, rows, products)
        linking, end = _mccormick(products, limits, n, m), cone.zero + cone.nonneg
        rows, relied = sparse.vstack([rows[:end], linking, rows[end:]], format="csr"), relied | solved
        cone = Cone(cone.zero, cone.nonneg + linking.shape[0], cone.soc, cone.psd)
    cost, rows, split = rows[[-1]].toarray()[0], rows[:-1], 1 + n + len(products)
    c = rows[:, [0]].toarray()[:, 0]
    lifted = Matrices(-rows[:, 1:split], -rows[:, split:], c, cost[1:split], cost[split:], float(cost[0]), cone)
    for array in (lifted.A.data, lifted.B.data, c, lifted.e, lifted.f):
        array.flags.writeable = False
    return lifted, relied


def _switched_off(polynomial: Polynomial, m: int) -> Polynomial:
    """Where a failure leaves a variable with no effect, it may as well be 0: its limits take the factor 1 - x instead.

    That needs no new variable, and lets the search see that the failure can only hurt.
    """
    cone, c, factors = polynomial.cone, polynomial.c, {k: _factors(polynomial, k).tocsc() for k in _in_use(polynomial)}
    plain, sides, row = _factors(polynomial, 0), np.append(c[:, [0]].toarray(), -1), np.arange(cone.size + 1)
    entries = np.diff(plain.indptr) + sum(np.bincount(own.indices, minlength=len(row)) for own in factors.values())
    is_limit = (entries == 1) & (row >= cone.zero) & (row < cone.zero + cone.nonneg) & (sides >= 0)
    is_limit[:-1] &= np.diff(c[:, 1:].indptr) == 0
    alone, plain = sum(np.diff(own.indptr) > 0 for own in factors.values()) == 1, plain.tocsc()

    keep, shifts = np.ones(plain.shape[1]), []
    for k in (k for k in factors if k <= m):
        for j in np.flatnonzero(alone & (np.diff(factors[k].indptr) > 0)):
            before = plain[:, [j]].toarray()[:, 0]
            after = before + factors[k][:, [j]].toarray()[:, 0]
            limits = np.flatnonzero(is_limit & (before != 0))
            cheapest_at_zero = after[-1] == 0 or ((before[limits] * after[-1] > 0) & (sides[limits] == 0)).any()
            after[limits] = 0
            if len(set(np.sign(before[limits]))) == 2 and cheapest_at_zero and not after[:-1].any():
                keep[j] = 0
                shifts += [(-sides[limit], limit, k) for limit in limits.tolist()]
    rest = sparse.diags_array(keep)
    A = {k: sparse.csr_array(matrix @ rest) if k else matrix for k, matrix in polynomial.A.items()}
    e = sparse.hstack([polynomial.e[:, [0]], rest @ polynomial.e[:, 1:]], format="csr")
    return dataclasses.replace(polynomial, A=A, c=c + _matrix(shifts, *c.shape), e=e)


def _in_use(polynomial: Polynomial) -> list[int]:
    """The monomials that multiply a variable."""
    return sorted({*polynomial.A, *polynomial.e.indices.tolist()} - {0})


def _factors(polynomial: Polynomial, k: int) -> sparse.csr_array:
    """What monomial k multiplies y by, in each row and in the objective."""
    A = polynomial.A.get(k, sparse.csr_array(polynomial.A[0].shape))
    return sparse.vstack([-A, polynomial.e[:, [k]].T], format="csr")


def _products(polynomial: Polynomial, m: int) -> tuple[list[Product], sparse.csr_array]:
    """The products, and the weight of each in each row. Forms that are multiples of one another are one product."""
    numbers: dict[Product, int] = {}
    entries: list[tuple[float, int, int]] = []
    for k in _in_use(polynomial):
        factors = _factors(polynomial, k).sorted_indices()
        for row in np.flatnonzero(np.diff(factors.indptr)).tolist():
            own = slice(*factors.indptr[row : row + 2])
            scale = factors.data[own][np.argmax(np.abs(factors.data[own]))]
            form = zip((factors.indices[own] + 1).tolist(), (factors.data[own] / scale).tolist(), strict=True)
            entries.append(
                (scale, row, numbers.setdefault(Product(polynomial.monomials[k], tuple(form)), len(numbers)))
            )
    sides = sparse.vstack([polynomial.c, sparse.csr_array(polynomial.f[None])], format="coo")
    for weight, row, k in zip(*(array[sides.col > m] for array in (sides.data, sides.row, sides.col)), strict=True):
        entries.append((weight, row, numbers.setdefault(Product(polynomial.monomials[k], ((0, 1.0),)), len(numbers))))
    return list(numbers), _matrix(entries, sides.shape[0], len(numbers))


def _mccormick(products: list[Product], limits: np.ndarray, n: int, m: int) -> sparse.csr_array:
    """Rows in (1, y, u, x) that must not be negative."""
    rows: list[list[tuple[int, float]]] = []
    for u, ((monomial, form), (low, high)) in enumerate(zip(products, limits.tolist(), strict=True), start=1 + n):
        xs = [1 + n + len(products) + column for column in monomial]
        for sign, limit in (1, high), (-1, -low):
            rows += [[(x, limit), (u, -sign)] for x in (xs if limit else xs[:1])]
            spare = [(0, limit * len(xs)), *((x, -limit) for x in xs)]
            rows.append([*spare, (u, sign), *((variable, -sign * weight) for variable, weight in form)])
    entries = [(weight, number, column) for number, row in enumerate(rows) for column, weight in row]
    return _matrix(entries, len(rows), 1 + n + len(products) + m)


def _matrix(entries: list[tuple[float, int, int]], *shape: int) -> sparse.csr_array:
    weights, rows, columns = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csr_array((weights, (rows.astype(int), columns.astype(int))), shape)
    matrix.eliminate_zeros()
    return matrix
