"""Limits on the linear forms that x multiplies, which follow from the model. None is ever guessed.

Most hold at every feasible point: they come from the variables' own limits, or from an LP's checked multipliers. Where
there are none, ``potentials`` may still find limits within which some optimal point lies.
"""

import math

from workbench.errors import InputError
from workbench.programs.forms import Polynomial
from workbench.programs.lifting.potentials import limit_potentials
from workbench.programs.lifting.products import ONE, Product
from workbench.programs.lifting.relaxation import Interval, Relaxation, fixings
from workbench.programs.states import States

_MARGIN = 1.001  # far more than rounding can take from a limit
_BITS = 4  # that a limit keeps, so that a solver's last digits do not show in the matrices


class Unlimited(InputError):
    """No limit follows for ``variable``, an entry of y that x multiplies."""

    def __init__(self, variable: int) -> None:
        super().__init__(f"x multiplies y[{variable}], which has no bound")
        self.variable = variable


def ranges(polynomial: Polynomial, states: States, relaxation: Relaxation) -> list[Interval]:
    """Limits on the form of each of the relaxation's products.

    The limits of one product may give another its own, so those that have none are tried again while any gains some.
    """
    products = relaxation.products
    limits: dict[int, Interval] = {}
    waiting = list(range(len(products)))
    while waiting:
        tried: set[int] = set()
        for number in waiting:
            span = _span(products[number], polynomial, states, relaxation, tried)
            if span.is_finite:
                limits[number] = span if products[number].form == ONE else _widened(span)
                relaxation.limit_product(number, limits[number])
        stuck = [number for number in waiting if number not in limits]
        if stuck == waiting:
            raise Unlimited(_least_limited(products[stuck[0]], relaxation))
        waiting = stuck
    return [limits[number] for number in range(len(products))]


def _span(
    product: Product, polynomial: Polynomial, states: States, relaxation: Relaxation, tried: set[int]
) -> Interval:
    """Limits on a product's form, by the cheapest argument that gives any.

    ``tried`` has the variables that were already tried as potentials, and gains those that are tried here.
    """
    span = relaxation.span(product.form)
    if span.is_finite:
        return span
    # The form may have one limit while the part is whole, and another once it has failed.
    spans = [relaxation.span(product.form, fixing) for fixing in fixings(states, product.monomial[:1])]
    span = Interval(min(own.low for own in spans), max(own.high for own in spans))
    for variable, _ in product.form:
        if not span.is_finite and variable not in tried:
            tried |= limit_potentials(variable, polynomial, states, relaxation)
            span = relaxation.span(product.form)
    return span


def _widened(span: Interval) -> Interval:
    """Limits that are a round number, a little beyond the span, on each side of 0 that the span reaches."""
    fraction, exponent = math.frexp(span.reach * _MARGIN)
    size = math.ldexp(math.ceil(fraction * 2**_BITS), exponent - _BITS)
    low = -size if span.low < 0 else 0.0
    high = size if span.high > 0 else 0.0
    return Interval(low, high)


def _least_limited(product: Product, relaxation: Relaxation) -> int:
    """The entry of y, among those in a product, that has the widest span."""

    def width(variable: int) -> float:
        span = relaxation.span(((variable, 1.0),))
        return span.high - span.low

    return max((variable for variable, _ in product.form), key=width) - 1  # a form counts the entries of (1, y)
