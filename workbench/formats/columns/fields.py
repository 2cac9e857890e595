"""Titled columns, of a table or of a graph's attributes, and the two rules that keep them from being misread.

A reader takes the columns of the roles that it knows. Taking one asks if it has a *rival*: another column that could
play the same role. ``close`` then puts in doubt each role that an unread column may hold, and has the results name
the unread columns that hold data.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from workbench.errors import InputError
from workbench.formats.cells.column import SAMPLE, Column
from workbench.formats.cells.numbers import is_blank, rough_number
from workbench.formats.cells.units import is_rate, is_unit, unit_name
from workbench.formats.columns import unread
from workbench.formats.columns.signs import stated, stated_unit
from workbench.formats.columns.titles import Heading, Rank, Vocabulary, without_unit
from workbench.formats.reading import Reading, first_few

MOST_TITLES = 40  # that a note or a result lists for one table
_NEVER_EMPTY = "capacity", "demand", "group_p", "cost"  # any other empty column counts as absent
_ABOUT_GROUPS = re.compile(r"(?i)srlg|group|duct|conduit")

MarkFinder = Callable[[Sequence[Any]], str | None]  # gives the decimal mark that goes with some cells


class _UnitColumn(NamedTuple):
    """A column that may hold the units of another."""

    sample: list[str]
    serves: Heading | None  # the role that its title names, as "MTBF unit" does


class Fields:
    """Columns by role.

    A column is known by its place ``at`` among ``columns``. ``name`` is the table's, ``place`` is where its titles
    stand, and ``caption`` is the text around it. If the columns are ``sparse``, as a graph's attributes are, each row
    may use another title for the same role.
    """

    def __init__(
        self,
        name: str,
        place: str,
        columns: list[Column],
        vocabulary: Vocabulary,
        reading: Reading,
        find_mark: MarkFinder,
        caption: str = "",
        sparse: bool = False,
    ) -> None:
        self.name = name
        self.place = place
        self.columns = columns
        self.vocabulary = vocabulary
        self.reading = reading
        self.find_mark = find_mark
        self.caption = caption
        self.sparse = sparse
        by_title = vocabulary.headings([column.title for column in columns], reading)
        self.headings = {at: heading for at, heading in by_title.items() if self._fits(columns[at], heading)}
        self.taken: dict[str, Column] = {}  # by role
        self.read: set[int] = set()  # the places of the columns that were taken or skipped

    def _fits(self, column: Column, heading: Heading) -> bool:
        """Whether a column's cells bear out its title."""
        if self.vocabulary.roles[heading.role].text or not column.cells:
            return True
        if heading.rank >= Rank.LIKELY:
            return unread.has_digits(column.sample())
        return bool(column.sample()) or heading.role in _NEVER_EMPTY

    # Looking.

    def __contains__(self, role: str) -> bool:
        return bool(self.places(role))

    def places(self, role: str) -> list[int]:
        """Of the columns that are headed as a role, the surest first."""
        places = [at for at, heading in self.headings.items() if heading.role == role]
        return sorted(places, key=lambda at: self.headings[at].rank)

    def surest(self, role: str) -> list[int]:
        """Those of the ``places`` that are as sure as the first."""
        places = self.places(role)
        return [at for at in places if self.headings[at].rank == self.headings[places[0]].rank]

    def is_sure(self, role: str) -> bool:
        """Whether a column has one of the role's proper names, and no other word."""
        return any(self.headings[at].rank < Rank.LIKELY for at in self.places(role))

    def is_vague(self, role: str) -> bool:
        """Whether the surest column for a role has only a vague name."""
        return any(self.headings[at].is_vague for at in self.surest(role))

    def is_named(self, role: str) -> bool:
        """Whether the argument ``columns`` chose the role's column."""
        return any(self.headings[at].rank == Rank.NAMED for at in self.places(role))

    @property
    def unread(self) -> dict[int, Column]:
        """The columns that have not been taken or skipped, by place."""
        return {at: column for at, column in enumerate(self.columns) if at not in self.read}

    def without_role(self, apart_from: str = "") -> list[Column]:
        """The unread columns whose titles name no role, or only this one."""
        found = self.unread.items()
        return [column for at, column in found if at not in self.headings or self.headings[at].role == apart_from]

    # Taking.

    def __getitem__(self, role: str) -> Column:
        """The one column for a role."""
        if role not in self.taken:
            self.taken[role] = self._choose(role)
        return self.taken[role]

    def get(self, role: str) -> Column | None:
        """The one column for a role, if there is any."""
        return self[role] if self.places(role) else None

    def every(self, role: str) -> list[Column]:
        """All the columns for a role, the surest first."""
        return [self.take(at, role) for at in self.places(role)]

    def skip(self, *roles: str) -> None:
        """Pass over what an argument replaces."""
        for role in roles:
            self.read.update(self.places(role))

    def put_back(self, *roles: str) -> None:
        """Count the columns of these roles as unread after all."""
        for role in roles:
            self.read.difference_update(self.places(role))
            self.taken.pop(role, None)
        self.reading.roles_read = [row for row in self.reading.roles_read if row.role not in roles]

    def amend(self, **changes: Any) -> None:
        """Change a field of every column."""
        self.columns = [replace(column, **changes) for column in self.columns]

    def keep(self, rows: Sequence[int]) -> None:
        """Drop all other rows, before the columns that matter are taken."""
        self.columns = [column.only(rows) for column in self.columns]

    def take(self, at: int, role: str) -> Column:
        """A column in a role, which ``Network.reading`` will show."""
        column = self.set_aside(at, role)
        self.record(column, role)
        return column

    def set_aside(self, at: int, role: str) -> Column:
        """A column for a role, with its decimal mark, and with its unit from wherever that is stated."""
        self.read.add(at)
        return self.columns[at] if self.vocabulary.roles[role].text else self._with_unit(at, role)

    def record(self, column: Column, role: str) -> None:
        """Say that a column which was set aside has played its role."""
        unit = column.unit or first_few(filter(None, column.units[:SAMPLE]))
        if not unit and self.reading.unit and self.vocabulary.roles[role].unit is is_rate:
            unit = unit_name(self.reading.unit)
        self.reading.record(role, self.name, column.title, unit, column.cells)

    def _choose(self, role: str) -> Column:
        first, *others = self.places(role)
        chosen = self.take(first, role)
        for at in others:
            if self.headings[at].rank == self.headings[first].rank and self._overlap(chosen, self.columns[at]):
                raise InputError(self.both_could_be(role, chosen, self.columns[at]))
            if self._is_rival(at, chosen, role):
                self.ask(role, self.both_could_be(role, chosen, self.columns[at]))
        if self.headings[first].rank >= Rank.LIKELY and not self.vocabulary.roles[role].text:
            self.reading.note("columns", f"took {chosen.title!r} in {self.name} for the {role}")
        if self.sparse and others:
            return _joined([chosen, *(self.take(at, role) for at in others)])
        return chosen

    def _overlap(self, column: Column, other: Column) -> bool:
        """Whether some row has both."""
        return not self.sparse or any(None not in cells for cells in zip(column.cells, other.cells, strict=True))

    def _is_rival(self, at: int, chosen: Column, role: str) -> bool:
        """Whether a column with a less sure title could still be meant in place of the chosen one."""
        column = self.columns[at]
        if self.vocabulary.roles[role].text or (self.headings[at].is_vague and not self.is_vague(role)):
            return False
        if role == "capacity" and self.is_sure(role) and self.headings[at].rank == Rank.LIKELY:
            # Beside a plain "Capacity", that of one port, or a larger one such as "Design capacity", is no surprise.
            pairs = zip(column.cells, chosen.cells, strict=True)
            is_smaller = any(rough_number(theirs).value < rough_number(ours).value for theirs, ours in pairs)
            if not is_smaller or re.search("(?i)port|interface", column.title):
                return False
        return not unread.repeats(column, chosen)

    def ask_about_rivals(self, role: str, may_be: Callable[[Column], object]) -> None:
        """Ask about any column without a role that ``may_be`` this one too, unless the user has chosen."""
        if self.is_named(role):
            return
        chosen = self[role]
        for column in self.without_role(apart_from=role):
            if may_be(column) and not unread.repeats(column, chosen):
                self.ask(role, self.both_could_be(role, chosen, column))

    def both_could_be(self, role: str, first: Column, second: Column) -> str:
        """The question about two columns."""
        cure = f"pass `columns` as {{{role!r}: {first.title!r}}}, or name the other"
        if first.title == second.title:
            cure = "rename one, or give each table its own sheet"
        return f"{self.place}: both {first.title!r} and {second.title!r} could be the {role}; {cure}"

    def ask(self, role: str, question: str) -> None:
        """Stop with a question about a role. Only ECMP needs metrics, so theirs waits until the routing is known."""
        if not role.endswith("metric"):
            raise InputError(question)
        self.reading.doubts.setdefault("metric", question)

    # Units and decimal marks.

    def _with_unit(self, at: int, role: str) -> Column:
        """The unit comes from the row under the title, the title, another column or the caption, in that order."""
        column = self.columns[at]
        fits = self.vocabulary.roles[role].unit
        _, in_title = without_unit(self.reading.retitled.get(column.title, column.title), fits)
        mark = self._shared_mark if self._shares_mark(at) else self.find_mark([*column.cells, *self._shared_cells])
        column = replace(column, unit=column.unit or in_title, mark=mark)
        if column.unit or fits is None:
            return column
        units = self._units_beside(at, role, fits)
        if units:
            return replace(column, units=units)
        if fits is is_rate:
            unit = stated_unit(self.caption, self.name, role.removeprefix("reverse_"), self.reading)
            return replace(column, unit=unit)
        return column

    def _shares_mark(self, at: int) -> bool:
        """A vague "cost" or "length" may be written in any way, so it says nothing of the other columns."""
        if at not in self.headings:
            return False
        role = self.headings[at].role
        return not self.vocabulary.roles[role].text and not role.endswith(("metric", "length"))

    @cached_property
    def _shared_cells(self) -> list[Any]:
        return [cell for at in self.headings if self._shares_mark(at) for cell in self.columns[at].cells]

    @cached_property
    def _shared_mark(self) -> str | None:
        return self.find_mark(self._shared_cells)

    @cached_property
    def _unit_columns(self) -> dict[int, _UnitColumn]:
        found = {}
        for at, column in enumerate(self.columns):
            cells = list(map(str, column.sample()))
            rest_of_title, is_titled_unit = re.subn(r"(?i)units?\b|\buom\b", "", column.title)
            if cells and is_titled_unit:
                found[at] = _UnitColumn(cells, self.vocabulary.meaning(rest_of_title))
            elif cells and all(len(cell) > 3 and is_unit(cell) for cell in cells):
                found[at] = _UnitColumn(cells, None)
        return found

    def _units_beside(self, beside: int, role: str, fits: Callable[[str], bool]) -> list[str]:
        """The cells of the column that holds a role's units: the one whose title says so, or else the nearest."""
        found = {}
        for at, (cells, serves) in self._unit_columns.items():
            if any(map(fits, cells)) and (serves is None or role.endswith(serves.role)):
                found[at] = serves
        if not found:
            return []
        at = min(found, key=lambda at: (found[at] is None, at < beside, abs(at - beside)))
        self.read.add(at)
        return ["" if is_blank(cell) else str(cell) for cell in self.columns[at].cells]

    # What is left.

    def close(self, *roles: str) -> None:
        """Apply both rules to the unread columns. ``roles`` are those that this kind of table could have held."""
        self.doubt(*roles)
        titles = [column.title for column in self.unread.values() if unread.holds_data(column)]
        if titles:
            shown = first_few((repr(title) if title else "without a title" for title in titles), MOST_TITLES)
            self.reading.leave_unread(f"the {'column' if len(titles) == 1 else 'columns'} {shown} of {self.name}")

    def doubt(self, *roles: str, by_cells: bool = True) -> None:
        """Note the unread columns, and put in doubt those of the ``roles`` that one of them may hold."""
        columns = self.unread.values()
        titles = [repr(column.title) for column in columns if column.title]
        if titles:
            shown = first_few(titles, MOST_TITLES if len(titles) <= MOST_TITLES else 8)
            self.reading.note("columns", f"ignored {shown} in {self.name}")
        for role in stated(self.caption) & set(roles):
            self.reading.doubt(role, f"{self.place}: the text around the table", cure_by_argument(role))
        for column in columns:
            for role in roles:
                if role == "p" and _ABOUT_GROUPS.search(column.title):
                    role = "group_p"
                if self._may_hold(column, role, by_cells):
                    title = repr(column.title) if column.title else "a column without a title"
                    self.reading.doubt(role, f"{self.place}: {title}", _cure(role, column.title))

    def _may_hold(self, column: Column, role: str, by_cells: bool) -> bool:
        if role in self.taken:  # then it can only hold what that column lacks
            gaps = [row for row, cell in enumerate(self.taken[role].cells) if is_blank(cell)]
            return unread.is_titled_like(column.only(gaps), role)
        if self.sparse and role in ("metric", "router_p"):  # a graph's other attributes are mostly some analysis's
            by_cells = False
        return unread.is_titled_like(column, role) or (by_cells and unread.looks_like(column, role))


def of_attributes(name: str, columns: list[Column], vocabulary: Vocabulary, reading: Reading) -> Fields:
    """The fields of a format that has no header row, such as a graph's attributes."""

    def find_mark(cells: Sequence[Any]) -> str | None:
        if reading.decimal:
            return reading.decimal
        return None if any("," in cell for cell in cells if isinstance(cell, str)) else "."

    return Fields(name, name, columns, vocabulary, reading, find_mark, sparse=True)


def cure_by_argument(role: str) -> str:
    """How to give a role's values if they are not in a column."""
    table = "nodes" if role == "router_p" else "links"
    return f"make it a column of the {table}, or pass `{role}`, or `columns` as {{{role!r}: None}}"


def _cure(role: str, title: str) -> str:
    if role == "demand":
        return "pass `demands` as a table, or as 'gravity'"
    others = ""
    if role.endswith("p"):
        prefix = role.removesuffix("p")
        others = f" (or as {prefix}availability, {prefix}mtbf or {prefix}mttr)"
    return f"if it does, pass `columns` as {{{role!r}: {title!r}}}{others}, and otherwise as {{{role!r}: None}}"


def _joined(columns: list[Column]) -> Column:
    """In each row, the first cell that is there."""
    cells = []
    units = []
    for row in range(len(columns[0].cells)):
        column = next((column for column in columns if column.cells[row] is not None), columns[0])
        cells.append(column.cells[row])
        units.append(column.unit_of(row))
    return replace(columns[0], cells=cells, unit="", units=units)
