"""pyNTM's model files. Their columns are like any others; this is what only pyNTM says of their tables."""

from workbench.formats.draft import Reading, counted
from workbench.formats.headers import DEMANDS, by_role
from workbench.formats.tables import Table

_TABLES = {"INTERFACES_TABLE": "links", "NODES_TABLE": "nodes", "DEMANDS_TABLE": "demands"}


def tables(given: dict[str, Table], reading: Reading) -> dict[str, Table]:
    """The tables under the titles that the other readers know. Those of any other file stay as they are."""
    if "INTERFACES_TABLE" not in given:
        return given
    found = {}
    for title, table in given.items():
        if title == "RSVP_LSP_TABLE":
            if len(table.rows) > 2:
                lsps = counted(len(table.rows) - 2, "RSVP LSP")
                reading.note("source", f"the model's {lsps} are left out: all traffic follows the network's routing")
        elif title in _TABLES and len(table.rows) > 2:
            found[_TABLES[title]] = _without_repeats(table, reading) if title == "DEMANDS_TABLE" else table
        elif title not in _TABLES:
            found[title] = table
    return found


def _without_repeats(table: Table, reading: Reading) -> Table:
    """pyNTM keeps the first of the demands that have the same ends and the same name."""
    columns = by_role(DEMANDS.headings(table.rows[1]))
    if not {"source", "target", "id"} <= columns.keys():
        return table
    first: dict[str, int] = {}
    for row, cells in enumerate(table.rows):
        first.setdefault(repr([cells[columns[role] :][:1] for role in ("source", "target", "id")]), row)
    if repeats := len(table.rows) - len(first):
        reading.note(
            "traffic", f"left out {counted(repeats, 'demand')} with an earlier one's ends and name, as pyNTM does"
        )
    return table.only(list(first.values()))
