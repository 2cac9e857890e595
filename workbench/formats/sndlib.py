"""SNDlib's networks and demand matrices, in its native format and in XML."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from workbench.errors import InputError
from workbench.formats.demands import from_columns
from workbench.formats.draft import Draft, Matrix, Reading, check_size, counted
from workbench.formats.fields import of_columns
from workbench.formats.files import File
from workbench.formats.headers import EDGES
from workbench.formats.links import add_links
from workbench.formats.markup import Element
from workbench.formats.nodes import add_positions, node_column
from workbench.formats.units import is_rate
from workbench.formats.values import Column, is_number

_NAME = r"([^\s()]+)"
_ENDS = rf"{_NAME}\s*\(\s*{_NAME}\s+{_NAME}\s*\)\s*"
_ROWS = {  # the groups are the cells of a _Row
    "NODES": (re.compile(rf"{_NAME}(?:\s*\(\s*(?:{_NAME}\s+{_NAME}\s*)?\))?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(rf"{_ENDS}{_NAME}(?:\s+[^\s()]+){{3}}\s*\(\s*(?:{_NAME}\s[^()]*)?\)"),
        "id ( source target ) capacity cost cost cost ( modules )",
    ),
    "DEMANDS": (re.compile(rf"{_ENDS}\S+\s+(\S+)\s+(\S+)"), "id ( source target ) unit value length"),
}


class _Row(NamedTuple):
    """A node's name, x and y; or an id, source, target and value, and then a link's first module or a hop limit."""

    line: int
    cells: tuple[str, ...]


@dataclass
class Instance:
    file: File
    unit: str = ""
    has_paths: bool = False
    sections: dict[str, list[_Row]] = field(default_factory=lambda: {section: [] for section in _ROWS})

    def column(self, section: str, cell: int, unit: str = "") -> Column:
        rows = self.sections[section]
        return Column([row.cells[cell] for row in rows], lambda row: self.file.place(rows[row].line), unit=unit)


def parse_native(file: File) -> Instance:
    if re.match(r"\s*\?SNDlib[^\n]*type:\s*(model|solution)", file.text):
        raise InputError(f"{file.name} is an SNDlib model or solution; give the file of type network")
    instance, section, depth, number = Instance(file), "", 0, 0
    for number, line in enumerate(file.text.split("\n"), 1):
        line = line.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            if not (opening := re.fullmatch(r"(\w+)\s*\(\s*(\))?", line)):
                raise InputError(f"{file.place(number)}: expected the start of a section, such as 'NODES ('")
            section, depth = opening[1].upper(), 0 if opening[2] else 1
        elif line == ")":
            depth -= 1
        elif section in _ROWS:
            pattern, shape = _ROWS[section]
            if not (match := pattern.fullmatch(" ".join(line.split()))):
                raise InputError(f"{file.place(number)}: expected '{shape}'")
            instance.sections[section].append(_Row(number, match.groups("")))
        elif section == "META":
            key, _, value = line.partition("=")
            instance.unit = value.strip() if key.strip() == "unit" else instance.unit
        else:
            instance.has_paths |= section == "ADMISSIBLE_PATHS"
            depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"{file.place(number)}: the file ends inside its {section} section")
    return instance


def from_xml(file: File, root: Element) -> Instance:
    def rows(path: str, *fields: str) -> list[_Row]:
        return [_Row(item.line, (item.attributes.get("id", ""), *map(item.text, fields))) for item in root.all(path)]

    modules = "preInstalledModule/capacity", "additionalModules/addModule/capacity"
    sections = {
        "NODES": rows("networkStructure/nodes/node", "coordinates/x", "coordinates/y"),
        "LINKS": rows("networkStructure/links/link", "source", "target", *modules),
        "DEMANDS": rows("demands/demand", "source", "target", "demandValue", "maxPathLength"),
    }
    return Instance(
        file, root.text("meta/unit"), bool(root.all("demands/demand/admissiblePaths/admissiblePath")), sections
    )


def read_network(instance: Instance, name: str, reading: Reading) -> Draft:
    file, links = instance.file, instance.sections["LINKS"]
    check_size(file.name, nodes=len(instance.sections["NODES"]), arcs=len(links))
    if not links:
        raise InputError(f"{file.name} has no links; if it is a demand matrix, pass it as `demands` with its network")
    names = instance.column("NODES", 0)
    draft = Draft(name, names.names("the node's id"), directed=None)  # some instances list each direction
    for row, node in enumerate(draft.nodes):
        if draft.nodes.index(node) < row:
            raise InputError(f"{names.place(row)}: node {node!r} is listed twice")
    add_positions(draft, draft.nodes, instance.column("NODES", 1), instance.column("NODES", 2), reading)

    ids = instance.column("LINKS", 0)
    ends = [node_column(instance.column("LINKS", cell), draft).tolist() for cell in (1, 2)]
    bare = [not row.cells[3] or (is_number(row.cells[3]) and not row.cells[3].strip("0.")) for row in links]
    cells = [(row.cells[4] or None) if none else row.cells[3] for row, none in zip(links, bare, strict=True)]
    capacity = Column(cells, ids.place, unit=_unit(instance), optional=True, title="capacity")
    fields = of_columns(file.name, [capacity, replace(ids, title="id")], EDGES, reading)
    add_links(draft, list(zip(*ends, strict=True)), ids.place, fields)
    if modular := sum(none and cell is not None for none, cell in zip(bare, cells, strict=True)):
        reading.invent("capacity", f"none is installed on {counted(modular, 'link')}; each got one of its first module")
    reading.note("links", "each direction has the whole capacity, as in SNDlib's BIDIRECTED model")
    reading.note("columns", "ignored the links' costs, and the modules that could be added")
    if instance.sections["DEMANDS"] and "demand" not in reading.overridden:
        draft.traffic = matrices(draft, instance, reading)
    return draft


def matrices(draft: Draft, instance: Instance, reading: Reading) -> list[Matrix]:
    if not instance.sections["DEMANDS"]:
        raise InputError(f"{instance.file.name} has no demands")
    if limited := sum(row.cells[4].upper() not in ("", "UNLIMITED") for row in instance.sections["DEMANDS"]):
        reading.note("traffic", f"ignored the hop limits of {counted(limited, 'demand')}: any path may be used")
    if instance.has_paths:
        reading.note("traffic", "ignored the admissible paths: any path may be used")
    sources, targets = instance.column("DEMANDS", 1), instance.column("DEMANDS", 2)
    values = instance.column("DEMANDS", 3, _unit(instance))
    return [Matrix("0", lambda: from_columns(draft, sources, targets, values, reading))]


def _unit(instance: Instance) -> str:
    return instance.unit if is_rate(instance.unit) else ""
