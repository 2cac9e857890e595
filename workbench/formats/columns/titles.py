"""What a title means: that of a column, or of a graph's attribute.

A title names a role if, without its unit, it is one of the role's names, or one of them among *neutral* words, which
change nothing. "Installed capacity (Gbps) 2027" names the capacity. Any other word may change the meaning, as "spare"
does, so such a column is not read.
"""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from workbench.formats.cells.prices import CURRENCY_SIGNS
from workbench.formats.cells.units import is_unit
from workbench.formats.reading import Reading

ONLY_A_UNIT = "*"  # among a role's names, it stands for a title such as "Gbps"
_SHORT_AND_NO_NUMBER = re.compile(r"(?s)(?=.*?[^\W\deE]).{1,79}$")
_WORD = re.compile(rf"[^\W_]+(?:/s(?:ec)?\b)?|[%‰{''.join(CURRENCY_SIGNS)}]")
_YEAR = re.compile(r"(?:fy)?(?:19|20)\d\d")


class Rank(IntEnum):
    """How surely a title names a role. The lowest is the surest."""

    NAMED = 0  # by the argument ``columns``
    OWN = 1  # the role's own name
    SYNONYM = 2
    LIKELY = 3  # one of those among neutral words, or a vague name
    POSSIBLE = 4  # a vague name among neutral words


class Role(NamedTuple):
    """How a role is headed. Each text is a list of words, in lower case and without their spaces."""

    names: str = ""  # the *proper* names, beside its own
    vague: str = ""  # names that other things have too
    neutral: str = ""
    unit: Callable[[str], bool] | None = None  # recognises its units
    text: bool = False  # whether its cells are names, and not numbers


class Heading(NamedTuple):
    """The meaning of a title."""

    role: str
    rank: Rank
    is_vague: bool = False


class Vocabulary:
    """The roles of one kind of table."""

    def __init__(self, roles: dict[str, Role]) -> None:
        self.roles = roles
        self.meaning = lru_cache(4096)(self._meaning)

    def headings(self, titles: Sequence[Any], reading: Reading | None = None) -> dict[int, Heading]:
        """The role of each column that has one: as the argument ``columns`` says, or else as its title does."""
        found = {}
        for at, title in enumerate(titles):
            heading = self.meaning(title) if isinstance(title, str) and _SHORT_AND_NO_NUMBER.match(title) else None
            if heading:
                found[at] = heading
        return found if reading is None else self._with_named(found, titles, reading)

    def _meaning(self, title: str) -> Heading | None:
        found = (_heading(title, name, role) for name, role in self.roles.items())
        return min(filter(None, found), key=lambda heading: heading.rank, default=None)

    def _with_named(self, found: dict[int, Heading], titles: Sequence[Any], reading: Reading) -> dict[int, Heading]:
        for role, wanted in reading.columns.items():
            # The role "p" also serves for a router's or a group's, but None denies only the links'.
            alike = [role, f"router_{role}", f"group_{role}"] if wanted else [role]
            own = next((name for name in alike if name in self.roles), None)
            places = [at for name in wanted for at in _places_called(name, titles, reading)]
            if own is None or (wanted and not places):
                continue
            found = {at: heading for at, heading in found.items() if heading.role != own}
            for at in places:
                found[at] = Heading(own, Rank.NAMED)
                reading.used.add(("columns", role))
        return found


def by_role(headings: dict[int, Heading]) -> dict[str, int]:
    """The surest column of each role that is there."""
    places: dict[str, int] = {}
    for at in sorted(headings, key=lambda at: (headings[at].rank, at)):
        places.setdefault(headings[at].role, at)
    return places


def words_of(title: str) -> list[str]:
    """``totalCapacity_Gbit/s`` has the words total, Capacity and Gbit/s. A sign such as % or $ is a word too."""
    return _WORD.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title))


def plain_text(title: str) -> str:
    """A title's words in lower case, with a space between them."""
    return " ".join(words_of(title)).lower()


def without_unit(title: str, fits: Callable[[str], bool] | None) -> tuple[list[str], str]:
    """A title's other words in lower case, and the last one that ``fits`` as a unit, wherever that stands."""
    words = words_of(re.sub("(?i)per direction", "", title))
    is_lone_letter = len(words) == 1 and len(words[0]) == 1
    places = [at for at, word in enumerate(words) if fits and fits(word)]
    unit = ""
    if places and not is_lone_letter:
        at = places[-1]
        unit = words.pop(at)
        if at > 0 and words[at - 1] == "in":
            del words[at - 1]
    return [word.lower() for word in words], unit


def _heading(title: str, name: str, role: Role) -> Heading | None:
    """How surely a title names one role, if it does."""
    words, unit = without_unit(title, role.unit)
    own = name.replace("_", "")
    proper = [own, *role.names.split()]
    vague = role.vague.split()

    whole = ONLY_A_UNIT if unit and not words else "".join(words)
    if whole in proper:
        return Heading(name, Rank.OWN if whole == own else Rank.SYNONYM)
    if whole in vague:
        return Heading(name, Rank.LIKELY, is_vague=True)

    if role.text:  # "Router1"
        words = [part for word in words for part in re.findall(r"\d+|\D+", word)]
    neutral = role.neutral.split()
    telling = [at for at, word in enumerate(words) if word not in neutral and not _YEAR.fullmatch(word)]
    if telling:
        core = "".join(words[at] for at in telling)
        span = "".join(words[telling[0] : telling[-1] + 1])  # "probability of failure" has a neutral word inside
    else:
        core = span = ONLY_A_UNIT if unit else "".join(words[:1])
    if core in proper or span in proper:
        return Heading(name, Rank.LIKELY)
    if core in vague:
        return Heading(name, Rank.POSSIBLE, is_vague=True)
    return None


def _places_called(name: str, titles: Sequence[Any], reading: Reading) -> list[int]:
    """The columns that an entry of ``columns`` means: those with that very title, or else with one like it."""
    exact = [at for at, title in enumerate(titles) if str(title) == name]
    return exact or [at for at, title in enumerate(titles) if _is_called(str(title), name, reading)]


def _is_called(title: str, name: str, reading: Reading) -> bool:
    """Whether an entry of ``columns`` means this title. It may add a unit that the title lacks."""
    ours = [word for word in plain_text(title).split() if word not in CURRENCY_SIGNS or word in name]
    words, unit = without_unit(name, is_unit)
    if unit and words and ours == words:
        reading.retitled[title] = name
        return True
    return bool(ours) and ours == plain_text(name).split()
