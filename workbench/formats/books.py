"""Several tables in one place: a workbook's sheets, a folder's files, or the sections of a file. Which is which?"""

import re
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

from workbench.errors import InputError, suggestion
from workbench.formats import pyntm
from workbench.formats.draft import MAX_CELLS, Reading, listed
from workbench.formats.failures import FAILURE_ROLES
from workbench.formats.fields import MEASURE, SAMPLE, cure_by_argument, headings, rate_units, signs, stated
from workbench.formats.files import File, open_file
from workbench.formats.headers import DEMANDS, GROUPS, LINKS, NODES, OPTIONS, Vocabulary, by_role, words_of
from workbench.formats.tables import TITLE_ROWS, Table, text_table
from workbench.formats.units import unit_size
from workbench.formats.values import is_number
from workbench.formats.workbook import sheet_tables

# For each role: titles that settle it, and words that suggest it. "Link upgrades" are options, so links come last.
ROLES = {
    "options": ("options", "options? upgrades? candidates? offers? quotes? proposals? proposed"),
    "risk_groups": ("riskgroups srlgs srlg", "srlgs? shared groups? ducts? conduits?"),
    "demands": ("demands demand traffic", "demands? traffic tms? flows? forecasts?"),
    "nodes": ("nodes", "nodes? sites? routers? pops? devices? locations?"),
    "links": ("links edges topology", "links? edges? topology circuits? interfaces? trunks? spans?"),
}
_VOCABULARIES = {"demands": DEMANDS, "risk_groups": GROUPS, "nodes": NODES}
_REPLACED_BY = {"demands": "demand", "risk_groups": "risk_groups"}  # in ``Reading.overridden``
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".tab")
_SMALL_FILE = 5_000_000  # bytes up to which a folder's file is looked into although its name says nothing


def settled_role(title: str) -> str | None:
    word = "".join(filter(str.isalnum, title.lower()))
    return next((role for role, (titles, _) in ROLES.items() if word in titles.split()), None)


def suggested_roles(title: str) -> list[str]:
    text = " ".join(words_of(title)).lower()
    return [role for role, (_, words) in ROLES.items() if re.search(rf"\b({words.replace(' ', '|')})(\b|\d)", text)]


class Book:
    """Tables by title. Those that no reader takes are noted, and put in doubt whatever they may hold."""

    def __init__(self, name: str, tables: dict[str, Table], reading: Reading, is_folder: bool = False) -> None:
        self.name, self.tables, self.reading, self.is_folder = name, tables, reading, is_folder
        self.several = is_folder or len(tables) > 1
        self.unread = dict(tables)

    @cached_property
    def roles(self) -> dict[str, str | None]:
        if not self.several:
            return dict.fromkeys(self.tables)
        roles = {title: settled_role(title) or self._role(title, table) for title, table in self.tables.items()}
        # A cost may be a metric, so it makes a table one of options only if another is more surely that of links.
        doubts = {title: self._doubtfulness(title, "links") for title, role in roles.items() if role == "links"}
        priced = [title for title, doubt in doubts.items() if doubt[-1] and doubt > min(doubts.values())]
        return roles | dict.fromkeys(priced, "options")

    def _role(self, title: str, table: Table) -> str | None:
        """The role that both the title and the columns allow. Without a word in the title, the columns decide."""

        def has(vocabulary: Vocabulary, *roles: str) -> dict[str, int]:
            row = table.find_header(vocabulary, self.reading, *roles)
            return {} if row is None else by_role(headings(table.rows[row], vocabulary, self.reading))

        links, demands = has(LINKS, "source", "target"), has(DEMANDS, "source", "target", "demand")
        suggested, heading = suggested_roles(title), table.heading()
        has_capacity = "capacity" in links and links["capacity"] != demands.get("demand")  # "bandwidth" may be either
        if {"links", "demands"} <= set(suggested) and not has_capacity:  # the links' loads, as likely as not
            return None
        grid = table.is_grid()
        called_traffic = "demand" in signs(heading) or not signs(heading) and rate_units(heading)
        grouped = any(has(GROUPS, "group", other) for other in ("source", "link", "group_p", "group_mtbf"))
        of_nodes = has(NODES, "longitude", "latitude") or any(has(NODES, "node", f"router_{r}") for r in FAILURE_ROLES)
        allowed = {
            "options": has(OPTIONS, "source", "target", "cost"),
            "risk_groups": grouped and not has_capacity,
            "demands": (links or grid or table.is_bare(2)) and not has_capacity,
            "nodes": not links and not grid,
            "links": links and (not demands or "capacity" in links),
        }
        shown = {
            "risk_groups": not links and has(GROUPS, "group", "link", "group_p"),
            "demands": demands and "capacity" not in links or grid and called_traffic,
            "nodes": of_nodes,
            "links": not {"demands", "options"} & set(suggested),
        }
        return next((role for role in suggested + [role for role in shown if shown[role]] if allowed[role]), None)

    def chosen(self, role: str) -> list[str] | None:
        """The titles that the argument ``sheets`` gives a role, if it speaks of this book."""
        wanted = self.reading.sheets.get(role)
        known = {name.strip().casefold(): title for title in self.tables for name in (title, Path(title).stem)}
        titles = [name if name in self.tables else known.get(name.strip().casefold()) for name in wanted or ()]
        if wanted and not any(titles) and not self.several:
            return None
        for name, title in zip(wanted or (), titles, strict=True):
            if title is None:
                hint = suggestion(name, self.tables) or f"; it has {listed(self.tables, 12)}"
                raise InputError(f"{self.name} has no sheet or table {name!r}{hint}")
            self.reading.used.add(("sheets", role))
        return None if wanted is None else list(filter(None, titles))

    def candidates(self, role: str) -> list[str]:
        """The titles that may have a role, the surest first."""
        if (chosen := self.chosen(role)) is not None:
            return chosen
        claimed = {name.strip().casefold() for name in chain(*self.reading.sheets.values())}
        titles = [title for title in self.unread if self.roles[title] == role and title.casefold() not in claimed]
        return sorted(titles, key=lambda title: self._doubtfulness(title, role))

    def _doubtfulness(self, title: str, role: str) -> tuple[bool, ...]:
        table, unsettled, unsuggested = (
            self.tables[title],
            settled_role(title) != role,
            role not in suggested_roles(title),
        )
        if role != "links":
            return unsettled, unsuggested
        priced = not self._lacks(table, OPTIONS, "cost")
        return unsettled, self._lacks(table, LINKS, "capacity"), unsuggested, priced

    def _lacks(self, table: Table, vocabulary: Vocabulary, role: str) -> bool:
        return table.find_header(vocabulary, self.reading, "source", "target", role) is None

    def best(self, role: str) -> list[str]:
        """The candidates that are as sure as the first."""
        titles = self.candidates(role)
        if role in self.reading.sheets:
            return titles
        return [title for title in titles if self._doubtfulness(title, role) == self._doubtfulness(titles[0], role)]

    def or_spare(self, role: str) -> list[str]:
        """For a role that must be filled, a table that has no other will do."""
        titles = self.best(role) or (self._spare() if self.several else list(self.tables))
        if not titles:
            raise InputError(f"{self.name}: none of {listed(self.tables, 12)} holds the {role}; name one in `sheets`")
        return titles if self.best(role) else titles[:1]

    def take(self, role: str) -> Table:
        """The one table for a role."""
        first, *others = self.or_spare(role)
        for other in others:
            cure = f"pass `sheets` as {{{role!r}: {first!r}}}, or name the other"
            raise InputError(f"{self.name}: both {first!r} and {other!r} could hold the {role}; {cure}")
        return self.read(first, role)

    def _spare(self) -> list[str]:
        spare = [title for title in self.unread if self.roles[title] is None]
        return sorted(spare, key=lambda title: not any(map(is_number, self.tables[title].rows[-1])))

    def read(self, title: str, role: str) -> Table:
        if self.is_folder and role != "nodes" or self.several and settled_role(title) != role:
            self.reading.note("files", f"took the {role.replace('_', ' ')} from {self.tables[title].name}")
        self.unread.pop(title, None)
        return self.tables[title]

    def unclear(self) -> list[str]:
        """The tables that have the shape of traffic, although nothing says that they are."""
        titles = [title for title in self.unread if self.roles[title] in (None, "links") and self.several]
        return [title for title in titles if self._may_be_traffic(self.tables[title])]

    def _may_be_traffic(self, table: Table) -> bool:
        header = table.find_header(LINKS, self.reading, "source", "target")
        if header is None:
            heading = " ".join(words_of(table.heading()))
            return (table.is_grid() or table.is_bare(3)) and not signs(heading) and not MEASURE.search(heading)
        known = headings(table.rows[header], LINKS, self.reading)
        cells = zip(table.rows[header], table.rows[min(header + 1, len(table.rows) - 1)], strict=False)
        titles = [str(title) for at, (title, cell) in enumerate(cells) if at not in known and is_number(cell)]
        if "capacity" in by_role(known):  # "bandwidth" may be either
            return not self._lacks(table, DEMANDS, "demand") and not suggested_roles(table.caption)
        return any(not signs(title) and not MEASURE.search(title) for title in titles)

    def close(self) -> None:
        """Note the tables that were not read, apart from those that an argument replaces."""
        titles = [
            title for title in self.unread if _REPLACED_BY.get(self.roles[title] or "") not in self.reading.overridden
        ]
        if titles:
            self.reading.note("files", f"did not read {listed(map(repr, titles), 12)} of {self.name}")
        for title in titles:
            if self.roles[title] in (None, "links", "nodes") and self.roles[title] not in self.reading.sheets:
                self._doubt(title)
        self.reading.settle("risk_groups")

    def _doubt(self, title: str) -> None:
        table, role, reading = self.tables[title], self.roles[title], self.reading
        hints, text = _hints(table), table.text(range(len(table.rows)))
        if "p" in hints and (role == "nodes" or re.search("(?i)(router|node) (avail|unavail|fail|mt)", text)):
            cure = f"pass `sheets` as {{'nodes': {title!r}}} if it lists them; or {cure_by_argument('router_p')}"
            reading.doubt("router_p", table.name, cure)
        if role == "nodes":
            return
        if role is None and not table.is_grid():
            reading.mentioned |= {unit_size(unit): table.name for unit in rate_units(text)}
        if "demand" in hints or self.several and self._may_be_traffic(table):
            cure = f"pass `sheets` as {{'demands': {title!r}}} if it does, or `demands` as 'gravity'"
            reading.doubt("demand", table.name, cure)
        for hint in hints & {"capacity", "p", "metric"}:
            reading.doubt(hint, table.name, cure_by_argument(hint))
        if "p" in hints:
            cure = f"pass `sheets` as {{'risk_groups': {title!r}}} if it does, or pass `risk_groups`, perhaps as 'none'"
            reading.doubt("group_p", table.name, cure)
            if "risk_groups" in set(suggested_roles(title)) - {*self.roles.values(), *reading.sheets}:
                reading.doubt("risk_groups", table.name, cure)


def _hints(table: Table) -> set[str]:
    """The roles that a table's short labels hint at, if it has numbers at all, and those that its sentences state."""
    cells = [cell for row in table.rows[:TITLE_ROWS] for cell in row[:SAMPLE]]
    labels = [cell for cell in [table.caption, *cells] if isinstance(cell, str) and len(cell.split()) <= 5]
    labelled = set(chain(*map(signs, labels))) if any(map(is_number, cells)) else set()
    return labelled | stated("\n".join(map(str, cells)))


def of_file(file: File, vocabulary: Vocabulary, reading: Reading, max_rows: int = MAX_CELLS) -> Book:
    if file.format not in ("table", "xlsx"):
        raise InputError(f"{file.name} is not a table")
    stem = Path(file.name).stem
    whole = sheet_tables(file, reading) if file.format == "xlsx" else {stem: text_table(file, vocabulary, max_rows)}
    tables: dict[str, Table] = {}
    for sheet, table in whole.items():
        parts = list(_sections(table, reading))
        for number, (title, part) in enumerate(parts, 1):
            title = sheet if len(parts) == 1 else title or f"table {number}"
            tables[f"{title} ({sheet}, {number})" if title in tables else title] = part
    return Book(file.name, pyntm.tables(tables, reading), reading)


def _sections(table: Table, reading: Reading) -> Iterator[tuple[str, Table]]:
    """Split a table where, after an empty line or a title, the header of another one follows."""
    rows, lines = table.rows, table.lines
    is_title = [len(cells) - cells.count("") == 1 for cells in rows]
    starts, header = [(0, "")], None
    for row in range(len(rows)):
        first = row
        if is_title[row] or not (
            header is None and row < TITLE_ROWS or is_title[row - 1] or lines[row] > lines[row - 1] + 1
        ):
            continue
        while first and is_title[first - 1] and (first == row or lines[first] == lines[first - 1] + 1):
            first -= 1
        above = [str(next(cell for cell in cells if cell != "")) for cells in rows[first:row]]
        title = next((text for text in reversed(above) if suggested_roles(text)), "".join(above[:1]))
        repeated = rows[row] == header and title[:1] in ("", "#") and not table.is_grid(row)  # files joined end to end
        if not repeated and _is_header(table, row, title, reading):
            starts = [(0, title)] if header is None else [*starts, (first, title)]
            header = rows[row]
    for (start, title), (end, _) in pairwise([*starts, (len(rows), "")]):
        name = f"{table.name}, table {title}" if title and len(starts) > 1 else table.name
        yield title.strip("#[]<>=-: "), replace(table, name=name, rows=rows[start:end], lines=lines[start:end])


def _is_header(table: Table, row: int, title: str, reading: Reading) -> bool:
    cells = table.rows[row]
    if table.is_grid(row):
        return True
    if any(map(is_number, cells)):
        return False
    kinds = (LINKS, "source", "target"), (NODES, "longitude", "latitude"), (NODES, "router_p"), (GROUPS, "group_p")
    return title.endswith("_TABLE") or any(table.is_header(row, kind[0], reading, kind[1:]) for kind in kinds)


def files_in(folder: Path, like: str = ".csv") -> dict[str, Path]:
    """A folder's tables by name. Of one table in several formats, it is the one with the suffix ``like``."""
    try:
        paths = [path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES and path.name[0] not in ".~"]
    except OSError:
        return {}
    paths.sort(
        key=lambda path: (path.suffix.lower() != like.lower(), _SUFFIXES.index(path.suffix.lower())), reverse=True
    )
    return dict(sorted({path.stem: path for path in paths}.items(), key=lambda entry: natural_order(entry[0])))


def natural_order(name: str) -> list[str]:
    """A key that puts day2 before day10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def beside(links: Path, whole_folder: bool, own: Container[str], reading: Reading) -> dict[str, Table]:
    """The tables that lie beside a file of links: all of a folder's, or else those that are named after a role."""
    tables, chosen = {}, {name.casefold() for name in chain(*reading.sheets.values())}
    for title, path in files_in(links.parent, links.suffix).items():
        settled = settled_role(title)
        role = settled or next(iter(suggested_roles(title)), "")
        if title == links.stem or title in own or _REPLACED_BY.get(role) in reading.overridden:
            continue
        if role == "nodes" and path.suffix.lower() == ".txt":  # TEAVAR's has names that nothing uses
            continue
        needed = (
            settled in _REPLACED_BY
            or settled == "nodes"
            or role == "demands"
            or {title.casefold(), path.name.casefold()} & chosen
        )
        if whole_folder and role == "risk_groups" and not needed:  # often a study's what-if
            reading.note("files", f"did not read {path.name}; pass it as `risk_groups` if it applies")
        elif needed or role == "nodes" or whole_folder and path.is_file() and path.stat().st_size < _SMALL_FILE:
            with suppress(*[] if needed else [InputError]):
                book = of_file(open_file(path, reading), _VOCABULARIES.get(role, LINKS), reading)
                for part, table in book.tables.items():
                    tables[title if len(book.tables) == 1 else f"{title}, {part}"] = table
    with suppress(OSError):
        for path in links.parent.iterdir():
            if "demands" in suggested_roles(path.stem) and (
                path.is_dir() or path.suffix.lower() in (".json", ".xml", ".xls", ".npy")
            ):
                reading.doubt("demand", str(path), "pass it as `demands`, or pass 'gravity'")
    return tables
