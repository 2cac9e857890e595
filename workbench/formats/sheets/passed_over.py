"""What a sheet that no reader took may hold."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain
from typing import Any

from workbench.errors import InputError
from workbench.formats.cells.column import SAMPLE, Column
from workbench.formats.cells.numbers import is_number, rough_number
from workbench.formats.cells.units import unit_size
from workbench.formats.columns import unread
from workbench.formats.columns.fields import cure_by_argument
from workbench.formats.columns.signs import is_money, rate_units, signs, stated
from workbench.formats.columns.vocabulary import LINKS, ROUTER_FAILURE_ROLES
from workbench.formats.reading import Reading
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.contents import may_be_traffic, suggested_roles
from workbench.formats.sheets.sheet import TITLE_ROWS, Sheet
from workbench.networks.cells import text_of

_LONGEST_LABEL = 5  # words; longer text is a sentence
_OF_ROUTERS = re.compile("(?i)(router|node) (avail|unavail|fail|mt)")


def holds_data(sheet: Sheet) -> bool:
    """Whether a sheet has quantities, or yes and no. The year on a cover page is neither."""
    cells = [cell for cell in _top_cells(sheet) if cell != "-"]
    if any(unread.is_datum(cell) and rough_number(cell).value not in unread.YEARS for cell in cells):
        return True
    return bool(stated("\n".join(map(str, cells))))


def may_hold_weights(sheet: Sheet, labels: Collection[str]) -> bool:
    """Whether a sheet gives a number for most of the matrices with these labels."""
    wanted = {label.casefold() for label in labels if not is_number(label)}
    rows = [cells for cells in sheet.rows if any(map(is_number, cells))]
    found = {text_of(cell).casefold() for cells in rows for cell in cells} & wanted
    return 2 * len(found) > len(labels)


def _top_cells(sheet: Sheet) -> list[Any]:
    return [cell for row in sheet.rows[:TITLE_ROWS] for cell in row[:SAMPLE]]


@dataclass
class Leftover:
    """An unread sheet, with the role that it seems to have."""

    title: str
    sheet: Sheet
    role: str | None
    reading: Reading

    def doubt(self, nodes: Collection[str], has_groups: bool) -> None:
        """Put in doubt each role that it may hold. ``has_groups`` says whether another sheet has the risk groups."""
        if self.role == "options" and "options" not in suggested_roles(self.title):
            self._doubt_costs_that_may_be_metrics()
        if self.role not in (None, "links", "nodes"):
            return
        hints = self._hints()
        self._doubt_routers(hints, nodes)
        if self.role == "nodes":
            return
        self._doubt_traffic(hints)
        self._doubt_links(hints)
        if "p" in hints:
            cure = f"pass `sheets` as {{'risk_groups': {self.title!r}}} if it does"
            cure += ", or pass `risk_groups`, perhaps as 'none'"
            self._doubt("group_p", cure)
            if "risk_groups" in suggested_roles(self.title) and not has_groups:
                self._doubt("risk_groups", cure)

    def _doubt(self, role: str, cure: str) -> None:
        self.reading.doubt(role, self.sheet.name, cure)

    @property
    def _text(self) -> str:
        return self.sheet.text(range(len(self.sheet.rows)))

    def _hints(self) -> set[str]:
        """The roles that its sentences state, and those that its short labels hint at if it has numbers at all."""
        cells = _top_cells(self.sheet)
        hints = stated("\n".join(map(str, cells)))
        if any(map(is_number, cells)):
            texts = [cell for cell in [self.sheet.caption, *cells] if isinstance(cell, str)]
            labels = [text for text in texts if len(text.split()) <= _LONGEST_LABEL]
            hints.update(chain(*map(signs, labels)))
        return hints

    def _doubt_routers(self, hints: set[str], nodes: Collection[str]) -> None:
        columns = self._columns_about(nodes)
        name_it = f"pass `sheets` as {{'nodes': {self.title!r}}} if it lists them"
        says_so = "p" in hints and (self.role == "nodes" or _OF_ROUTERS.search(self._text))
        looks_so = any("p" in hints or unread.looks_like(column, "router_p") for column in columns)
        if says_so or (looks_so and not self.reading.was_read(*ROUTER_FAILURE_ROLES)):
            self._doubt("router_p", f"{name_it}; or {cure_by_argument('router_p')}")
        if any(map(unread.says_down, columns)):
            self._doubt("status", f"{name_it}, or else `columns` as {{'status': None}}")

    def _columns_about(self, nodes: Collection[str]) -> list[Column]:
        """Its columns, if it is a table whose rows are each about one node, whatever its titles."""
        known = {node.casefold() for node in nodes if not is_number(node)}
        nodes_in = [sum(text_of(cell).casefold() in known for cell in cells) for cells in self.sheet.rows]
        rows = [row for row, count in enumerate(nodes_in) if count == 1]
        if not rows or rows[0] == 0 or max(nodes_in) > 1 or 2 * len(rows) < len(nodes_in) - rows[0]:
            return []
        columns = []
        for at, title in enumerate(self.sheet.rows[rows[0] - 1]):
            cells = [self.sheet.rows[row][at] for row in rows if at < len(self.sheet.rows[row])]
            columns.append(Column(cells, str, title=text_of(title)))
        return columns

    def _doubt_traffic(self, hints: set[str]) -> None:
        if self.role is None and not self.sheet.is_grid():
            self.reading.mentioned |= {unit_size(unit): self.sheet.name for unit in rate_units(self._text)}
        if "demand" in hints or may_be_traffic(self.sheet, self.reading):
            self._doubt(
                "demand", f"pass `sheets` as {{'demands': {self.title!r}}} if it does, or `demands` as 'gravity'"
            )

    def _doubt_links(self, hints: set[str]) -> None:
        columns = self._columns_about_links()
        is_grid_of_weights = self.sheet.is_grid() and "weight" in self.sheet.text_above_grid().lower()
        has_weights = is_grid_of_weights or any(unread.is_titled_like(column, "metric") for column in columns)
        if has_weights and not self.reading.was_read("metric"):
            hints = hints | {"metric"}
        for role in hints & {"capacity", "p", "metric"}:
            self._doubt(role, cure_by_argument(role))
        if "capacity" not in hints and any(map(unread.says_down, columns)):  # with capacities, they are other links
            self._doubt("status", "make it a column of the links, or pass `columns` as {'status': None}")

    def _columns_about_links(self) -> list[Column]:
        """Its columns, if it is a table with a source and a target."""
        header = self.sheet.find_header(LINKS, self.reading, "source", "target")
        if header is None:
            return []
        try:
            fields, _ = fields_under(self.sheet, header, LINKS, Reading())
        except InputError:
            return []
        return fields.columns

    def _doubt_costs_that_may_be_metrics(self) -> None:
        """A sheet such as "IGP costs" has the columns of a price list."""
        is_priced = any(is_money(str(cell)) for cell in _top_cells(self.sheet))
        is_titled_so = "metric" in signs(self.title) or re.search("(?i)cost|weight|routing", self.title)
        if is_titled_so and not is_priced and not self.reading.was_read("metric"):
            self._doubt("metric", cure_by_argument("metric"))
