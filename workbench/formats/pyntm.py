"""pyNTM's model files: tables of interfaces, nodes, demands and LSPs, whose columns go by position."""

from dataclasses import replace

from workbench.formats.draft import Reading, counted
from workbench.formats.tables import Table

_TABLES = {  # the role, and the titles of the first columns
    "INTERFACES_TABLE": ("links", ["source", "target", "name", "metric", "capacity"]),
    "NODES_TABLE": ("nodes", ["node", "longitude", "latitude"]),
    "DEMANDS_TABLE": ("demands", ["source", "target", "demand", "name"]),
}


def tables(given: dict[str, Table], reading: Reading) -> dict[str, Table]:
    """The tables under the titles that the other readers know. Those of any other file stay as they are."""
    interfaces = given.get("INTERFACES_TABLE")
    if not interfaces or [cells[:1] for cells in interfaces.rows[1:2]] != [["node_object_name"]]:
        return given
    found = {}
    for title, table in given.items():
        if title == "RSVP_LSP_TABLE":
            if len(table.rows) > 2:
                lsps = counted(len(table.rows) - 2, "RSVP LSP")
                reading.note("source", f"the model's {lsps} are left out: all traffic follows the network's routing")
        elif title in _TABLES and len(table.rows) > 1:
            role, titles = _TABLES[title]
            header = table.rows[1]
            in_place = role == "links" and header[2:4] == ["name", "cost"] or header[:2] == ["source", "dest"]
            rows = [titles + header[len(titles) :] if in_place else header, *table.rows[2:]]
            found[role] = _without_repeats(replace(table, rows=rows, lines=table.lines[1:]), role, reading)
        else:
            found[title] = table
    return found


def _without_repeats(table: Table, role: str, reading: Reading) -> Table:
    """pyNTM keeps the first of the demands that have the same ends and the same name."""
    if role != "demands":
        return table
    first: dict[tuple[str, ...], int] = {}
    for row, cells in enumerate(table.rows):
        first.setdefault((*cells[:2], "".join(map(str, cells[3:4]))), row)
    if repeats := len(table.rows) - len(first):
        reading.note(
            "traffic", f"left out {counted(repeats, 'demand')} with an earlier one's ends and name, as pyNTM does"
        )
    return table.only(list(first.values()))
