"""Titled columns, of a table or of a graph's attributes, and the rule that none is passed over in silence.

A reader takes the columns that it knows. ``close`` notes the rest, and raises a doubt about each that may hold
what would otherwise be made up. ``Reading.invent`` refuses to go on while such a doubt stands.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

from workbench.errors import InputError
from workbench.formats.draft import Reading, listed
from workbench.formats.headers import LIKELY, NAMED, Heading, Vocabulary, without_unit, words_of
from workbench.formats.units import is_length, is_rate, is_time, is_unit, unit_size
from workbench.formats.values import Column, is_blank, is_number, number_in

SAMPLE = 200  # the cells that show what a column holds
_NEVER_EMPTY = "capacity", "demand", "group_p", "cost"  # any other empty column counts as absent
_SIGNS = {  # in a title
    "capacity": r"\bcap(?!ex|it|tion)|[ck]apa[cz]|bandw|\bbw\b|\bspeed|throughput|bit ?rate",
    "p": r"fail(?!over|ed)|\bprob(?!e|lem)|avail(?!able)|reliab|outage|\bmt[bt][fr]|(up|down) ?time|repair"
    r"|\b(p|fit|sla|nines|cuts?|breaks|faults?|incidents?|ppm|(hours|hrs|min|minutes) (down|out|lost))\b",
    "demand": r"demand|traffic|\btm\b",
    "metric": r"metric|\b(igp|ospf|isis)\b",
}
# Titles of numbers that are none of those: measures of another kind, and whatever else a table of links may hold.
MEASURE = re.compile(r"(?i)\b(len|dist(?!ri)|delay|latenc|rtt|cost|price|capex|opex|weight|km\b|ms\b)")
SERIAL = re.compile(r"(?i)^(#|unnamed.*)$|index\b|(\b|_)(id|key|no|nr|ref|seq|row)\W*$")
_OTHER = re.compile(
    r"\b(util|load|usage|year|date|colou?r|label|ecmp|betweenness|centrality|vlan|mtu|priority|latitude|longitude"
    r"|jitter|propagation|travel|packet|attenuation|amplifier|buffer|queue)"
    r"|\b(id|x|y|lat|lon|age|o?snr|ber|dbm?|power|fee|rent|eur|usd|gbp|miles)\b"
    r"|\b(hops?|hop count|area|asn|tier|region|zone|group|cluster|rank|customer)$"
)
_YEARS = range(1950, 2100)
_NAME = re.compile(r"[^\W\d][\w -]*\d[a-z]?")  # a cell such as "Tier 1" or "eu-west-1a"
_SPEED = re.compile(r"(\d+ ?x ?)?[\d.,]+ ?[MGT]\w*(/s)?|(OC|STM|OTU)-?\d+c?")  # in a cell


def signs(title: str) -> set[str]:
    """The roles that a title's words hint at."""
    text = " ".join(words_of(title)).lower()
    return {role for role, sign in _SIGNS.items() if re.search(sign, text)}


def _is_other(title: str) -> bool:
    """Whether a column's title is that of something such as a length, a price or a serial number."""
    words = words_of(title)
    measured = any(len(word) > 1 and (is_time(word) or is_length(word)) for word in words[1:])
    text = " ".join(words).lower()
    return measured or any(kind.search(text or title) for kind in (MEASURE, SERIAL, _OTHER))


def stated(text: str) -> set[str]:
    """The roles to which a remark may give a value, as "All links are 99.99% available" does."""
    found = set()
    for line in text.split("\n"):
        if ("p" in signs(line) or "available" in line) and re.search(r"\d ?%|\b0[.,]\d|\de-\d", line):
            found.add("p")
        if re.search(r"(?i)\b(all|each|every) (link|circuit)|capacit", line) and re.search(r"\d ?[MGT](b|E|\b)", line):
            found.add("capacity")
    return found


def rate_units(text: str) -> list[str]:
    """The units of rates that a text states. The "100 Gbps" of a name is none, and nor is a lone letter."""
    words = words_of(text)
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if is_rate(word)
        and (len(word) > 2 and word[-1] != "E" or before == "in" or f"({word})" in text or f"[{word}]" in text)
        and not re.fullmatch(r"(?!20[1-9]\d$)\d+", before)
    ]


def stated_unit(caption: str, name: str, role: str, reading: Reading) -> str:
    """The unit that text above a table gives a role, as in "Traffic in Gbps"."""
    units: dict[bool, dict[Any, str]] = defaultdict(dict)
    for clause in re.split(r"[\n,;]| and ", caption):
        if role in (about := signs(clause) & {"capacity", "demand"}) or not about:
            units[bool(about)] |= {unit_size(word): word for word in rate_units(clause)}
    found = list((units[True] or units[False]).values())
    if reading.unit or not found:
        return ""
    if len(found) > 1:
        raise InputError(f"{name} speaks of {listed(found)}; pass `unit`, or give the {role}'s unit in its header")
    reading.note("units", f"took {found[0]} from the heading of {name}")
    return found[0]


class Fields:
    """Columns by role. With ``sparse`` columns, as a graph's attributes are, each row may use another title."""

    def __init__(
        self,
        name: str,
        place: str,
        columns: list[Column],
        vocabulary: Vocabulary,
        reading: Reading,
        mark: Callable[[Sequence[Any]], str | None],
        caption: str = "",
        sparse: bool = False,
    ) -> None:
        self.name, self.place, self.vocabulary, self.reading = name, place, vocabulary, reading
        self.columns, self.mark, self.caption, self.sparse = columns, mark, caption, sparse
        self.unread = dict(enumerate(columns))
        self.headings = headings([column.title for column in columns], vocabulary, reading)
        for at, (role, rank) in list(self.headings.items()):
            cells = _sample(columns[at])
            fitting = _has_digits(cells) if rank >= LIKELY else cells or role in _NEVER_EMPTY
            if not (fitting or vocabulary.roles[role].text or not columns[at].cells):
                del self.headings[at]
        self.taken: dict[str, Column] = {}

    def __contains__(self, role: str) -> bool:
        return any(heading.role == role for heading in self.headings.values())

    def __getitem__(self, role: str) -> Column:
        """The surest column for a role."""
        if role not in self.taken:
            places, best = self.places(role), self.surest(role)
            columns = [self.take(at, role) for at in (places if self.sparse else best)]
            for first, second in zip(columns, columns[1 : len(best)], strict=False):
                if not self.sparse or any(None not in cells for cells in zip(first.cells, second.cells, strict=True)):
                    cure = f"pass `columns` as {{{role!r}: {first.title!r}}}, or name the other"
                    cure = "rename one, or give each table its own sheet" if first.title == second.title else cure
                    raise InputError(
                        f"{self.place}: both {first.title!r} and {second.title!r} could be the {role}; {cure}"
                    )
            if self.headings[best[0]].rank >= LIKELY and not self.vocabulary.roles[role].text:
                self.reading.note("columns", f"took {columns[0].title!r} in {self.name} for the {role}")
            self.taken[role] = columns[0] if len(columns) == 1 else _joined(columns)
        return self.taken[role]

    def get(self, role: str) -> Column | None:
        return self[role] if self.places(role) else None

    def every(self, role: str) -> list[Column]:
        """All the columns for a role, the surest first."""
        return [self.take(at, role) for at in self.places(role)]

    def sure(self, role: str) -> bool:
        """Whether a column has one of the role's proper names."""
        return role in self and self.headings[self.places(role)[0]].rank < LIKELY

    def named(self, role: str) -> bool:
        """Whether the argument ``columns`` chose the role's column."""
        return role in self and self.headings[self.places(role)[0]].rank == NAMED

    def skip(self, *roles: str) -> None:
        """Pass over what an argument replaces."""
        for at in chain(*map(self.places, roles)):
            self.unread.pop(at, None)

    def places(self, role: str) -> list[int]:
        places = [at for at, heading in self.headings.items() if heading.role == role]
        return sorted(places, key=lambda at: self.headings[at].rank)

    def surest(self, role: str) -> list[int]:
        places = self.places(role)
        return [at for at in places if self.headings[at].rank == self.headings[places[0]].rank]

    def amend(self, **changes: Any) -> None:
        self.columns = [replace(column, **changes) for column in self.columns]

    def take(self, at: int, role: str) -> Column:
        """A column in a role, with its decimal mark, and with its unit from wherever that is stated."""
        column, kind = self.columns[at], self.vocabulary.roles[role]
        self.unread.pop(at, None)
        if kind.text:
            return column
        unit = column.unit or without_unit(self.reading.retitled.get(column.title, column.title), kind.unit)[1]
        mark = self._shared_mark if self._shares_mark(at) else self.mark([*column.cells, *self._shared_cells])
        column = replace(column, unit=unit, mark=mark)
        if kind.unit and not unit and (units := self._units(at, role, kind.unit)):
            return replace(column, units=units)
        if kind.unit is is_rate and not unit:
            return replace(column, unit=stated_unit(self.caption, self.name, role.split("_")[-1], self.reading))
        return column

    def _shares_mark(self, at: int) -> bool:
        """A vague "cost" or "length" may be written in any way, so it says nothing of the other columns."""
        role = self.headings[at].role if at in self.headings else None
        return role is not None and not self.vocabulary.roles[role].text and not role.endswith(("metric", "length"))

    @cached_property
    def _shared_cells(self) -> list[Any]:
        return [cell for at in self.headings if self._shares_mark(at) for cell in self.columns[at].cells]

    @cached_property
    def _shared_mark(self) -> str | None:
        return self.mark(self._shared_cells)

    @cached_property
    def _unit_columns(self) -> dict[int, tuple[list[str], Heading | None]]:
        """For each that may be one: some of its cells, and the role that the title names."""
        found = {}
        for at, column in enumerate(self.columns):
            cells = list(map(str, _sample(column)))
            rest, titled = re.subn(r"(?i)units?\b|\buom\b", "", column.title)
            if cells and (titled or all(len(cell) > 3 and is_unit(cell) for cell in cells)):
                found[at] = cells, self.vocabulary.meaning(rest) if titled else None
        return found

    def _units(self, beside: int, role: str, fits: Callable[[str], bool]) -> list[str]:
        """The cells of the column that holds a role's units: the one whose title says so, or else the nearest."""
        found = [
            (not meant, at < beside, abs(at - beside), at)
            for at, (cells, meant) in self._unit_columns.items()
            if any(map(fits, cells)) and (not meant or role.endswith(meant.role))
        ]
        if not found:
            return []
        self.unread.pop(at := min(found)[-1], None)
        return ["" if is_blank(cell) else str(cell) for cell in self.columns[at].cells]

    def close(self, by_cells: bool = True, **doubts: str) -> None:
        """Note the unread columns. ``doubts`` says which role here each kind of sign puts in doubt."""
        if titles := [repr(column.title) for column in self.unread.values() if column.title]:
            self.reading.note("columns", f"ignored {listed(titles, 8 if len(titles) > 40 else 40)} in {self.name}")
        for role in stated(self.caption) & set(doubts.values()):
            self.reading.doubt(role, f"{self.place}: the text around the table", cure_by_argument(role))
        for column in self.unread.values():
            about_groups = re.search(r"(?i)srlg|group|duct|conduit", column.title)
            for sign, role in doubts.items():
                role = "group_p" if role == "p" and about_groups else role
                if _may_hold(column, sign, self.taken.get(role), by_cells and role in ("capacity", "p", "group_p")):
                    title = repr(column.title) if column.title else "a column without a title"
                    self.reading.doubt(role, f"{self.place}: {title}", _cure(role, column.title))


def cure_by_argument(role: str) -> str:
    table = "nodes" if role == "router_p" else "links"
    return f"make it a column of the {table}, or pass `{role}`, or `columns` as {{{role!r}: None}}"


def _cure(role: str, title: str) -> str:
    if role == "demand":
        return "pass `demands` as a table, or as 'gravity'"
    others = f" (or as {role[:-1]}availability, {role[:-1]}mtbf or {role[:-1]}mttr)" * role.endswith("p")
    return f"if it does, pass `columns` as {{{role!r}: {title!r}}}{others}, and otherwise as {{{role!r}: None}}"


def headings(titles: Sequence[Any], vocabulary: Vocabulary, reading: Reading) -> dict[int, Heading]:
    """The role of each column: as the argument ``columns`` says, or else as its title does."""
    found = vocabulary.headings(titles)
    for role, wanted in reading.columns.items():
        # The role "p" also serves for a router's or a group's, but None denies only the links'.
        alike = [role, f"router_{role}", f"group_{role}"] if wanted else [role]
        own = next((name for name in alike if name in vocabulary.roles), None)
        places = [at for at, title in enumerate(titles) for name in wanted if _is_called(title, name, reading)]
        if own and (places or not wanted):
            found = {at: heading for at, heading in found.items() if heading.role != own}
            found |= dict.fromkeys(places, Heading(own, NAMED))
            reading.used.update(("columns", role) for _ in places)
    return found


def _is_called(title: Any, name: str, reading: Reading) -> bool:
    """``name`` may add a unit that the title lacks."""
    title = str(title)
    ours = [word.lower() for word in words_of(title)]
    words, unit = without_unit(name, is_unit)
    if unit and words and ours == words:
        reading.retitled[title] = name
        return True
    return title == name or bool(ours) and ours == [word.lower() for word in words_of(name)]


def _joined(columns: list[Column]) -> Column:
    """In each row, the first cell that is there."""
    rows = range(len(columns[0].cells))
    chosen = [next((column for column in columns if column.cells[row] is not None), columns[0]) for row in rows]
    cells = [column.cells[row] for row, column in enumerate(chosen)]
    return replace(columns[0], cells=cells, unit="", units=[column.unit_of(row) for row, column in enumerate(chosen)])


def _sample(column: Column) -> list[Any]:
    return list(islice((cell for cell in column.cells if not is_blank(cell)), SAMPLE))


def _has_digits(cells: list[Any]) -> bool:
    return any(re.search(r"\d", str(cell)) for cell in cells)


def _may_hold(column: Column, sign: str, given: Column | None, by_cells: bool) -> bool:
    """Whether a column may hold what ``given`` lacks: by its title, or by its numbers if the title says nothing."""
    if column.title in ("LinkNote", "LinkLabel", "LinkType"):  # the Topology Zoo's free text
        return False
    if given:
        column = column.only([row for row, cell in enumerate(given.cells) if is_blank(cell)])
    cells, hinted = _sample(column), signs(column.title)
    rated = rate_units(column.title)
    if sign == "risk_groups":
        return bool(cells and not hinted and re.search("(?i)srlg|risk.?group", column.title))
    if hinted or not by_cells or given:
        valued = [cell for cell in cells if sign == "capacity" or not _NAME.fullmatch(str(cell))]
        return _has_digits(valued) and sign in hinted and not (sign == "p" and rated)
    speeds = 2 * sum(bool(_SPEED.fullmatch(str(cell))) for cell in cells) > len(cells)
    if sign == "capacity" and (speeds or _has_digits(cells) and (rated or re.search(r"\d ?G", column.title))):
        return not re.search(r"(?i)(?<!max )(?<!maximum )load|util|usage|cost|price", column.title)
    numbers = [number_in(cell) for cell in cells if is_number(cell)]
    if 2 * len(numbers) <= len(cells):
        return False
    values, units = zip(*numbers, strict=True)
    numbering = list(values) == [values[0] + step for step in range(len(values))] and values[0] in (0, 1)
    years = all(value in _YEARS for value in values) and any(value % 50 for value in values)
    if _is_other(column.title) or numbering or years or set(values) <= {0, 1}:
        return False
    per_cent = "%" in units or "%" in column.title
    shares = per_cent or max(values) <= 1 or 90 <= min(values) <= max(values) <= 100 and any(v % 1 for v in values)
    return (
        not per_cent and all(not unit or is_rate(unit) for unit in units)
        if sign == "capacity"
        else shares and not rated
    )


def of_columns(name: str, columns: list[Column], vocabulary: Vocabulary, reading: Reading) -> Fields:
    """The fields of a format that has no header row, such as a graph's attributes."""

    def mark(cells: Sequence[Any]) -> str | None:
        return reading.decimal or (None if any("," in cell for cell in cells if isinstance(cell, str)) else ".")

    return Fields(name, name, columns, vocabulary, reading, mark, sparse=True)
