"""Stand-ins for what cvxpy cannot put in conic form: a product with x, or a function of x alone.

A *stand-in* is a plain variable that takes the place of an expression while cvxpy works. Its ``Definition`` says what
it stands for, so that ``algebra`` can put that back. For example, cvxpy sees ``flow == s`` in place of
``flow == (1 - x) * angle``, and s is defined as the product of the arguments 1 - x and angle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from workbench.errors import InputError
from workbench.programs.extraction.cvxpy_internals import AxisAtom, Elementwise, nonneg_wrap, nonpos_wrap

Function = Callable[[list[np.ndarray]], np.ndarray]  # from the values of the arguments to those of the stand-in


class Definition(NamedTuple):
    """What a stand-in stands for. The entries of every expression are counted row by row."""

    stand_in: cp.Variable
    arguments: list[cp.Expression]  # all affine
    reads: list[np.ndarray]  # entry i of the stand-in depends on the entries reads[j][i] of argument j
    function: Function | None  # None if entry i is the dot product of what it reads of two arguments
    description: str  # for errors


class Definitions:
    """Makes stand-ins, and lists their definitions. One may use those that were made before it."""

    def __init__(self) -> None:
        self.listed: list[Definition] = []
        self.place = ""  # of the piece that is being rewritten, for errors

    def product(self, left: cp.Expression, right: cp.Expression) -> cp.Expression:
        """A stand-in for the product, entry by entry, of two affine expressions."""
        shape = np.broadcast_shapes(left.shape, right.shape)
        reads = [np.broadcast_to(_entry_numbers(side), shape).reshape(-1, 1) for side in (left, right)]
        stand_in = self._define(shape, [left, right], reads, None, self.place)
        return signed_like(right, stand_in) if left.is_nonneg() else stand_in

    def matrix_product(self, left: cp.Expression, right: cp.Expression) -> cp.Expression:
        """A stand-in for ``left @ right``, whose entry (i, j) reads row i of the left and column j of the right."""
        if max(left.ndim, right.ndim) > 2:
            raise InputError(f"x multiplies an array of more than two dimensions with @ in {self.place}")
        rows = np.atleast_2d(_entry_numbers(left))
        columns = np.atleast_2d(_entry_numbers(right).T)
        reads = [np.repeat(rows, len(columns), axis=0), np.tile(columns, (len(rows), 1))]
        return self._define(left.shape[:-1] + right.shape[1:], [left, right], reads, None, self.place)

    def entrywise(self, argument: cp.Expression, function: Callable[[Any], Any], description: str) -> cp.Expression:
        """A stand-in for a NumPy function of each entry of an expression in x alone."""
        reads = [_entry_numbers(argument).reshape(-1, 1)]
        return self._define(argument.shape, [argument], reads, lambda values: function(values[0]), description)

    def atom(self, atom: Any, arguments: list[cp.Expression], function: Function, description: str) -> cp.Expression:
        """A stand-in for an atom of arguments in x alone. ``function`` gives its value."""
        reads = [entries_read(atom, argument) for argument in arguments]
        return signed_like(atom, self._define(atom.shape, arguments, reads, function, description))

    def _define(
        self,
        shape: tuple[int, ...],
        arguments: list[cp.Expression],
        reads: list[np.ndarray],
        function: Function | None,
        description: str,
    ) -> cp.Variable:
        if any(argument.is_complex() for argument in arguments):
            raise InputError(f"{self.place} has a product or a function of x that is complex; write out its two parts")
        stand_in = cp.Variable(shape)
        self.listed.append(Definition(stand_in, arguments, reads, function, description))
        return stand_in


def signed_like(original: cp.Expression, stand_in: cp.Expression) -> cp.Expression:
    """The stand-in, marked with the sign of the original. cvxpy's rules of convexity use signs."""
    if original.is_nonneg():
        return nonneg_wrap(stand_in)
    if original.is_nonpos():
        return nonpos_wrap(stand_in)
    return stand_in


def entries_read(atom: Any, argument: cp.Expression) -> np.ndarray:
    """A row for each entry of the atom, which lists the entries of the argument on which it may depend."""
    numbers = _entry_numbers(argument)
    if isinstance(atom, Elementwise):
        return np.broadcast_to(numbers, atom.shape).reshape(-1, 1)
    if isinstance(atom, AxisAtom) and isinstance(atom.axis, int) and argument.ndim:
        lines = np.moveaxis(numbers, atom.axis, -1).reshape(-1, argument.shape[atom.axis])
        if len(lines) == atom.size:  # one entry for each line, as in a maximum but not in a running maximum
            return lines
    return np.broadcast_to(numbers.ravel(), (atom.size, argument.size))


def _entry_numbers(expression: cp.Expression) -> np.ndarray:
    return np.arange(expression.size).reshape(expression.shape)
