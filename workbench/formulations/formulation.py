"""What every builder returns: a cvxpy problem, with a name for each of its variables and constraints."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import cvxpy as cp
import numpy as np

from workbench.counting import KnapsackSet
from workbench.display import Shown, Summary, labelled
from workbench.errors import InputError
from workbench.problems import Problem, assumptions
from workbench.programs.extraction.cvxpy_internals import hold_solution

Cover = tuple[KnapsackSet, ...]  # sets whose union holds every scenario of the event
Values = dict[str, np.ndarray]  # of variables, by name

_NO_SOLUTION = {
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
}


class ProvenCover(Cover):
    """A cover that remembers the problem for which it is proven, so that the pipeline need not take it on trust."""

    problem: Problem


class Formulation(Shown):
    """One of the paper's problems. Solve its ``problem``, or any ``cp.Problem`` of your own over the same variables.

    Attributes
    ----------
    name : str
    problem : cvxpy.Problem
        In the units of the network or program that it was built from.
    variables : dict of str to cvxpy.Variable
        Each key is the variable's symbol in the builder's docstring, and its cvxpy name too.
    constraints : dict of str to cvxpy.Constraint
        All those of ``problem``. Signs and fixed zeros are the variables' own bounds, so they always apply.

    Examples
    --------
    >>> import workbench as wb
    >>> f = wb.formulations.mlu(wb.load_network("abilene"))
    >>> list(f.variables), list(f.constraints)
    (['y', 'U'], ['demand', 'capacity'])
    >>> round(float(f.problem.solve("HIGHS")), 2) == round(float(f.variables["U"].value), 2)
    True
    """

    def __init__(
        self,
        name: str,
        subject: Problem,
        objective: cp.Minimize | cp.Maximize,
        variables: Iterable[cp.Variable],
        constraints: Mapping[str, cp.Constraint],
        to_cover: Callable[["Formulation"], Cover] | None = None,
    ) -> None:
        self.name = name
        self.variables = {variable.name(): variable for variable in variables}
        self.constraints = dict(constraints)
        self.problem = cp.Problem(objective, list(constraints.values()))
        self._subject = subject
        self._to_cover = to_cover

    def cover(self) -> Cover:
        """Knapsack sets whose union holds the whole event, from the variables' present values.

        Only Gen-R3 and the affine policy have a cover. The values are repaired first, and the sets are then worked out
        from the network's or program's own data. So a poor solution can make them larger, but never wrong.

        Returns
        -------
        tuple of KnapsackSet
            For ``wb.study.pipeline(cover=...)``, ``wb.sample``, or one by one for ``wb.count``.

        Raises
        ------
        InputError
            If the variables have no values, because nothing was solved or the last problem had no solution.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network("abilene")
        >>> f = wb.formulations.gen_r3(net)
        >>> _ = f.problem.solve("CLARABEL")
        >>> wb.study.pipeline(net, 2, cover=f.cover()).upper < 1
        True
        """
        if self._to_cover is None:
            raise InputError(f"{self.name} gives no cover: only gen_r3 and affine_policy do")
        cover = ProvenCover(self._to_cover(self))
        cover.problem = self._subject
        return cover

    def _value_of(self, name: str) -> np.ndarray:
        """A variable's present value, or an error that says why it has none."""
        value = self.variables[name].value
        if value is not None and np.isfinite(value).all():
            return np.array(value, float)
        if self.problem.status in _NO_SOLUTION:
            raise InputError(f"{self.name} is {_NO_SOLUTION[self.problem.status]}, so it has no solution to work from")
        raise InputError(
            f"the variable {name} of {self.name} has no finite value: either it is not solved yet, or the problem that "
            "was solved last was infeasible or unbounded. Solve a problem that holds it, and look at its status"
        )

    def _values(self) -> Values:
        """A copy of each value that there is."""
        solved = [variable for variable in self.variables.values() if variable.value is not None]
        return {variable.name(): np.array(variable.value, float) for variable in solved}

    def _summary(self) -> Summary:
        variables = ", ".join(_with_shape(name, variable.shape) for name, variable in self.variables.items())
        constraints = ", ".join(self.constraints)
        rows = [("variables", variables), ("constraints", constraints), ("problem", repr(self._subject))]
        title = f"{self.name} for {self._subject.name}"
        line = f"{title}; variables {variables}; constraints {constraints}"
        return Summary(line, title, rows + labelled("assumed", assumptions(self._subject)))


class Solved(Shown):
    """A result that offers the formulation which it solved, and the solution.

    A solver's tolerances are absolute, so it was given the same formulation in units that bring the data near 1. What
    is offered here is in the user's units.
    """

    def _build(self) -> Formulation:
        raise NotImplementedError

    def _solved_values(self) -> Values:
        raise NotImplementedError

    @property
    def solution(self) -> Values:
        """The value of each variable of ``formulation``, by name, as an array. It is empty if none was found."""
        return {name: np.array(value, float) for name, value in self._solved_values().items()}

    @cached_property
    def formulation(self) -> Formulation:
        """What ``wb.formulations`` builds for the same arguments, with ``solution`` in its variables.

        Changing it or solving it again leaves this result as it is. Its constraints get dual values only then.
        """
        formulation = self._build()
        values = self.solution
        if values:
            by_variable = {variable: values[name] for name, variable in formulation.variables.items()}
            hold_solution(formulation.problem, by_variable)
        return formulation


def numbered(name: str, constraints: list[cp.Constraint]) -> dict[str, cp.Constraint]:
    """Names for a condition that takes several cvxpy constraints: ``name``, ``name 2``, ``name 3`` and so on."""
    return {name if number == 1 else f"{name} {number}": one for number, one in enumerate(constraints, 1)}


def nonnegative(name: str, allowed: np.ndarray) -> cp.Variable:
    """A variable that is at least 0 where ``allowed`` is true, and 0 elsewhere."""
    return cp.Variable(allowed.shape, name=name, bounds=[0, np.where(allowed, np.inf, 0)])


def _with_shape(name: str, shape: tuple[int, ...]) -> str:
    return f"{name} ({' × '.join(map(str, shape))})" if shape else name
