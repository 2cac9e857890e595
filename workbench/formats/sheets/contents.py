"""What a sheet holds, judged by its title and its header together."""

import re
from typing import NamedTuple

from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.signs import MEASURE, is_money, rate_units, signs
from workbench.formats.columns.titles import Vocabulary, by_role, plain_text, words_of
from workbench.formats.columns.vocabulary import DEMANDS, GROUPS, LINKS, NODES, OPTIONS, ROUTER_FAILURE_ROLES
from workbench.formats.reading import Reading
from workbench.formats.sheets.sheet import Sheet


class _Titles(NamedTuple):
    plain: str  # whole titles, which decide the role
    words: str  # patterns of words, which suggest it


ROLES = {  # "Link upgrades" are options, so links come last
    "options": _Titles("options", "options? upgrades? candidates? offers? quotes? proposals? proposed prices?"),
    "risk_groups": _Titles("riskgroups srlgs srlg", "srlgs? shared groups? ducts? conduits?"),
    "demands": _Titles("demands demand traffic", "demands? traffic tms? flows? forecasts?"),
    "nodes": _Titles("nodes", "nodes? sites? routers? pops? devices? locations?"),
    "links": _Titles("links edges topology", "links? edges? topology circuits? interfaces? trunks? spans?"),
}


_NOT_YET_BUILT = re.compile(r"\b(new|add\w*|extra|future|planned|possible|potential)\b")


class Unlikeness(NamedTuple):
    """What speaks against a sheet for a role, the weightiest first. The least of several is the surest."""

    title_is_not_plain: bool
    lacks_capacity: bool
    is_for_sale: bool  # such as "New links" with a cost
    title_says_nothing: bool
    has_cost: bool = False  # which may be a metric
    has_price: bool = False  # which is surely money


def plain_role(title: str) -> str | None:
    """The role that a title such as "Links" decides."""
    word = "".join(filter(str.isalnum, title.lower()))
    return next((role for role, titles in ROLES.items() if word in titles.plain.split()), None)


def suggested_roles(title: str) -> list[str]:
    """The roles that the words of a title such as "Demands 2027" suggest."""
    text = plain_text(title)
    return [role for role, titles in ROLES.items() if re.search(rf"\b({titles.words.replace(' ', '|')})(\b|\d)", text)]


def role_of(title: str, sheet: Sheet, reading: Reading) -> str | None:
    """The first role that the title suggests and the columns allow, or else the first that the columns show."""
    if plain_role(title):
        return plain_role(title)
    columns = _Columns(sheet, reading)
    suggested = suggested_roles(title)
    if {"links", "demands"} <= set(suggested) and not columns.has_capacity:  # the links' loads, as likely as not
        return None
    shown = columns.shown_roles()
    if not {"demands", "options"} & set(suggested):
        shown.append("links")
    return next(filter(columns.allow, suggested + shown), None)


class _Columns:
    """What a sheet's header says."""

    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.sheet = sheet
        self.reading = reading
        self.links = self._header(LINKS, "source", "target")
        self.demands = self._header(DEMANDS, "source", "target", "demand")
        self.is_grid = sheet.is_grid()
        # One column, such as "bandwidth", may be either.
        self.has_capacity = "capacity" in self.links and self.links["capacity"] != self.demands.get("demand")

    def _header(self, vocabulary: Vocabulary, *needed: str) -> dict[str, int]:
        """The column of each role, in the header that has the ``needed`` ones. It is empty if there is none."""
        row = self.sheet.find_header(vocabulary, self.reading, *needed)
        return {} if row is None else by_role(vocabulary.headings(self.sheet.rows[row], self.reading))

    def allow(self, role: str) -> bool:
        if role == "options":
            return options_header(self.sheet, self.reading) is not None
        if role == "risk_groups":
            others = "source", "link", "group_p", "group_mtbf"
            return any(self._header(GROUPS, "group", other) for other in others) and not self.has_capacity
        if role == "demands":
            return bool(self.links or self.is_grid or self.sheet.is_bare(2)) and not self.has_capacity
        if role == "nodes":
            return not self.links and not self.is_grid
        return bool(self.links) and (not self.demands or "capacity" in self.links)

    def shown_roles(self) -> list[str]:
        """Those that the columns show without help from the title, apart from links."""
        shown = []
        if self._header(OPTIONS, "widens", "cost"):
            shown.append("options")
        if not self.links and self._header(GROUPS, "group", "link", "group_p"):
            shown.append("risk_groups")
        if (self.demands and "capacity" not in self.links) or (self.is_grid and self._is_called_traffic()):
            shown.append("demands")
        layouts = [("longitude", "latitude"), *(("node", role) for role in ROUTER_FAILURE_ROLES)]
        if any(self._header(NODES, *needed) for needed in layouts):
            shown.append("nodes")
        return shown

    def _is_called_traffic(self) -> bool:
        text = self.sheet.text_above_grid()
        return "demand" in signs(text) or (not signs(text) and bool(rate_units(text)))


def options_header(sheet: Sheet, reading: Reading) -> int | None:
    """The header of a table of options, which has a cost and says where each option lies."""
    return sheet.find_any_header(OPTIONS, reading, ("source", "target", "cost"), ("widens", "cost"))


def unlikeness(title: str, sheet: Sheet, role: str, reading: Reading) -> Unlikeness:
    """How unsure it is that a sheet has the role."""
    by_title = Unlikeness(plain_role(title) != role, False, False, role not in suggested_roles(title))
    if role != "links":
        return by_title
    priced = options_header(sheet, reading)
    return by_title._replace(
        lacks_capacity=sheet.find_header(LINKS, reading, "source", "target", "capacity") is None,
        is_for_sale=priced is not None and bool(_NOT_YET_BUILT.search(plain_text(title))),
        has_cost=priced is not None,
        has_price=priced is not None and any(is_money(str(cell)) for cell in sheet.rows[priced]),
    )


def may_be_traffic(sheet: Sheet, reading: Reading) -> bool:
    """Whether a sheet has the shape of traffic, and nothing says that it is something else."""
    header = sheet.find_header(LINKS, reading, "source", "target")
    if header is None:
        text = " ".join(words_of(sheet.text_above_grid()))
        return (sheet.is_grid() or sheet.is_bare(3)) and _says_nothing(text)
    known = LINKS.headings(sheet.rows[header], reading)
    # A column such as "bandwidth" may be a capacity or a demand. That is in doubt only if the caption names no role.
    if "capacity" in by_role(known):
        has_demand = sheet.find_header(DEMANDS, reading, "source", "target", "demand") is not None
        return has_demand and not suggested_roles(sheet.caption)
    first_row = sheet.rows[min(header + 1, len(sheet.rows) - 1)]
    columns = enumerate(zip(sheet.rows[header], first_row, strict=False))
    return any(at not in known and is_number(cell) and _says_nothing(str(title)) for at, (title, cell) in columns)


def _says_nothing(title: str) -> bool:
    """Whether a title has no word that points to any role, and names no other measurement."""
    return not signs(title) and not MEASURE.search(title)
