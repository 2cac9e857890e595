"""Hands each file or folder to the reader of its format."""

import os
from collections import Counter
from pathlib import Path

from workbench.errors import InputError
from workbench.formats.columns.titles import Vocabulary
from workbench.formats.columns.vocabulary import DEMANDS, LINKS
from workbench.formats.draft import Draft, Matrix
from workbench.formats.graphs import repetita, sndlib
from workbench.formats.graphs.gml import from_gml
from workbench.formats.graphs.graph import read_graph
from workbench.formats.graphs.graphml import from_graphml
from workbench.formats.graphs.markup import parse_xml
from workbench.formats.graphs.node_link import from_node_link, parse_json
from workbench.formats.limits import MAX_LINKS
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.links import read_links
from workbench.formats.sheets.book import Book, of_file
from workbench.formats.sheets.contents import plain_role, suggested_roles
from workbench.formats.sheets.files import File, open_file
from workbench.formats.sheets.folders import files_in, natural_order, sheets_in
from workbench.formats.traffic.books import from_book
from workbench.formats.traffic.objects import from_object
from workbench.formats.traffic.series import labelled
from workbench.networks.cells import text_of

_NO_DEMANDS_SUFFIXES = ".graph", ".gml", ".graphml", ".md"
_NO_DEMANDS_NAMES = "readme", "license"


def read_path(path: Path, reading: Reading) -> Draft:
    """The draft of a file or of a folder. A file named ``links`` brings the tables beside it."""
    is_folder = os.path.isdir(path)
    if is_folder:
        found = link_files(path, reading)
        if len(found) != 1:
            has = first_few(file.name for file in found) or "no links.csv"
            raise InputError(f"the folder {path} has {has}; give the network's file itself, or name it in `sheets`")
        path = found[0]
    name = path.stem
    if is_folder or plain_role(path.stem) == "links":
        name = Path(os.path.abspath(path)).parent.name or name
    file = open_file(path, reading)
    if file.format in ("table", "xlsx"):
        return _read_tables(file, path, text_of(name), is_folder, reading)
    return _read_graph_file(file, text_of(name), reading)


def link_files(folder: Path, reading: Reading) -> list[Path]:
    """The files that most surely hold a folder's links."""
    files = files_in(folder)
    named = [path for title, path in files.items() if {title, path.name} & set(reading.sheets.get("links", ()))]
    if named:
        reading.used.add(("sheets", "links"))
        return named
    plain = [path for title, path in files.items() if plain_role(title) == "links"]
    return plain or [path for title, path in files.items() if suggested_roles(title) == ["links"]]


def _read_tables(file: File, path: Path, name: str, is_folder: bool, reading: Reading) -> Draft:
    book = of_file(file, LINKS, reading, 2 * MAX_LINKS)
    links = book.take("links")
    if is_folder or path.stem.lower() == "links":
        beside = sheets_in(path.parent, reading, path.suffix, {path.stem, *book.unread}, all_files=is_folder)
        book = Book(str(path.parent), book.unread | beside, reading, is_folder=True)

    of_nodes = book.candidates("nodes")
    if of_nodes:
        draft = read_links(links, name, reading, book.read(of_nodes[0], "nodes"), plain_role(of_nodes[0]) == "nodes")
    else:
        draft = read_links(links, name, reading)
    if "risk_groups" not in reading.overridden:
        draft.group_sheets = [book.read(title, "risk_groups") for title in book.surest("risk_groups")]
    if "demand" not in reading.overridden:
        draft.traffic = from_book(draft, book, is_needed=False)
    book.close(draft.nodes)
    draft.own_demands = path.with_name("demands.csv")
    return draft


def _read_graph_file(file: File, name: str, reading: Reading) -> Draft:
    if file.format == "repetita":
        return repetita.read_network(file, name, reading)
    if file.format == "sndlib":
        return sndlib.read_network(sndlib.parse_native(file), name, reading)
    if file.format == "gml":
        return read_graph(from_gml(file), name, reading)
    if file.format == "json":
        return read_graph(from_node_link(parse_json(file), file.name), name, reading)
    root = parse_xml(file)
    if root.tag == "graphml":
        return read_graph(from_graphml(file, root), name, reading)
    if root.tag == "network":
        return sndlib.read_network(sndlib.from_xml(file, root), name, reading)
    raise InputError(f"{file.name} is XML, but neither GraphML nor SNDlib's: its root is <{root.tag}>")


def open_book(path: Path, vocabulary: Vocabulary, reading: Reading) -> Book:
    """The sheets of a file or of a folder."""
    if os.path.isdir(path):
        return Book(str(path), sheets_in(path, reading), reading, is_folder=True)
    return of_file(open_file(path, reading), vocabulary, reading)


def file_matrices(draft: Draft, path: Path, reading: Reading) -> list[Matrix]:
    """The traffic in a file of demands."""
    file = open_file(path, reading)
    if file.format == "repetita":
        return repetita.matrices(draft, file, reading)
    if file.format == "sndlib":
        return sndlib.matrices(draft, sndlib.parse_native(file), reading)
    if file.format == "xml":
        return sndlib.matrices(draft, sndlib.from_xml(file, parse_xml(file)), reading)
    if file.format == "json":
        return from_object(draft, parse_json(file), file.name, reading)
    book = of_file(file, DEMANDS, reading)
    matrices = from_book(draft, book, is_needed=True)
    book.pass_over(book.unread)
    return matrices


def folder_matrices(draft: Draft, folder: Path, reading: Reading) -> list[Matrix]:
    """The traffic in all the files of a folder, apart from those whose names say that they are something else."""
    paths = []
    for path in sorted(folder.glob("[!.~]*"), key=lambda path: natural_order(path.name)):
        if not _may_hold_demands(path):
            reading.note("files", f"{path.name} was not taken for demands")
        elif path.stat().st_size == 0:
            reading.note("traffic", f"left out the empty file {path.name}, as a gap in the series")
        else:
            paths.append(path)
    if not paths:
        raise InputError(f"the folder {folder} has no file of demands")
    stems = Counter(path.stem for path in paths)
    parts = {}
    for path in paths:
        if stems[path.stem] > 1:
            reading.leave_unread(f"all but the last of the files called {path.stem} among the demands")
        parts[path.stem] = file_matrices(draft, path, reading)
    return labelled(parts)


def _may_hold_demands(path: Path) -> bool:
    if path.suffix.lower() in _NO_DEMANDS_SUFFIXES or path.stem.lower() in _NO_DEMANDS_NAMES:
        return False
    roles = suggested_roles(path.stem)
    return path.is_file() and (not roles or "demands" in roles)
