"""REPETITA's ``.graph`` and ``.demands``: counted sections of rows, which name nodes by position, in kbit/s."""

from dataclasses import replace
from typing import NamedTuple

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.columns.fields import of_attributes
from workbench.formats.columns.vocabulary import EDGES
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.graphs.graph import Node, labels
from workbench.formats.limits import check_size
from workbench.formats.reading import Reading
from workbench.formats.roles.link_columns import add_links
from workbench.formats.roles.nodes import add_positions, node_column
from workbench.formats.sheets.files import File
from workbench.formats.traffic.lists import from_columns

_SECTIONS = "NODES", "EDGES", "DEMANDS"
_UNITS = {"bw": "kbps"}


class _Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def section(self) -> str | None:
        """The section that it starts, as ``NODES 11`` does."""
        word = self.cells[0].upper()
        return word if len(self.cells) == 2 and word in _SECTIONS else None


def read_network(file: File, name: str, reading: Reading) -> Draft:
    """The draft of a ``.graph`` file."""
    nodes = _section(file, "NODES", "label")
    edges = _section(file, "EDGES", "label", "src", "dest", "bw")
    check_size(file.name, nodes=len(nodes["label"].cells), arcs=len(edges["src"].cells))
    names = labels([Node("", row, {"label": label}) for row, label in enumerate(nodes["label"].cells)], reading)
    draft = Draft(name, names, directed=True, aliases={str(row): row for row in range(len(names))})
    if "x" in nodes and "y" in nodes:
        add_positions(draft, names, nodes["x"], nodes["y"], reading)
    sources = node_column(edges.pop("src"), _by_position(draft)).tolist()
    targets = node_column(edges.pop("dest"), _by_position(draft)).tolist()
    columns = [replace(column, title="IGP weight" if title == "weight" else title) for title, column in edges.items()]
    fields = of_attributes(file.name, columns, EDGES, reading)
    add_links(draft, list(zip(sources, targets, strict=True)), edges["bw"].place, fields)
    return draft


def matrices(draft: Draft, file: File, reading: Reading) -> list[Matrix]:
    """The one matrix of a ``.demands`` file."""
    columns = _section(file, "DEMANDS", "src", "dest", "bw")
    values = columns["bw"]

    def read() -> Rates:
        reading.record("demand", file.name, "bw", values.unit, values.cells)
        return from_columns(_by_position(draft), columns["src"], columns["dest"], values, reading)

    return [Matrix("0", read, is_gap=not values.cells)]


def _by_position(draft: Draft) -> Draft:
    return Draft(draft.name, [str(row) for row in range(len(draft.nodes))])


def _section(file: File, title: str, *needed: str) -> dict[str, Column]:
    """The columns of a section, by title."""
    start, *below = _lines_of(file, title)
    titles = [cell.lower() for cell in below[0].cells] if below else []
    if not set(needed) <= set(titles):
        raise InputError(f"{file.place(start.number + 1)}: expected a header with {', '.join(needed)}")
    rows = below[1:]
    _, announced = start.cells
    if announced != str(len(rows)):
        raise InputError(f"{file.place(start.number)}: {title} announces {announced} rows, but {len(rows)} follow")
    for row in rows:
        if len(row.cells) != len(titles):
            raise InputError(f"{file.place(row.number)}: {len(row.cells)} cells under a header of {len(titles)}")

    def place(row: int) -> str:
        return file.place(rows[row].number)

    columns = {}
    for at, name in enumerate(titles):
        columns[name] = Column([row.cells[at] for row in rows], place, unit=_UNITS.get(name, ""))
    return columns


def _lines_of(file: File, title: str) -> list[_Line]:
    """Those from the start of a section up to the next, apart from comments."""
    found: list[_Line] = []
    for number, text in enumerate(file.text.split("\n"), 1):
        line = _Line(number, text.split())
        if not line.cells or line.cells[0].startswith("#"):
            continue
        if found and line.section:
            break
        if found or line.section == title:
            found.append(line)
    if not found:
        cure = "give the .graph file as the network and the .demands file as `demands`"
        raise InputError(f"{file.name} has no {title} section; {cure}")
    return found
