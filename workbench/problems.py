"""What every kind of problem has in common, and a mixture of problems."""

import inspect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from workbench.display import Shown, Summary, labelled, listed
from workbench.errors import InputError, by_label, real
from workbench.law import Law

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]  # JSON values and NumPy arrays, nested to any depth: what a saved file can hold
INVENTABLE = "traffic", "capacities", "probabilities"
DESCRIPTIONS = {"name", "notes", "invented", "unread", "reading", "positions"}  # keys of a record that change no number
FEWEST_STACKED = 8  # different members of a family; for fewer, a search of each is as quick
_ROUTINGS = {
    "optimal": "assumes optimal routing (a real protocol can only do worse)",
    "ecmp": "assumes ECMP routing",
}


class Problem(Shown, ABC):
    """Parts that fail at random, and an event whose probability is wanted. A problem never changes."""

    name: str
    notes: tuple[str, ...]  # all that was assumed in making it
    invented: tuple[str, ...]  # those of INVENTABLE that no source gave
    unread: tuple[str, ...] = ()  # columns and sheets of the user's tables that hold data and played no role
    roles_read: tuple[Any, ...] = ()  # which column played which role: the rows of ``reading_table``

    @property
    @abstractmethod
    def kind(self) -> str:
        """Such as network, ecmp, routers, mixture or program."""

    @property
    def _engine(self) -> str:
        """Its row in ``search.engines.ENGINES``."""
        return self.kind

    @property
    @abstractmethod
    def part_names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def part_whole(self) -> np.ndarray:
        """The probability that each part has no failure."""

    @property
    def monotone(self) -> bool:
        """Whether it is known that no failure ever helps."""
        return False

    @property
    def routings(self) -> tuple[str, ...]:
        """How its networks route their traffic; nothing if it holds no network."""
        return ()

    @property
    def routers_fail(self) -> bool:
        """Whether it holds a network with a router that can fail."""
        return any(np.any(getattr(leaf, "router_p", 0)) for leaf in self.leaves)

    @property
    def leaves(self) -> tuple["Problem", ...]:
        """The networks and programs that it is made of."""
        return (self,)

    @property
    def link_names(self) -> tuple[str, ...]:
        """Those of its parts that are links of a network."""
        return ()

    @abstractmethod
    def replace(self, *, p: Any = None, p_scale: float = 1.0, threshold: float | None = None) -> Self: ...

    def _map(self, change: Callable[[Any], "Problem"]) -> Any:
        """The problem in which each of the ``leaves`` is changed."""
        return change(self)

    @cached_property
    def _law(self) -> Law:
        """Of its parts. A mixture has none."""
        problem: Any = self
        if self.kind == "program":
            return Law.of_states([problem.states.law(part) for part in range(len(self.part_names))])
        return Law.binomial(problem.part_sizes, problem.part_p)

    @property
    def _has_function(self) -> bool:
        """Whether a function of the user's decides any of it."""
        return any(leaf.kind == "event" for leaf in self.leaves)

    @property
    def _family(self) -> Hashable:
        """Equal for networks that differ only in their traffic, and programs that differ only in right-hand sides.

        It is quick to make, and holds while both exist. None says that a problem has no such relatives.
        """
        return None

    @property
    def _variation(self) -> Hashable:
        """Equal only for those members of a family that ask the same question."""
        return id(self)

    def _stacks_with(self, family: Sequence[Any]) -> bool:
        """Whether one search can serve these members of its family."""
        return True

    @property
    def _row_length(self) -> int:
        """Of a drawn scenario."""
        return len(self.part_names)

    def _count_whole(self, rows: np.ndarray) -> np.ndarray:
        """(parts,): in how many of these drawn scenarios each part is whole."""
        return np.count_nonzero(rows[:, : self._row_length] == 0, axis=0)

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Scenarios by their own law, one a row. Only a problem whose engine can end with no frontier needs it."""
        raise NotImplementedError

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _record(self) -> Record: ...

    @classmethod
    @abstractmethod
    def _from_record(cls, record: Record) -> Self:
        """Undoes ``_record``. The record comes from a file, so it is checked like any other input."""

    def _summary(self) -> Summary:
        facts = self._facts()
        line = f"{self.name!r}: {', '.join(' '.join(fact) for fact in facts)}"
        return Summary(line, f"{type(self).__name__} {self.name}", facts + labelled("note", self.notes))


def checked(problem: object, name: str = "the problem") -> Problem:
    if not isinstance(problem, Problem):
        kinds = "a network from load_network, a TwoStageProgram, an Event or a Mixture"
        raise InputError(f"{name} must be {kinds}, not a {type(problem).__name__}")
    return problem


def same_question(one: Any, other: Any) -> bool:
    """Whether two problems, or two pieces of their records, are equal in all but their descriptions."""
    if one is other:
        return True
    if isinstance(one, Problem):
        return type(one) is type(other) and same_question(one._record(), other._record())
    if isinstance(one, dict) and isinstance(other, dict):
        keys = (one.keys() | other.keys()) - DESCRIPTIONS
        return all(same_question(one.get(key), other.get(key)) for key in keys)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(same_question, one, other))
    return bool(np.array_equal(one, other))


def reading_table(rows: Iterable[tuple[str, ...]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=["role", "table", "column", "unit", "first values"])


def reading_rows(problem: Problem) -> list[tuple[str, str]]:
    """For a problem's view in a notebook: which column played which role, and what stayed unread."""
    return [(f"read as {row.role}", row.described()) for row in problem.roles_read] + labelled("unread", problem.unread)


def caveats(problem: Problem) -> tuple[str, ...]:
    """What must stand beside any number about this problem: data that we made up, and data that we did not read."""
    found = []
    if problem.invented:
        found.append(f"rests on invented {listed(problem.invented)}")
    if problem.unread:
        found.append(leaves_unread(problem.unread))
    return tuple(found)


def leaves_unread(names: Iterable[str]) -> str:
    return f"leaves unread {listed(names)}"


def caveat(problem: Problem) -> str:
    """The ``caveats`` as one phrase, or nothing."""
    return "; ".join(caveats(problem))


def assumptions(problem: Problem) -> tuple[str, ...]:
    """The ``caveats``, and how a number about this problem takes the traffic to be carried."""
    found = [*caveats(problem), *(_ROUTINGS[routing] for routing in problem.routings)]
    if problem._has_function:
        found.append("trusts the function that decides each scenario")
    if problem.routers_fail:
        found.append("excuses the traffic to and from a failed router")
    return tuple(found)


class Mixture(Problem):
    """One of several problems holds, each with its weight: Pr[event] = sum of weight * Pr[event | case].

    The cases may be the traffic matrices of a week, or calm and storm. Parts of different cases count as the same part
    if they have the same name.

    Parameters
    ----------
    cases : list or dict
        Networks, programs, events or mixtures, or ``{label: problem}``.
    weights : list or dict, optional
        One for each case, or ``{label: weight}``; equal by default. They are shares, such as hours, and are scaled to
        a total of 1.
    name : str, optional
        By default, the name that all cases share.

    Attributes
    ----------
    cases : tuple of problems
    labels : tuple of str
    weights : ndarray, shape (cases,)
        They sum to 1.

    Examples
    --------
    >>> import workbench as wb
    >>> calm = wb.load_network("abilene")
    >>> year = wb.Mixture({"calm": calm, "storm": calm.replace(p=0.02)}, {"calm": 360, "storm": 5})
    >>> list(wb.bound(year).cases.case)
    ['calm', 'storm']
    """

    cases: tuple[Problem, ...]
    labels: tuple[str, ...]
    weights: np.ndarray
    _families: dict[int, np.ndarray]  # the places of each family's cases, under the first of them
    kind = "mixture"

    def __init__(
        self, cases: Iterable[Problem] | Mapping[Any, Problem], weights: Any = None, *, name: str = ""
    ) -> None:
        if not isinstance(cases, Iterable) or isinstance(cases, str):
            raise InputError(f"cases must be a list or a dict of problems, not a {type(cases).__name__}")
        given = dict(cases.items()) if hasattr(cases, "items") else dict(enumerate(cases))
        labels = tuple(map(str, given))
        if not labels or len(set(labels)) < len(labels):
            raise InputError("a mixture needs at least one case, and a different label for each")
        problems = tuple(checked(case, f"case {str(label)!r}") for label, case in given.items())
        names = {case.name for case in problems}
        if not str(name):
            name = names.pop() if len(names) == 1 else "mixture"
        vars(self).update(
            cases=problems,
            labels=labels,
            weights=_shares(weights, labels),
            name=str(name),
            notes=tuple(dict.fromkeys(note for case in problems for note in case.notes)),
            invented=tuple(what for what in INVENTABLE if any(what in case.invented for case in problems)),
            unread=tuple(dict.fromkeys(name for case in problems for name in case.unread)),
            _families=_families(problems),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a mixture does not change; use replace")

    @property
    def _engine(self) -> str:
        """A mixture that is one stack has an engine of its own. Any other is searched case by case."""
        if len(self._families) > 1 or not self._stacked:
            return "mixture"
        return f"{self.routings[0]} stack" if self.routings else "program stack"

    @property
    def _one_of_each_family(self) -> list[Problem]:
        return [self.cases[first] for first in self._families]

    @cached_property
    def _stacked(self) -> dict[int, np.ndarray]:
        """The *stacks*: those of the ``_families`` that share one search."""
        families = self._families.items()
        return {first: places for first, places in families if _is_stack([self.cases[place] for place in places])}

    def _stack(self, first: int) -> "Mixture":
        """One of the stacks as a mixture of its own. Its weights must not all be 0."""
        places = self._stacked[first]
        one_family = {0: np.arange(len(places))}
        return self._copy(
            cases=tuple(self.cases[place] for place in places),
            labels=tuple(self.labels[place] for place in places),
            weights=self.weights[places] / math.fsum(self.weights[places]),
            _families=one_family,
            _stacked=one_family,
        )

    def _unstacked(self) -> "Mixture":
        """The same question, to be searched case by case."""
        return self._copy(_stacked={})

    def _copy(self, **changes: Any) -> "Mixture":
        copy = object.__new__(Mixture)
        kept = "cases", "labels", "weights", "name", "notes", "invented", "unread", "_families"
        vars(copy).update({name: getattr(self, name) for name in kept}, **changes)
        return copy

    @cached_property
    def part_names(self) -> tuple[str, ...]:
        different = dict.fromkeys(case.part_names for case in self._one_of_each_family)
        return tuple(dict.fromkeys(itertools.chain.from_iterable(different)))

    @property
    def link_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for case in self._one_of_each_family for name in case.link_names))

    @cached_property
    def part_whole(self) -> np.ndarray:
        """The least over the cases."""
        whole = np.ones(len(self.part_names))
        for case in self._one_of_each_family:
            np.minimum.at(whole, self.places(case), case.part_whole)
        return whole

    def places(self, case: Problem) -> np.ndarray:
        """Where the parts of a case are among those of the mixture."""
        if case.part_names == self.part_names:
            return np.arange(len(self.part_names))
        numbers = {name: number for number, name in enumerate(self.part_names)}
        return np.array([numbers[name] for name in case.part_names], np.int64)

    @property
    def monotone(self) -> bool:
        return all(case.monotone for case in self._one_of_each_family)

    @cached_property
    def routings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(routing for case in self._one_of_each_family for routing in case.routings))

    @property
    def routers_fail(self) -> bool:
        return any(case.routers_fail for case in self._one_of_each_family)

    @cached_property
    def leaves(self) -> tuple[Problem, ...]:
        return tuple(leaf for case in self.cases for leaf in case.leaves)

    def replace(self, **settings: Any) -> Self:
        """The mixture in which every case has these settings.

        Parameters
        ----------
        **settings
            Arguments of ``Network.replace`` or ``TwoStageProgram.replace``. Every case must take them all.

        Returns
        -------
        Mixture

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network("abilene")
        >>> wb.Mixture([net, net.replace(demand_scale=2)]).replace(p=0.01).cases[1].p[:2]
        array([0.01, 0.01])
        """
        for kind in dict.fromkeys(type(leaf) for leaf in self.leaves):
            unknown = sorted(settings.keys() - inspect.signature(kind.replace).parameters.keys())
            if unknown:
                raise InputError(f"{self.name} holds a {kind.__name__}, which has no setting {unknown[0]!r} to replace")
        return self._map(lambda case: case.replace(**settings))

    def with_link(self, source: Any, target: Any, **settings: Any) -> Self:
        """The mixture in which every case has one more link.

        Parameters
        ----------
        source, target : str
            The names of its ends.
        **settings
            ``capacity``, ``p`` and the other arguments of ``Network.with_link``.

        Returns
        -------
        Mixture

        Examples
        --------
        >>> import workbench as wb
        >>> week = wb.load_network("abilene-2004", matrix="all")
        >>> week.with_link("DNVRng", "LOSAng", capacity=9920, p=1e-3, metric=1400).part_names[-1]
        'DNVRng-LOSAng'
        """
        self._require_networks("with_link")
        return self._map(lambda case: case.with_link(source, target, **settings))

    def without_link(self, *links: Any) -> Self:
        """The mixture in which no case has these links.

        Parameters
        ----------
        *links : int, str or pair of nodes
            As for ``Network.without_link``. Every case must have them.

        Returns
        -------
        Mixture

        Examples
        --------
        >>> import workbench as wb
        >>> len(wb.load_network("abilene-2004", matrix="all").without_link("ATLAng-IPLSng").part_names)
        14
        """
        self._require_networks("without_link")
        return self._map(lambda case: case.without_link(*links))

    @property
    def reading(self) -> "pd.DataFrame":
        """Which column played which role when the cases were loaded.

        Returns
        -------
        DataFrame
            As ``Network.reading``. A row that several cases share appears once.

        Examples
        --------
        >>> import workbench as wb
        >>> list(wb.load_network("abilene-2004", matrix="all").reading.columns)
        ['role', 'table', 'column', 'unit', 'first values']
        """
        return reading_table(self.roles_read)

    @cached_property
    def roles_read(self) -> tuple[Any, ...]:  # type: ignore[override]
        different = dict.fromkeys(case.roles_read for case in self.cases)
        return tuple(dict.fromkeys(itertools.chain.from_iterable(different)))

    def _require_networks(self, method: str) -> None:
        for leaf in self.leaves:
            if not hasattr(leaf, method):
                raise InputError(f"{method} changes networks, but {self.name} holds a {type(leaf).__name__}")

    def _map(self, change: Callable[[Any], Problem]) -> Self:
        changed = {label: case._map(change) for label, case in zip(self.labels, self.cases, strict=True)}
        return type(self)(changed, self.weights, name=self.name)

    @cached_property
    def _row_length(self) -> int:
        return 1 + max(case._row_length for case in self._one_of_each_family)

    def _count_whole(self, rows: np.ndarray) -> np.ndarray:
        """A part's chance of being whole differs between cases, so each count is scaled to the mixture's own."""
        counts = np.zeros(len(self.part_names))
        for place in np.unique(rows[:, 0]).astype(int):
            case = self.cases[place]
            own_rows = rows[rows[:, 0] == place, 1:]
            given_whole = np.full(len(counts), float(len(own_rows)))
            given_whole[self.places(case)] = case._count_whole(own_rows) / np.maximum(case.part_whole, 1e-300)
            counts += given_whole * self.part_whole
        return counts

    def _facts(self) -> list[tuple[str, str]]:
        return [("cases", f"{len(self.cases)}"), ("parts", f"{len(self.part_names)}")]

    def _summary(self) -> Summary:
        rows = self._facts() + reading_rows(self) + labelled("note", self.notes)
        return super()._summary()._replace(rows=rows)

    def _record(self) -> Record:
        return {"name": self.name, "labels": self.labels, "weights": self.weights, "cases": self.cases}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        return cls(dict(zip(record["labels"], record["cases"], strict=True)), record["weights"], name=record["name"])


def _families(cases: tuple[Problem, ...]) -> dict[int, np.ndarray]:
    places: dict[Hashable, list[int]] = {}
    for place, case in enumerate(cases):
        places.setdefault(case._family or id(case), []).append(place)
    return {members[0]: np.array(members) for members in places.values()}


def _is_stack(family: list[Problem]) -> bool:
    different = set()
    for case in family if len(family) >= FEWEST_STACKED else ():
        different.add(case._variation)
        if len(different) == FEWEST_STACKED:
            return case._stacks_with(family)
    return False


def _shares(weights: Any, labels: tuple[str, ...]) -> np.ndarray:
    """The weights in the order of the cases, scaled to a total of 1."""
    weights = _one_for_each(weights, labels)
    shares = np.array([real(w, f"the weight of case {label!r}") for label, w in zip(labels, weights, strict=True)])
    exponent = math.frexp(shares.max())[1]
    shares /= 2.0 ** max(exponent - 1, 0)  # this is exact, and keeps the total from overflowing
    total = real(math.fsum(shares), "the total of the weights", strict=True)
    if abs(total - 1) > 1e-15:  # shares that were scaled before keep their digits
        shares /= total
    shares.flags.writeable = False
    return shares


def _one_for_each(weights: Any, labels: tuple[str, ...]) -> list[Any]:
    if weights is None:
        return [1.0] * len(labels)
    weights = by_label(weights, "weights")
    if isinstance(weights, Mapping):
        named = {str(label): weight for label, weight in weights.items()}
        odd = min(named.keys() ^ set(labels), default=None)
        if odd is not None:
            raise InputError(f"{odd!r} has a weight but is no case" if odd in named else f"{odd!r} has no weight")
        return [named[label] for label in labels]
    several = isinstance(weights, Iterable) and not isinstance(weights, str)
    weights = list(weights) if several else [weights]
    if len(weights) != len(labels):
        raise InputError(f"there are {len(labels)} cases, but {len(weights)} weights")
    return weights
