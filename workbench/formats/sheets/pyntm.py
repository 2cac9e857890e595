"""pyNTM's model files. Their columns are like any others; this is what only pyNTM says of their tables."""

from workbench.display import counted
from workbench.formats.columns.titles import by_role
from workbench.formats.columns.vocabulary import DEMANDS
from workbench.formats.reading import Reading
from workbench.formats.sheets.sheet import Sheet

_TITLES = {"INTERFACES_TABLE": "links", "NODES_TABLE": "nodes", "DEMANDS_TABLE": "demands"}
_HEAD = 2  # rows of each table: its title and its header


def retitled(given: dict[str, Sheet], reading: Reading) -> dict[str, Sheet]:
    """The sheets under the titles that the other readers know. Those of any other file stay as they are."""
    if "INTERFACES_TABLE" not in given:
        return given
    found = {}
    for title, sheet in given.items():
        records = len(sheet.rows) - _HEAD
        if title not in (*_TITLES, "RSVP_LSP_TABLE"):
            found[title] = sheet
        elif records <= 0:
            continue
        elif title == "RSVP_LSP_TABLE":
            lsps = f"the model's {counted(records, 'RSVP LSP')}"
            reading.note("source", f"{lsps} are left out: all traffic follows the network's routing")
            reading.leave_unread(lsps)
        elif title == "DEMANDS_TABLE":
            found[_TITLES[title]] = _without_repeats(sheet, reading)
        else:
            found[_TITLES[title]] = sheet
    return found


def _without_repeats(sheet: Sheet, reading: Reading) -> Sheet:
    """pyNTM keeps the first of the demands that have the same ends and the same name."""
    columns = by_role(DEMANDS.headings(sheet.rows[1]))
    if not {"source", "target", "id"} <= columns.keys():
        return sheet
    places = [columns["source"], columns["target"], columns["id"]]
    first_rows: dict[tuple[str, ...], int] = {}
    for row, cells in enumerate(sheet.rows):
        first_rows.setdefault(tuple(repr(cells[at]) for at in places if at < len(cells)), row)
    repeats = len(sheet.rows) - len(first_rows)
    if repeats:
        left_out = counted(repeats, "demand")
        reading.note("traffic", f"left out {left_out} with an earlier one's ends and name, as pyNTM does")
    return sheet.only(list(first_rows.values()))
