"""SNDlib's networks and demand matrices, in its native format and in XML."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_number
from workbench.formats.cells.units import is_rate
from workbench.formats.columns.fields import of_attributes
from workbench.formats.columns.vocabulary import EDGES
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.graphs.markup import Element
from workbench.formats.limits import check_size
from workbench.formats.reading import Reading
from workbench.formats.roles.link_columns import add_links
from workbench.formats.roles.nodes import add_positions, node_column
from workbench.formats.sheets.files import File
from workbench.formats.traffic.lists import from_columns


class _Section(NamedTuple):
    """How the rows of one section are written."""

    native: re.Pattern[str]  # with a group for each cell
    described: str  # for the error about a row that does not match
    xml: str  # the path of the rows' elements
    xml_cells: dict[str, str]  # the path of each cell below one of those, apart from the id


_WORD = r"[^\s()]+"
_ID_AND_ENDS = rf"(?P<id>{_WORD})\s*\(\s*(?P<source>{_WORD})\s+(?P<target>{_WORD})\s*\)\s*"
_SECTIONS = {
    "NODES": _Section(
        re.compile(rf"(?P<id>{_WORD})(?:\s*\(\s*(?:(?P<x>{_WORD})\s+(?P<y>{_WORD})\s*)?\))?"),
        "name ( longitude latitude )",
        "networkStructure/nodes/node",
        {"x": "coordinates/x", "y": "coordinates/y"},
    ),
    "LINKS": _Section(
        re.compile(
            rf"{_ID_AND_ENDS}(?P<installed>{_WORD})(?:\s+{_WORD}){{3}}\s*\(\s*(?:(?P<module>{_WORD})\s[^()]*)?\)"
        ),
        "id ( source target ) capacity cost cost cost ( modules )",
        "networkStructure/links/link",
        {
            "source": "source",
            "target": "target",
            "installed": "preInstalledModule/capacity",
            "module": "additionalModules/addModule/capacity",
        },
    ),
    "DEMANDS": _Section(
        re.compile(rf"{_ID_AND_ENDS}\S+\s+(?P<value>\S+)\s+(?P<hops>\S+)"),
        "id ( source target ) unit value length",
        "demands/demand",
        {"source": "source", "target": "target", "value": "demandValue", "hops": "maxPathLength"},
    ),
}


class _Row(NamedTuple):
    line: int
    cells: dict[str, str]


@dataclass
class Instance:
    """What a file holds, in either format."""

    file: File
    unit: str = ""
    has_paths: bool = False
    is_on_map: bool = True
    sections: dict[str, list[_Row]] = field(default_factory=lambda: {section: [] for section in _SECTIONS})

    def column(self, section: str, cell: str) -> Column:
        rows = self.sections[section]
        return Column([row.cells[cell] for row in rows], lambda row: self.file.place(rows[row].line), title=cell)

    @property
    def rate_unit(self) -> str:
        return self.unit if is_rate(self.unit) else ""


def parse_native(file: File) -> Instance:
    """Sections such as ``NODES ( ... )``, with a row on each line."""
    if re.match(r"\s*\?SNDlib[^\n]*type:\s*(model|solution)", file.text):
        raise InputError(f"{file.name} is an SNDlib model or solution; give the file of type network")
    instance = Instance(file)
    section = ""
    depth = 0  # of brackets
    lines = file.text.split("\n")
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            opening = re.fullmatch(r"(?P<name>\w+)\s*\(\s*(?P<closed>\))?", line)
            if opening is None:
                raise InputError(f"{file.place(number)}: expected the start of a section, such as 'NODES ('")
            section = opening["name"].upper()
            depth = 0 if opening["closed"] else 1
        elif line == ")":
            depth -= 1
        elif section in _SECTIONS or section == "META":
            _add_line(instance, section, line, number)
        else:
            instance.has_paths |= section == "ADMISSIBLE_PATHS"
            depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"{file.place(len(lines))}: the file ends inside its {section} section")
    return instance


def _add_line(instance: Instance, section: str, line: str, number: int) -> None:
    if section == "META":
        key, _, value = line.partition("=")
        if key.strip() == "unit":
            instance.unit = value.strip()
        return
    match = _SECTIONS[section].native.fullmatch(" ".join(line.split()))
    if match is None:
        raise InputError(f"{instance.file.place(number)}: expected '{_SECTIONS[section].described}'")
    instance.sections[section].append(_Row(number, match.groupdict("")))


def from_xml(file: File, root: Element) -> Instance:
    """The same from the root of an XML file."""
    instance = Instance(file, root.text("meta/unit"))
    instance.has_paths = bool(root.all("demands/demand/admissiblePaths/admissiblePath"))
    kinds = {nodes.attributes.get("coordinatesType") for nodes in root.all("networkStructure/nodes")}
    instance.is_on_map = "pixel" not in kinds
    for name, section in _SECTIONS.items():
        for item in root.all(section.xml):
            cells = {cell: item.text(path) for cell, path in section.xml_cells.items()}
            instance.sections[name].append(_Row(item.line, {"id": item.attributes.get("id", ""), **cells}))
    return instance


def read_network(instance: Instance, name: str, reading: Reading) -> Draft:
    """The draft of an instance that has links."""
    file = instance.file
    check_size(file.name, nodes=len(instance.sections["NODES"]), arcs=len(instance.sections["LINKS"]))
    if not instance.sections["LINKS"]:
        raise InputError(f"{file.name} has no links; if it is a demand matrix, pass it as `demands` with its network")
    names = instance.column("NODES", "id")
    draft = Draft(name, names.names("the node's id"), directed=None)  # some instances list each direction
    for row, node in enumerate(draft.nodes):
        if draft.nodes.index(node) < row:
            raise InputError(f"{names.place(row)}: node {node!r} is listed twice")
    add_positions(draft, draft.nodes, instance.column("NODES", "x"), instance.column("NODES", "y"), reading)
    draft.is_on_map = instance.is_on_map
    _add_links(draft, instance, reading)
    if instance.sections["DEMANDS"] and "demand" not in reading.overridden:
        draft.traffic = matrices(draft, instance, reading)
    return draft


def _add_links(draft: Draft, instance: Instance, reading: Reading) -> None:
    """A link with nothing installed gets one of the first module that could be added."""
    capacities: list[str | None] = []
    with_module = 0
    for row in instance.sections["LINKS"]:
        installed = row.cells["installed"]
        if installed and (installed.strip("0.") or not is_number(installed)):
            capacities.append(installed)
        elif row.cells["module"]:
            capacities.append(row.cells["module"])
            with_module += 1
        else:
            capacities.append(None)

    ids = instance.column("LINKS", "id")
    sources = node_column(instance.column("LINKS", "source"), draft).tolist()
    targets = node_column(instance.column("LINKS", "target"), draft).tolist()
    capacity = Column(capacities, ids.place, unit=instance.rate_unit, optional=True, title="capacity")
    fields = of_attributes(instance.file.name, [capacity, ids], EDGES, reading)
    add_links(draft, list(zip(sources, targets, strict=True)), ids.place, fields)
    if with_module:
        links = counted(with_module, "link")
        reading.invent("capacity", f"none is installed on {links}; each got one of its first module")
    reading.note("links", "each direction has the whole capacity, as in SNDlib's BIDIRECTED model")
    reading.note("columns", "ignored the links' costs, and the modules that could be added")


def matrices(draft: Draft, instance: Instance, reading: Reading) -> list[Matrix]:
    """The one matrix of an instance. In a measured series, some files have no demands."""
    rows = instance.sections["DEMANDS"]
    limited = sum(row.cells["hops"].upper() not in ("", "UNLIMITED") for row in rows)
    if limited:
        reading.note("traffic", f"ignored the hop limits of {counted(limited, 'demand')}: any path may be used")
        reading.leave_unread("the demands' hop limits")
    if instance.has_paths:
        reading.note("traffic", "ignored the admissible paths: any path may be used")
        reading.leave_unread("the demands' admissible paths")

    def read() -> Rates:
        if not rows:
            raise InputError(f"{instance.file.name} has no demands")
        values = replace(instance.column("DEMANDS", "value"), unit=instance.rate_unit)
        reading.record("demand", instance.file.name, "DEMANDS", values.unit, values.cells)
        sources = instance.column("DEMANDS", "source")
        return from_columns(draft, sources, instance.column("DEMANDS", "target"), values, reading)

    return [Matrix("0", read, is_gap=not rows)]
