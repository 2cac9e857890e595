"""A *book* is several sheets in one place: those of a workbook, the files of a folder, or the tables of one file."""

from collections.abc import Collection
from functools import cached_property
from itertools import chain
from pathlib import Path

from workbench.errors import InputError, suggestion
from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.titles import Vocabulary
from workbench.formats.limits import MAX_CELLS
from workbench.formats.reading import Reading, first_few
from workbench.formats.sheets import contents, passed_over, pyntm
from workbench.formats.sheets.contents import Unlikeness, plain_role, suggested_roles
from workbench.formats.sheets.delimited import text_sheet
from workbench.formats.sheets.files import File
from workbench.formats.sheets.sections import sections
from workbench.formats.sheets.sheet import Sheet
from workbench.formats.sheets.workbook import workbook_sheets

REPLACED_BY = {"demands": "demand", "risk_groups": "risk_groups"}  # a sheet's role in ``Reading.overridden``
_MOST_TITLES = 12  # in a message


class Book:
    """Sheets by title. Readers take those that they need, and ``close`` applies the two rules to the rest."""

    def __init__(self, name: str, sheets: dict[str, Sheet], reading: Reading, is_folder: bool = False) -> None:
        self.name = name
        self.sheets = sheets
        self.reading = reading
        self.is_folder = is_folder
        self.has_several = is_folder or len(sheets) > 1
        self.unread = dict(sheets)

    @cached_property
    def roles(self) -> dict[str, str | None]:
        """By title. A sheet on its own has none, since it holds whatever it was given for."""
        if not self.has_several:
            return dict.fromkeys(self.sheets)
        roles = {title: contents.role_of(title, sheet, self.reading) for title, sheet in self.sheets.items()}
        # A cost may be a metric, so it makes a sheet one of options only if another is more surely that of links.
        like_links = {title: self._unlikeness(title, "links") for title, role in roles.items() if role == "links"}
        for title, unlikeness in like_links.items():
            if unlikeness.has_cost and unlikeness > min(like_links.values()):
                roles[title] = "options"
        return roles

    def _unlikeness(self, title: str, role: str) -> Unlikeness:
        return contents.unlikeness(title, self.sheets[title], role, self.reading)

    # Choosing.

    def _named(self, role: str) -> list[str] | None:
        """The titles that the argument ``sheets`` gives a role, if it speaks of this book."""
        wanted = self.reading.sheets.get(role)
        if wanted is None:
            return None
        found = {name: self._title_called(name) for name in wanted}
        if wanted and not any(found.values()) and not self.has_several:
            return None
        titles = []
        for name, title in found.items():
            if title is None:
                hint = suggestion(name, self.sheets) or f"; it has {first_few(self.sheets, _MOST_TITLES)}"
                raise InputError(f"{self.name} has no sheet or table {name!r}{hint}")
            self.reading.used.add(("sheets", role))
            titles.append(title)
        return titles

    def _title_called(self, name: str) -> str | None:
        if name in self.sheets:
            return name
        spellings = {text.strip().casefold(): title for title in self.sheets for text in (title, Path(title).stem)}
        return spellings.get(name.strip().casefold())

    def candidates(self, role: str) -> list[str]:
        """The titles that may have a role, the surest first."""
        named = self._named(role)
        if named is not None:
            return named
        claimed = {name.strip().casefold() for name in chain(*self.reading.sheets.values())}
        titles = [title for title in self.unread if self.roles[title] == role and title.casefold() not in claimed]
        return sorted(titles, key=lambda title: self._unlikeness(title, role))

    def surest(self, role: str) -> list[str]:
        """The candidates that are as sure as the first."""
        titles = self.candidates(role)
        if role in self.reading.sheets or not titles:
            return titles
        least = self._unlikeness(titles[0], role)
        return [title for title in titles if self._unlikeness(title, role) == least]

    def surest_or_spare(self, role: str) -> list[str]:
        """For a role that must be filled, a sheet that has no other will do, and preferably one with numbers."""
        titles = self.surest(role)
        if titles:
            return titles
        if not self.has_several:
            return list(self.sheets)
        spare = [title for title in self.unread if self.roles[title] is None]
        if not spare:
            known = first_few(self.sheets, _MOST_TITLES)
            raise InputError(f"{self.name}: none of {known} holds the {role}; name one in `sheets`")
        with_numbers = [title for title in spare if any(map(is_number, self.sheets[title].rows[-1]))]
        return (with_numbers or spare)[:1]

    def unclear(self) -> list[str]:
        """The sheets that have the shape of traffic, although nothing says that they are."""
        titles = [title for title in self.unread if self.has_several and self.roles[title] in (None, "links")]
        return [title for title in titles if contents.may_be_traffic(self.sheets[title], self.reading)]

    # Taking.

    def take(self, role: str) -> Sheet:
        """The one sheet for a role."""
        first, *others = self.surest_or_spare(role)
        if others:
            cure = f"pass `sheets` as {{{role!r}: {first!r}}}, or name the other"
            raise InputError(f"{self.name}: both {first!r} and {others[0]!r} could hold the {role}; {cure}")
        return self.read(first, role)

    def read(self, title: str, role: str) -> Sheet:
        """This sheet, with a note if the user may not expect it in that role."""
        if (self.is_folder and role != "nodes") or (self.has_several and plain_role(title) != role):
            self.reading.note("files", f"took the {role.replace('_', ' ')} from {self.sheets[title].name}")
        return self.read_quietly(title)

    def read_quietly(self, title: str) -> Sheet:
        """This sheet, which then no longer counts as unread."""
        self.unread.pop(title, None)
        self.reading.sheets_read.add(self.sheets[title].fingerprint)
        return self.sheets[title]

    # What is left.

    def left(self) -> list[str]:
        """The unread sheets, apart from those that an argument replaces."""
        replaced = {role for role, argument in REPLACED_BY.items() if argument in self.reading.overridden}
        return [title for title in self.unread if self.roles[title] not in replaced]

    def pass_over(self, titles: Collection[str]) -> None:
        """Have the results name those of these sheets that hold data, unless another reader takes them."""
        for title in titles:
            sheet = self.sheets[title]
            is_for_plan = self.roles[title] == "options" and "options" in suggested_roles(title)
            if not is_for_plan and passed_over.holds_data(sheet):
                self.reading.sheets_passed_over[sheet.fingerprint] = sheet.as_unread

    def close(self, nodes: Collection[str]) -> None:
        """Apply both rules to the unread sheets of a network with these nodes."""
        titles = self.left()
        if titles:
            self.reading.note("files", f"did not read {first_few(map(repr, titles), _MOST_TITLES)} of {self.name}")
        self.pass_over(titles)
        has_groups = "risk_groups" in {*self.roles.values(), *self.reading.sheets}
        for title in titles:
            role = self.roles[title]
            if role not in self.reading.sheets:
                passed_over.Leftover(title, self.sheets[title], role, self.reading).doubt(nodes, has_groups)
        self.reading.ask_if_in_doubt("risk_groups")


def of_file(file: File, vocabulary: Vocabulary, reading: Reading, max_rows: int = MAX_CELLS) -> Book:
    """The book of a workbook or of a text file."""
    if file.format == "xlsx":
        pages = workbook_sheets(file, reading)
    elif file.format == "table":
        pages = {Path(file.name).stem: text_sheet(file, vocabulary, max_rows)}
    else:
        raise InputError(f"{file.name} is not a table")
    sheets: dict[str, Sheet] = {}
    for page_title, page in pages.items():
        parts = sections(page, reading)
        for number, (own_title, part) in enumerate(parts, 1):
            title = page_title if len(parts) == 1 else own_title or f"table {number}"
            if title in sheets:
                title = f"{title} ({page_title}, {number})"
            sheets[title] = part
    return Book(file.name, pyntm.retitled(sheets, reading), reading)
