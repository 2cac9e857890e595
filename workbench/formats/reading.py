"""One load in progress: the arguments that say how to read, and all that has been assumed or left unread so far.

A *role* is what a column or a sheet is for, such as ``capacity``. A *doubt* is an error that waits. It says that
something unread may hold a role's values, and it is raised only if a default would otherwise stand in for them.
"""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from workbench.errors import InputError
from workbench.networks.cells import text_of
from workbench.networks.model import Network
from workbench.networks.provenance import RoleRead, without_topics

FIRST_VALUES = 3  # that ``Network.reading`` shows of a column
MOST_ROWS_OF_A_ROLE = 3  # in ``Network.reading``; a series may have thousands of columns

_VALUES_OF = {  # what a message calls the values of a role
    "capacity": "capacities",
    "demand": "traffic",
    "p": "failure probabilities",
    "group_p": "risk groups' failure probabilities",
    "router_p": "routers' failure probabilities",
    "metric": "metrics",
    "risk_groups": "risk groups",
    "status": "status, which says what is out of service",
    "length": "lengths",
    "matrix_weight": "matrices' weights",
}
_TOPIC_OF = {"capacity": "capacity", "demand": "traffic", "p": "p", "group_p": "risk groups"}
_INVENTED_AS = {"capacity": "capacities", "demand": "traffic", "p": "probabilities", "group_p": "probabilities"}


@dataclass
class Reading:
    """What every reader is given, and adds to."""

    # The arguments.
    encoding: str | None = None
    decimal: str | None = None
    unit: float | None = None  # the bit/s in a number that is written without a unit
    matrix: int | str | None = None
    p_per_km: float | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)  # the titles for a role; none if no column has it
    sheets: dict[str, list[str]] = field(default_factory=dict)
    overridden: frozenset[str] = frozenset()  # roles that an argument replaces, so that they need not be readable

    # What the network will say of itself.
    notes: list[str] = field(default_factory=list)
    invented: set[str] = field(default_factory=set)
    unread: list[str] = field(default_factory=list)
    roles_read: list[RoleRead] = field(default_factory=list)

    # What the readers tell each other.
    doubts: dict[str, str] = field(default_factory=dict)  # for a role, the text of the error
    used: set[tuple[str, str]] = field(default_factory=set)  # the entries of ``columns`` and ``sheets`` that were found
    mentioned: dict[float | None, str] = field(default_factory=dict)  # units of rates in unread sheets, and where
    retitled: dict[str, str] = field(default_factory=dict)  # titles to which ``columns`` adds a unit
    folders: set[str] = field(default_factory=set)  # of the files that were opened
    # One file may be opened for its links and again for its traffic, so sheets are known by their contents.
    sheets_read: set[Hashable] = field(default_factory=set)
    sheets_passed_over: dict[Hashable, str] = field(default_factory=dict)

    def note(self, topic: str, text: str) -> None:
        """Tell the user something, once."""
        if f"{topic}: {text}" not in self.notes:
            self.notes.append(f"{topic}: {text}")

    def forget(self, *topics: str) -> None:
        """Drop the notes on something that has been replaced."""
        self.notes = without_topics(self.notes, topics)

    def doubt(self, role: str, what: str, cure: str) -> None:
        """Record that ``what`` may hold the values of a role."""
        self.doubts.setdefault(role, f"{what} was not read, but may hold the {_VALUES_OF[role]}; {cure}")

    def ask_if_in_doubt(self, role: str) -> None:
        """Refuse to go on without a role's values while something that may hold them lies unread."""
        is_denied = self.columns.get(role) == [] or self.sheets.get(f"{role}s") == []
        if role in self.doubts and role not in self.overridden and not is_denied:
            raise InputError(self.doubts[role])

    def invent(self, role: str, text: str) -> None:
        """Record that a role's values are made up, unless it is in doubt."""
        self.ask_if_in_doubt(role)
        self.invented.add(_INVENTED_AS[role])
        self.note(_TOPIC_OF[role], text)

    def leave_unread(self, what: str) -> None:
        """Have every result name something that holds data and played no role."""
        self.unread.append(self.without_folder(what))

    def record(self, role: str, table: str, column: str, unit: str, values: Iterable[Any]) -> None:
        """Add a row to ``Network.reading``."""
        filled = (value for value in values if value is not None and text_of(value) != "")
        shown = ", ".join(_briefly(value) for value in islice(filled, FIRST_VALUES))
        self.roles_read.append(RoleRead(role, self.without_folder(table), column, unit, shown))

    def was_read(self, *roles: str) -> bool:
        """Whether a column has played any of these roles."""
        return any(row.role in roles for row in self.roles_read)

    def assume_unit(self, role: str, unit: str) -> None:
        """Show in ``Network.reading`` the unit that a role's bare numbers were taken to have."""
        for at, row in enumerate(self.roles_read):
            if row.role == role and not row.unit:
                self.roles_read[at] = row._replace(unit=f"{unit} (assumed)")

    def without_folder(self, text: str) -> str:
        """The text with each file called by its name alone."""
        for folder in sorted(self.folders, key=len, reverse=True):
            text = text.replace(os.path.join(folder, ""), "")
        return text

    def all_unread(self) -> tuple[str, ...]:
        """The columns, and then the sheets that no reader took."""
        sheets = [name for key, name in self.sheets_passed_over.items() if key not in self.sheets_read]
        return tuple(dict.fromkeys([*self.unread, *map(self.without_folder, sheets)]))

    def hand_over(self, network: Network) -> Network:
        """Move what has been recorded into the network, whose ``replace`` can then drop what it makes untrue."""
        described = network._with(
            notes=self.notes, invented=self.invented, unread=self.all_unread(), roles_read=_shortened(self.roles_read)
        )
        self.notes = []
        self.invented = set()
        self.unread = []
        self.roles_read = []
        return described

    def take_over(self, network: Network) -> None:
        """Go on from what a network says of itself."""
        self.notes = list(dict.fromkeys([*network.notes, *self.notes]))
        self.invented |= set(network.invented)
        self.unread = [*network.unread, *self.unread]
        self.roles_read = [*network.roles_read, *self.roles_read]

    def check_used(self) -> None:
        """Refuse a title in ``columns`` or ``sheets`` that was found nowhere."""
        for argument, titles_by_role in {"columns": self.columns, "sheets": self.sheets}.items():
            for role, titles in titles_by_role.items():
                if titles and (argument, role) not in self.used:
                    given = first_few(map(repr, titles))
                    raise InputError(f"`{argument}` gives {given} for the {role}, but there is none")

    def note_lookalikes(self, names: Iterable[str], topic: str) -> None:
        """A slip of the keyboard splits one node or group in two."""
        spellings = defaultdict(list)
        for name in names:
            words = unicodedata.normalize("NFKC", name).casefold().split()
            spellings[" ".join(words).rstrip(".")].append(repr(name))
        alike = [" and ".join(found) for found in spellings.values() if len(found) > 1]
        if alike:
            self.note(topic, f"these names are nearly the same, but were kept apart: {first_few(alike)}")


def first_few(names: Iterable[str], most: int = 4) -> str:
    """Such as ``A, B, C, D and 3 more``."""
    unique = list(dict.fromkeys(names))
    shown = ", ".join(name[:60] for name in unique[:most])
    if len(unique) > most:
        return f"{shown} and {len(unique) - most:,} more"
    return shown


def _briefly(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else text_of(value)[:30]


def _shortened(rows: list[RoleRead]) -> list[RoleRead]:
    """The different rows. Those of a role with many give way to one that counts them."""
    rows = list(dict.fromkeys(rows))
    totals = Counter(row.role for row in rows)
    seen: Counter[str] = Counter()
    kept = []
    for row in rows:
        seen[row.role] += 1
        if seen[row.role] <= MOST_ROWS_OF_A_ROLE or totals[row.role] == MOST_ROWS_OF_A_ROLE + 1:
            kept.append(row)
        elif seen[row.role] == MOST_ROWS_OF_A_ROLE + 1:
            kept.append(RoleRead(row.role, "", f"{totals[row.role] - MOST_ROWS_OF_A_ROLE:,} more like these", "", ""))
    return kept
