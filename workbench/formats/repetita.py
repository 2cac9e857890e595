"""REPETITA's ``.graph`` and ``.demands``: counted sections of rows, which name nodes by position, in kbit/s."""

from dataclasses import replace

from workbench.errors import InputError
from workbench.formats.demands import from_columns
from workbench.formats.draft import Draft, Matrix, Reading, check_size
from workbench.formats.fields import of_columns
from workbench.formats.files import File
from workbench.formats.graphs import Node, labels
from workbench.formats.headers import EDGES
from workbench.formats.links import add_links
from workbench.formats.nodes import add_positions, node_column
from workbench.formats.values import Column

_TITLES = ("NODES", "EDGES", "DEMANDS")
_UNITS = {"bw": "kbps"}


def read_network(file: File, name: str, reading: Reading) -> Draft:
    nodes, edges = _section(file, "NODES", "label"), _section(file, "EDGES", "label", "src", "dest", "bw")
    check_size(file.name, nodes=len(nodes["label"].cells), arcs=len(edges["src"].cells))
    names = labels([Node("", row, {"label": label}) for row, label in enumerate(nodes["label"].cells)], reading)
    draft = Draft(name, names, directed=True, aliases={str(row): row for row in range(len(names))})
    if "x" in nodes and "y" in nodes:
        add_positions(draft, names, nodes["x"], nodes["y"], reading)
    ends = [node_column(edges.pop(end), _by_position(draft)).tolist() for end in ("src", "dest")]
    columns = [replace(column, title="IGP weight" if title == "weight" else title) for title, column in edges.items()]
    add_links(draft, list(zip(*ends, strict=True)), edges["bw"].place, of_columns(file.name, columns, EDGES, reading))
    return draft


def matrices(draft: Draft, file: File, reading: Reading) -> list[Matrix]:
    rows = _section(file, "DEMANDS", "src", "dest", "bw")
    return [Matrix("0", lambda: from_columns(_by_position(draft), rows["src"], rows["dest"], rows["bw"], reading))]


def _by_position(draft: Draft) -> Draft:
    return Draft(draft.name, [str(row) for row in range(len(draft.nodes))])


def _section(file: File, title: str, *needed: str) -> dict[str, Column]:
    lines = [(number, line.split()) for number, line in enumerate(file.text.split("\n"), 1)]
    lines = [(number, cells) for number, cells in lines if cells and not cells[0].startswith("#")]
    starts = [row for row, (_, cells) in enumerate(lines) if len(cells) == 2 and cells[0].upper() in _TITLES]
    start = next((row for row in starts if lines[row][1][0].upper() == title), None)
    if start is None:
        cure = "give the .graph file as the network and the .demands file as `demands`"
        raise InputError(f"{file.name} has no {title} section; {cure}")
    (first, (_, count)), *rest = lines[start : next((row for row in starts if row > start), None)]
    titles = [cell.lower() for cell in rest[0][1]] if rest else []
    if not set(needed) <= set(titles):
        raise InputError(f"{file.place(first + 1)}: expected a header with {', '.join(needed)}")
    rows = rest[1:]
    if count != str(len(rows)):
        raise InputError(f"{file.place(first)}: {title} announces {count} rows, but {len(rows)} follow")
    for number, cells in rows:
        if len(cells) != len(titles):
            raise InputError(f"{file.place(number)}: {len(cells)} cells under a header of {len(titles)}")
    return {
        name: Column(
            [cells[column] for _, cells in rows], lambda row: file.place(rows[row][0]), unit=_UNITS.get(name, "")
        )
        for column, name in enumerate(titles)
    }
