"""Hands each source, and each file of demands or of risk groups, to its reader."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from workbench.errors import InputError
from workbench.formats import books, catalog, demands, gml, graphs, groups, headers, markup, repetita, sndlib
from workbench.formats.books import Book
from workbench.formats.draft import MAX_LINKS, Draft, Matrix, Reading, listed
from workbench.formats.files import File, open_file
from workbench.formats.links import read_links
from workbench.formats.tables import Table, frame_table, is_frame, rows_table
from workbench.networks.cells import text_of
from workbench.networks.model import Network
from workbench.resources import DATA


def read_source(source: Any, prune: bool | None, reading: Reading) -> Draft:
    if not isinstance(source, str | os.PathLike):
        return _read_object(source, reading)
    text = os.fsdecode(source)
    path = Path(os.path.expanduser(text))
    key = catalog.find(text) if isinstance(source, str) else None
    # A folder of results that happens to be called "geant" must not hide the network.
    if text and os.path.exists(path) and not (key and path.is_dir() and not _link_files(path, reading)):
        if key:
            reading.note("source", f"the path {text!r} in the current folder, and not the network of that name")
        return _read_path(path, reading)
    if key is None:
        raise InputError(f"no file is named {text!r}") if path.suffix or source != text else catalog.unknown(text)
    if "folder" in catalog.recipes().get(key, ()):
        return _read_measured(catalog.recipes()[key], reading)
    return catalog.read_named(key, prune, reading)


def _read_measured(recipe: dict[str, Any], reading: Reading) -> Draft:
    """A built-in network that is a folder of measured tables."""
    is_chosen = reading.matrix is not None
    if not is_chosen and "demand" not in reading.overridden:
        reading.matrix = recipe["first matrix"]
    draft = _read_path(DATA / recipe["folder"], reading)
    reading.forget("files", "traffic", "units")
    reading.note("source", recipe["source"])
    reading.note("p", recipe["failures"])
    if not is_chosen:
        reading.note("traffic", f"took the first matrix, {reading.matrix!r}; `matrix` picks another, or 'all'")
    return draft


def _read_object(source: Any, reading: Reading) -> Draft:
    if isinstance(source, Network):
        return graphs.read_network(source, reading)
    if is_frame(source):
        return read_links(frame_table("the table of links", source), "network", reading)
    if hasattr(source, "is_directed"):
        return graphs.read_graph(graphs.from_networkx(source), text_of(source.name or "network"), reading)
    if isinstance(source, Mapping):
        return graphs.read_graph(graphs.from_node_link(source, "the dictionary"), "network", reading)
    if isinstance(source, list | tuple):
        return read_links(rows_table("the list of links", source), "network", reading)
    raise InputError(f"a network is a name, a path, a networkx graph or a DataFrame, not {repr(source)[:60]}")


def _link_files(folder: Path, reading: Reading) -> list[Path]:
    files = books.files_in(folder)
    named = [path for title, path in files.items() if {title, path.name} & set(reading.sheets.get("links", ()))]
    reading.used.update(("sheets", "links") for _ in named)
    settled = [path for title, path in files.items() if books.settled_role(title) == "links"]
    return named or settled or [path for title, path in files.items() if books.suggested_roles(title) == ["links"]]


def _read_path(path: Path, reading: Reading) -> Draft:
    is_folder = os.path.isdir(path)
    if is_folder:
        if len(found := _link_files(path, reading)) != 1:
            has = listed(file.name for file in found) or "no links.csv"
            raise InputError(f"the folder {path} has {has}; give the network's file itself, or name it in `sheets`")
        path = found[0]
    generic = is_folder or books.settled_role(path.stem) == "links"
    name = text_of((generic and Path(os.path.abspath(path)).parent.name) or path.stem)
    file = open_file(path, reading)
    if file.format not in ("table", "xlsx"):
        return _read_structured(file, name, reading)

    book = books.of_file(file, headers.LINKS, reading, 2 * MAX_LINKS)
    links = book.take("links")
    if is_folder or path.stem.lower() == "links":
        book = Book(str(path.parent), book.unread | books.beside(path, is_folder, book.unread, reading), reading, True)
    titles = book.candidates("nodes")
    ordered = bool(titles) and books.settled_role(titles[0]) == "nodes"
    draft = read_links(links, name, reading, book.read(titles[0], "nodes") if titles else None, ordered)
    if "risk_groups" not in reading.overridden:
        draft.group_tables = [book.read(title, "risk_groups") for title in book.best("risk_groups")]
    if "demand" not in reading.overridden:
        draft.traffic = _book_matrices(draft, book, reading)
    book.close()
    draft.own_demands = path.with_name("demands.csv")
    return draft


def _read_structured(file: File, name: str, reading: Reading) -> Draft:
    if file.format == "repetita":
        return repetita.read_network(file, name, reading)
    if file.format == "sndlib":
        return sndlib.read_network(sndlib.parse_native(file), name, reading)
    if file.format == "gml":
        return graphs.read_graph(gml.from_gml(file), name, reading)
    if file.format == "json":
        return graphs.read_graph(graphs.from_node_link(graphs.parse_json(file), file.name), name, reading)
    root = markup.parse_xml(file)
    if root.tag == "graphml":
        return graphs.read_graph(markup.from_graphml(file, root), name, reading)
    if root.tag == "network":
        return sndlib.read_network(sndlib.from_xml(file, root), name, reading)
    raise InputError(f"{file.name} is XML, but neither GraphML nor SNDlib's: its root is <{root.tag}>")


def is_same_file(given: Any, path: Path | None) -> bool:
    try:
        return path is not None and path.samefile(os.path.expanduser(given))
    except (OSError, TypeError, ValueError):
        return False


def read_demands(draft: Draft, given: Any, reading: Reading) -> list[Matrix]:
    if not isinstance(given, str | os.PathLike):
        return demands.from_object(draft, given, "demands", reading)
    path = Path(given).expanduser()
    if not (os.fsdecode(given) and os.path.isdir(path)):
        return _file_matrices(draft, open_file(path, reading), reading)
    parts = {
        file.stem: _file_matrices(draft, open_file(file, reading), reading) for file in _demand_files(path, reading)
    }
    if not parts:
        raise InputError(f"the folder {path} has no file of demands")
    return demands.labelled(parts)


def _demand_files(folder: Path, reading: Reading) -> Iterator[Path]:
    """All the files of a folder, apart from those whose names say that they are something else."""
    for path in sorted(folder.glob("[!.~]*"), key=lambda path: books.natural_order(path.name)):
        roles = books.suggested_roles(path.stem)
        other = path.suffix.lower() in (".graph", ".gml", ".graphml", ".md") or path.stem.lower() in (
            "readme",
            "license",
        )
        if path.is_file() and not other and (not roles or "demands" in roles):
            yield path
        else:
            reading.note("files", f"{path.name} was not taken for demands")


def _file_matrices(draft: Draft, file: File, reading: Reading) -> list[Matrix]:
    if file.format == "repetita":
        return repetita.matrices(draft, file, reading)
    if file.format in ("sndlib", "xml"):
        instance = sndlib.from_xml(file, markup.parse_xml(file)) if file.format == "xml" else sndlib.parse_native(file)
        return sndlib.matrices(draft, instance, reading)
    if file.format == "json":
        return demands.from_object(draft, graphs.parse_json(file), file.name, reading)
    book = books.of_file(file, headers.DEMANDS, reading)
    return _book_matrices(draft, book, reading, needed=True)


def _book_matrices(draft: Draft, book: Book, reading: Reading, needed: bool = False) -> list[Matrix]:
    """A matrix that nothing calls traffic is read only if traffic is asked for, and no other could be meant."""
    titles = book.best("demands") if reading.matrix is None else book.candidates("demands")
    unclear = [] if "demands" in reading.sheets else book.unclear()
    if titles and unclear and reading.matrix == "all":
        cure = "pass `sheets` as {'demands': [...]} with all that are"
        raise InputError(f"{book.name}: {listed(map(repr, unclear))} may or may not be traffic; {cure}")
    if reading.matrix is not None or needed and not titles:
        titles += unclear
    if needed and not titles:
        titles = book.or_spare("demands")
    if len(titles) == 1:
        return demands.labelled({titles[0]: demands.from_table(draft, book.read(titles[0], "demands"), reading)})
    return demands.labelled({title: demands.from_table(draft, book.unread.pop(title), reading) for title in titles})


def open_book(path: Path, vocabulary: headers.Vocabulary, reading: Reading) -> Book:
    """The tables of a file or of a folder."""
    if os.path.isdir(path):
        return Book(str(path), books.beside(path / ".csv", True, (), reading), reading, True)
    return books.of_file(open_file(path, reading), vocabulary, reading)


def read_table(given: Any, role: str, vocabulary: headers.Vocabulary, reading: Reading) -> Table | None:
    """The table that a path or a DataFrame holds for a role. None if ``given`` is neither."""
    if isinstance(given, str | os.PathLike):
        return open_book(Path(given).expanduser(), vocabulary, reading).take(role)
    return frame_table(f"the table of {role.replace('_', ' ')}", given) if is_frame(given) else None


def read_groups(draft: Draft, given: Any, reading: Reading) -> list[groups.Entry] | None:
    """What the argument or the source's tables say of risk groups. None if there is neither."""
    if given is None and not draft.group_tables:
        return None
    reading.forget("risk groups")
    if given is None:
        return [entry for table in draft.group_tables for entry in groups.table_entries(table, reading)]
    if isinstance(given, str) and given.lower() == "none":
        return []
    table = read_table(given, "risk_groups", headers.GROUPS, reading)
    return groups.table_entries(table, reading) if table else groups.python_entries(given)
