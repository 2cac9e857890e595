"""An event that the user's own function decides."""

import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from workbench.display import listed
from workbench.errors import InputError, by_label, real, scaled_probabilities, suggestion
from workbench.law import Law, draw_states
from workbench.problems import Problem, Record, checked

SHOWN_FAILURES = 12  # in the description of a scenario


class Event(Problem):
    """The scenarios for which a function of yours says True.

    Nothing is assumed about the function, not even that failures hurt. The bounds hold if it gives each scenario the
    same answer every time. It is never called from two threads at once.

    Parameters
    ----------
    test : callable
        ``test(x)`` says whether the scenario x is in the event. x is an array that counts each part's failures, as
        ``Network.scenario`` does. With the parts of a program, it is that program's x.
    p : list of float, or dict, optional
        The failure probability of each part, or ``{part name: p}``. One number needs ``part_names`` or ``like``. With
        ``like``, it is passed to ``like.replace``.
    like : Network or TwoStageProgram, optional
        Borrow its parts and their probabilities: a network's links with their sub-links, then its risk groups, then
        its routers that can fail.
    vectorized : bool
        If True, x has a scenario in each row, and ``test`` returns one truth value for each.
    part_names : list of str, optional
    name : str, optional

    Attributes
    ----------
    test, like, vectorized, name
        As they were given.
    part_names : tuple of str

    Examples
    --------
    >>> import workbench as wb
    >>> two_of_three = wb.Event(lambda x: x.sum() >= 2, p=[0.1, 0.1, 0.1])
    >>> round(wb.bound(two_of_three, epsilon=0).upper, 6)
    0.028
    """

    kind = "event"
    test: Callable[[np.ndarray], Any] | None  # None if the event came from a saved file
    threshold = None  # that is up to the function
    like: Any
    vectorized: bool
    _law: Law
    _part_names: tuple[str, ...]
    _token: str  # two functions cannot be compared, so an event is the same question only as itself
    _lock: Any

    def __init__(
        self,
        test: Callable[[np.ndarray], Any],
        p: Any = None,
        like: Problem | None = None,
        vectorized: bool = False,
        part_names: Sequence[str] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(test):
            raise InputError(f"test must be a function of a scenario, not a {type(test).__name__}")
        if like is None:
            names, law = _own_parts(p, part_names)
        else:
            like = _borrowed(like, p)
            names = _checked_names(like.part_names if part_names is None else part_names, len(like.part_names))
            law = like._law
        if name is None:
            name = getattr(test, "__name__", "event").replace("<lambda>", "event")
        self._fill(test, like, bool(vectorized), names, law, str(name))

    def _fill(self, test: Any, like: Any, vectorized: bool, names: tuple[str, ...], law: Law, name: str) -> Self:
        vars(self).update(test=test, like=like, vectorized=vectorized, name=name, _part_names=names, _law=law)
        vars(self).update(_token=uuid.uuid4().hex, _lock=threading.RLock(), notes=(), invented=())
        if like is not None:  # the function most likely reads its data too
            vars(self).update(notes=like.notes, invented=like.invented, unread=like.unread)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("an event does not change; use replace")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def part_names(self) -> tuple[str, ...]:
        return self._part_names

    @property
    def part_whole(self) -> np.ndarray:
        return self._law.chance[:, 0]

    @property
    def part_p(self) -> np.ndarray:
        """The failure probability of each part, or of each of its sub-links."""
        return self._law.chance[:, 1] if self.like is None else self.like.part_p

    @property
    def part_sizes(self) -> np.ndarray:
        """The most failures that each part can count."""
        return self._law.failures.max(axis=1)

    def replace(self, *, p: Any = None, p_scale: float = 1.0, threshold: float | None = None) -> Self:
        """The same function with other failure probabilities.

        Parameters
        ----------
        p : float, list or dict, optional
            One for all parts, one for each, or ``{part name: p}`` for some. With ``like``, as for its ``replace``.
        p_scale : float
            A factor on the failure probability of every part.
        threshold
            An event has none, so it must be None.

        Returns
        -------
        Event

        Examples
        --------
        >>> import workbench as wb
        >>> both = wb.Event(lambda x: x.all(), p={"pump": 0.1, "spare": 0.2})
        >>> both.replace(p={"spare": 0.5}).part_p
        array([0.1, 0.5])
        """
        if threshold is not None:
            raise InputError(f"{self.name} is an Event, which has no threshold to replace; that is up to its function")
        like = self.like
        if like is None:
            chances = _changed(self.part_p, p, self.part_names)
            chances = scaled_probabilities(chances, real(p_scale, "p_scale"), self.part_names)
            law = _own_parts(chances, self.part_names)[1]
        else:
            like = like.replace(p=p, p_scale=p_scale)
            if like.part_names != self.like.part_names:
                raise InputError(f"that would change the parts of {self.name}, and so the x that its function gets")
            law = like._law
        copy = object.__new__(type(self))._fill(self.test, like, self.vectorized, self.part_names, law, self.name)
        vars(copy).update(_lock=self._lock)
        return copy

    def _holds(self, scenarios: np.ndarray) -> np.ndarray:
        """The function's answer for each row, checked. The function may change the rows."""
        with self._lock:
            if self.vectorized:
                return self._ask_about_all(scenarios)
            return np.array([self._ask_about_one(scenario) for scenario in scenarios], bool)

    def _call(self, x: np.ndarray) -> Any:
        """The function's answer, or the error that it raised."""
        if self.test is None:
            raise InputError(f"a saved file keeps the numbers of {self.name}, but not its function: make a new Event")
        try:
            return self.test(x)
        except (Exception, SystemExit) as error:
            return error

    def _ask_about_one(self, scenario: np.ndarray) -> bool:
        answer = self._call(scenario.copy())
        if not _are_truth_values(answer, ()):
            raise self._fault(answer, f"for the scenario in which {self._describe(scenario)}", "True or False")
        return bool(answer)

    def _ask_about_all(self, scenarios: np.ndarray) -> np.ndarray:
        answer = self._call(_read_only(scenarios))
        if _are_truth_values(answer, (len(scenarios),)):
            return np.asarray(answer)
        if isinstance(answer, ValueError) and "read-only" in str(answer):  # it works in place, so it needs a copy
            answer = self._call(scenarios.copy())
            if _are_truth_values(answer, (len(scenarios),)):
                return np.asarray(answer)
        # Halve the batch for as long as one half still raises, to find a scenario that does.
        while isinstance(answer, BaseException) and len(scenarios) > 1:
            halves = np.array_split(scenarios, 2)
            raising = [half for half in halves if isinstance(self._call(half.copy()), type(answer))]
            if not raising:
                break
            scenarios = raising[0]
        place = f"for the scenario in which {self._describe(scenarios[0])}"
        if len(scenarios) > 1:
            place += f", and {len(scenarios) - 1} more"
        raise self._fault(answer, place, f"an array of one True or False for each of the {len(scenarios)} rows of x")

    def _fault(self, answer: Any, place: str, wanted: str) -> InputError:
        if isinstance(answer, BaseException):
            error = InputError(f"the function of {self.name} raised {type(answer).__name__} {place}: {answer}")
            error.__cause__ = answer
            return error
        if isinstance(answer, np.ndarray):
            shown = f"an array of {answer.dtype} with the shape {answer.shape}"
        else:
            shown = repr(answer)[:60]
        return InputError(f"the function of {self.name} returned {shown} {place}; it must return {wanted}")

    def _describe(self, scenario: np.ndarray) -> str:
        failed = [f"{self.part_names[part]} = {scenario[part]:g}" for part in np.flatnonzero(scenario)]
        if len(failed) > SHOWN_FAILURES:
            failed[SHOWN_FAILURES:] = [f"{len(failed) - SHOWN_FAILURES} more parts have failed"]
        return listed(failed) if failed else "nothing has failed"

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._law.scenarios(draw_states(self._law.chance, size, rng))

    def _facts(self) -> list[tuple[str, str]]:
        low, high = self.part_p.min(), self.part_p.max()
        p = f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"
        borrowed = [] if self.like is None else [("like", self.like.name)]
        return [("parts", f"{len(self.part_names)}"), ("p", p), *borrowed]

    def _record(self) -> Record:
        p = self.part_p if self.like is None else None
        return {"name": self.name, "part_names": self.part_names, "p": p, "like": self.like, "token": self._token}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        event = cls(bool, record["p"], like=record["like"], part_names=record["part_names"], name=record["name"])
        vars(event).update(test=None)
        return event


def _are_truth_values(answer: Any, shape: tuple[int, ...]) -> bool:
    if isinstance(answer, BaseException) or np.ma.is_masked(answer):
        return False
    try:
        values = np.asarray(answer)
    except (TypeError, ValueError):
        return False
    return values.dtype == bool and values.shape == shape


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _borrowed(like: Problem, p: Any) -> Any:
    if checked(like, "like").leaves != (like,) or isinstance(like, Event):
        raise InputError(f"like must be one network or program, not a {type(like).__name__}")
    if not like.part_names:
        raise InputError(f"{like.name} has no parts that can fail")
    return like if p is None else like.replace(p=p)


def _own_parts(p: Any, names: Sequence[str] | None) -> tuple[tuple[str, ...], Law]:
    """The names and the law of parts that are whole or failed."""
    p = by_label(p, "p")
    if p is None:
        raise InputError("an Event needs p, with a failure probability for each part, or like, to borrow its parts")
    if isinstance(p, Mapping):
        p = {str(name): chance for name, chance in p.items()}
        names = _checked_names(list(p) if names is None else names, len(p))
    elif np.ndim(p) == 0:
        if names is None:
            raise InputError("one p does not say how many parts there are; pass a list of them, or part_names")
        names = _checked_names(names, len(names))
    else:
        names = _checked_names([f"x[{part}]" for part in range(len(p))] if names is None else names, len(p))
    chances = _changed(np.zeros(len(names)), p, names)
    return names, Law.binomial(np.ones(len(names), np.int64), chances)


def _checked_names(names: Sequence[str], parts: int) -> tuple[str, ...]:
    if parts == 0:
        raise InputError("an Event needs at least one part that can fail")
    if isinstance(names, str) or len(set(map(str, names))) != parts or len(names) != parts:
        raise InputError(f"part_names must be {parts} different names, one for each part")
    return tuple(map(str, names))


def _changed(old: np.ndarray, p: Any, names: tuple[str, ...]) -> np.ndarray:
    """The probabilities after the user's ``p``: none, one for all parts, one for each, or some by name."""
    p = by_label(p, "p")
    if p is None:
        return old
    if np.ndim(p) == 0 and not isinstance(p, Mapping):
        p = [p] * len(names)
    if not isinstance(p, Mapping):
        if len(p) != len(names):
            raise InputError(f"p must have {len(names)} entries, one for each part, not {len(p)}")
        p = dict(zip(names, p, strict=True))
    new = dict(zip(names, old, strict=True))
    for name, chance in p.items():
        if str(name) not in new:
            raise InputError(f"p names {name!r}, which is no part{suggestion(str(name), names)}")
        new[str(name)] = real(chance, f"p of {name}", high=1)
    return np.array(list(new.values()))
