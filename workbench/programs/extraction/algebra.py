"""Replaces each stand-in of the conic form by the polynomial in x that it stands for.

x is written in 0/1 columns, one for each state of each part. So a column times itself is that column, and the product
of two columns of one part is 0. Every function of x equals such a polynomial at all scenarios: for two parts with two
states, max(x0, x1) = x0 + x1 - x0 x1.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.programs import residues
from workbench.programs.cones import Cone
from workbench.programs.extraction.definitions import Definition
from workbench.programs.forms import Monomial, Terms, first_monomials
from workbench.programs.states import States

_MOST_JOINT_STATES = 1024  # at which one entry of a function of x is worked out; each may become a monomial
_ROUNDING = 2.0**-50  # a monomial's weight is noise if it is below this share of the values that it comes from


class Factors(NamedTuple):
    """The product of a monomial of x, an entry of (1, y) and a setting. Each is the number 1 by default."""

    monomial: Monomial = ()
    variable: int = 0
    setting: int = 0


Sum = dict[Factors, float]  # the weight of each product


class Algebra:
    """What each column of the conic form stands for. ``y_columns`` are those that are no stand-ins."""

    def __init__(self, states: States, y_columns: np.ndarray) -> None:
        self.states = states
        self._part_of = states.part.tolist()
        self._plain_columns = [0, *y_columns.tolist()]  # those of (1, y)
        self._meanings: dict[int, Sum] = {}
        for variable, column in enumerate(self._plain_columns):
            self._meanings[column] = {Factors(variable=variable): 1.0}

    def define_x(self, columns: np.ndarray) -> None:
        """Each entry of x is the sum, over its states, of the state's value times its 0/1 column."""
        for part, column in enumerate(columns.tolist()):
            own = self.states.columns_of(part)
            self._meanings[column] = {Factors(monomial=(state,)): float(self.states.value[state]) for state in own}

    def define_setting(self, columns: np.ndarray, start: int) -> None:
        """These columns stand for the settings from ``start`` on."""
        for setting, column in enumerate(columns.tolist(), start):
            self._meanings[column] = {Factors(setting=setting): 1.0}

    def define(self, columns: np.ndarray, definition: Definition, arguments: list[sparse.csr_array]) -> None:
        """These columns are the stand-in of a definition, whose arguments are these rows of the conic form."""
        entries = [self._sums(argument) for argument in arguments]
        if definition.function is None:
            sums = self._dot_products(definition, *entries)
        else:
            at_zero = [np.array([_value(entry, ()) for entry in argument]) for argument in entries]
            sums = [self._interpolated(definition, entries, at_zero, i) for i in range(definition.stand_in.size)]
        if len(columns):  # a stand-in of a copy that was given up has none
            self._meanings.update(zip(columns.tolist(), sums, strict=True))

    def _sums(self, matrix: sparse.csr_array) -> list[Sum]:
        """What each row of a matrix in the columns of the conic form stands for."""
        sums: list[Sum] = [defaultdict(float) for _ in range(matrix.shape[0])]
        entries = matrix.tocoo()
        for row, column, entry in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            for factors, weight in self._meanings[column].items():
                sums[row][factors] += entry * weight
        return sums

    def _dot_products(self, definition: Definition, left: list[Sum], right: list[Sum]) -> list[Sum]:
        left_reads, right_reads = definition.reads
        sums = []
        for left_entries, right_entries in zip(left_reads.tolist(), right_reads.tolist(), strict=True):
            total: Sum = defaultdict(float)
            for i, j in zip(left_entries, right_entries, strict=True):
                self._add_product(total, left[i], right[j])
            sums.append(total)
        return sums

    def _add_product(self, total: Sum, left: Sum, right: Sum) -> None:
        for (one, weight), (other, other_weight) in itertools.product(left.items(), right.items()):
            columns = {*one.monomial, *other.monomial}
            parts = {self._part_of[column] for column in columns}
            if len(parts) < len(columns):  # no part is in two states at once
                continue
            # At most one side has a variable, and at most one has a setting. The other has the number 0 there.
            product = Factors(tuple(sorted(columns)), one.variable + other.variable, one.setting + other.setting)
            total[product] += weight * other_weight

    def _interpolated(
        self, definition: Definition, arguments: list[list[Sum]], at_zero: list[np.ndarray], entry: int
    ) -> Sum:
        """The polynomial that agrees with one entry of a function of x, at each joint state of the parts in it."""
        parts = self._parts_read(definition, arguments, entry)
        choices = [[(), *((column,) for column in self.states.columns_of(part))] for part in parts]
        shape = [len(own) for own in choices]
        if math.prod(shape) > _MOST_JOINT_STATES:
            cause = f"{definition.description} depends on {len(parts)} parts at once, which is too many"
            raise InputError(f"{cause}; write it with variables, or with products of x")

        # A joint state is written as the monomial of its columns that are 1.
        joint_states = [tuple(itertools.chain(*choice)) for choice in itertools.product(*choices)]
        values = [self._function_value(definition, arguments, at_zero, entry, ones) for ones in joint_states]
        weights = _monomial_weights(np.array(values, float).reshape(shape)).ravel().tolist()
        return {Factors(ones): weight for ones, weight in zip(joint_states, weights, strict=True) if weight}

    def _parts_read(self, definition: Definition, arguments: list[list[Sum]], entry: int) -> list[int]:
        """The parts on which one entry of a stand-in may depend."""
        columns: set[int] = set()
        for argument, reads in zip(arguments, definition.reads, strict=True):
            for i in reads[entry]:
                for factors in argument[i]:
                    columns.update(factors.monomial)
        return sorted({self._part_of[column] for column in columns})

    def _function_value(
        self, definition: Definition, arguments: list[list[Sum]], at_zero: list[np.ndarray], entry: int, ones: Monomial
    ) -> float:
        """One entry of a function of x, where just these columns are 1. What it does not read stays as at x = 0."""
        assert definition.function is not None
        values = []
        for j, argument in enumerate(arguments):
            own = at_zero[j].copy()
            for i in definition.reads[j][entry]:
                own[i] = _value(argument[i], ones)
            values.append(own.reshape(definition.arguments[j].shape))
        with np.errstate(all="ignore"):
            value = np.ravel(definition.function(values))[entry]
        if not np.isfinite(value):
            failures = [f"x[{self._part_of[column]}] = {self.states.value[column]:g}" for column in ones]
            where = ", ".join(failures) if failures else "x = 0"
            raise InputError(f"{definition.description} has no valid value where {where}")
        return value

    def terms(self, matrix: sparse.csr_array, cone: Cone, between_states: bool) -> Terms:
        """The rows of the conic form, with each column replaced by what it stands for."""
        expansion, products = self._expansion(matrix.shape[1])
        expanded = matrix @ expansion
        residues.drop(expanded, residues.sizes_of_product(matrix, expansion))
        entries = sparse.coo_array(expanded)

        occurring = {products[number].monomial for number in np.unique(entries.col)}
        monomials = first_monomials(self.states) + tuple(sorted(own for own in occurring if len(own) > 1))
        number_of = {monomial: number for number, monomial in enumerate(monomials)}
        chosen = [products[number] for number in entries.col.tolist()]
        return Terms(
            row=entries.row,
            variable=np.array([factors.variable for factors in chosen], int),
            monomial=np.array([number_of[factors.monomial] for factors in chosen], int),
            setting=np.array([factors.setting for factors in chosen], int),
            value=entries.data,
            monomials=monomials,
            cone=cone,
            n=len(self._plain_columns) - 1,
            between_states=between_states,
        )

    def _expansion(self, column_count: int) -> tuple[sparse.csr_array, list[Factors]]:
        """A matrix with the weight of each product in each column of the conic form, and those products."""
        number_of: dict[Factors, int] = {}
        weights = []
        columns = []
        numbers = []
        for column, meaning in self._meanings.items():
            for factors, weight in meaning.items():
                weights.append(weight)
                columns.append(column)
                numbers.append(number_of.setdefault(factors, len(number_of)))
        return sparse.csr_array((weights, (columns, numbers)), (column_count, len(number_of))), list(number_of)


def _value(polynomial: Sum, ones: Monomial) -> float:
    """A polynomial in x alone, where just these columns are 1."""
    return math.fsum(weight for factors, weight in polynomial.items() if set(factors.monomial).issubset(ones))


def _monomial_weights(values: np.ndarray) -> np.ndarray:
    """The weights of the polynomial that has these values. Both arrays have an axis for each part, with state 0 first.

    For one part, f(x) = f(0) + (f(1) - f(0)) x. Taking that difference along each axis in turn is Moebius inversion.
    """
    weights = values.copy()
    sizes = np.abs(values)
    for axis in range(values.ndim):
        along = np.moveaxis(weights, axis, 0)  # a view
        along[1:] -= along[0]
        along = np.moveaxis(sizes, axis, 0)
        along[1:] += along[0]
    return np.where(np.abs(weights) > _ROUNDING * sizes, weights, 0)
