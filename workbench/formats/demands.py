"""Demands as a list, a square matrix, or one flattened matrix a line."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats.draft import Draft, Reading, counted, listed
from workbench.formats.headers import DEMANDS, match_header, split_title
from workbench.formats.tables import TITLE_ROWS, Table
from workbench.formats.values import LARGEST, Column, argument, is_number
from workbench.networks.cells import cell_for, name_in, text_of

_NOTHING = ("", "-", "–", "—")  # how people mark a matrix's cells that have no demand


def node_column(column: Column, numbers: Mapping[str, int]) -> np.ndarray:
    """The number of the node that each cell names."""
    tidy = {unicodedata.normalize("NFC", name.strip()): number for name, number in numbers.items()}
    found = {}
    for cell in dict.fromkeys(column.cells):
        name = name_in(cell)
        found[cell] = numbers.get(name, tidy.get(name))
        if found[cell] is None:
            cause = f"the network has no node {name[:60]!r}{suggestion(name, numbers)}" if name else "a node is empty"
            raise InputError(f"{column.place(list(column.cells).index(cell))}: {cause}")
    return np.fromiter(map(found.get, column.cells), np.int64, len(column.cells))


def add_list(
    draft: Draft,
    sources: Column,
    targets: Column,
    values: Column,
    reading: Reading,
    numbers: Mapping[str, int] | None = None,
    matrix: np.ndarray | int = 0,
) -> None:
    """Set the demands from three columns. ``numbers`` replaces the nodes' names, and ``matrix`` is each row's."""
    size, numbers = len(draft.nodes), numbers or draft.node_numbers()
    pairs = (matrix * size + node_column(sources, numbers)) * size + node_column(targets, numbers)
    rates, draft.demand_unit = values.rates("the demand", reading.unit)
    if repeats := len(pairs) - len(np.unique(pairs)):
        reading.note("traffic", f"added {counted(repeats, 'repeated demand')} to the first for the same pair")
    _set(draft, np.bincount(pairs, rates, len(draft.matrices) * size * size).astype(float), reading)


def _set(draft: Draft, demand: np.ndarray, reading: Reading) -> None:
    size = len(draft.nodes)
    demand = demand.reshape(-1, size, size)
    if own := int(np.count_nonzero(demand[:, range(size), range(size)])):
        reading.note("traffic", f"dropped {counted(own, 'demand')} from a node to itself")
        demand[:, range(size), range(size)] = 0
    used = demand.any(axis=0)
    if used.sum() > 2 and not (used & used.T).any():
        reading.note("traffic", "each pair has a demand in one direction only, and none was added in the other")
    draft.demand = demand


def add_mapping(
    draft: Draft, demands: Mapping[Any, Any], name: str, reading: Reading, numbers: Mapping[str, int] | None = None
) -> None:
    """From ``{(source, target): demand}`` or ``{source: {target: demand}}``."""
    rows = []
    for key, value in demands.items():
        if isinstance(value, Mapping):
            rows += [(key, target, rate) for target, rate in value.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            rows.append((*key, value))
        else:
            raise InputError(f"{name}: expected {{(source, target): demand}}, but a key is {repr(key)[:60]}")

    def place(row: int) -> str:
        return f"{name}, from {rows[row][0]} to {rows[row][1]}"

    cells = {node: cell_for(text_of(node)) for node in {end for row in rows for end in row[:2]}}  # exactly as given
    ends = [Column([cells[row[end]] for row in rows], place) for end in (0, 1)]
    add_list(draft, ends[0], ends[1], Column([row[2] for row in rows], place, reading.decimal), reading, numbers)


def add_array(draft: Draft, array: np.ndarray, reading: Reading) -> None:
    """From a square array of numbers, a flattened one, or a stack of either."""
    size = len(draft.nodes)
    if array.shape[-2:] != (size, size) and array.shape[-1:] != (size * size,) or array.ndim > 3:
        raise InputError(f"demands has shape {array.shape}, but {size} nodes need {(size, size)}")
    stack = array.reshape(-1, size, size)
    demand = stack[_pick(draft, range(len(stack)), "demands", reading)].astype(float)
    for matrix, source, target in np.argwhere(~((demand >= 0) & (demand <= LARGEST)))[:1]:
        place = f"demands, from {draft.nodes[source]} to {draft.nodes[target]}"
        argument(demand[matrix, source, target], place).rates("the demand", None)
    draft.demand_unit = reading.unit
    _set(draft, demand, reading)


def add_table(draft: Draft, table: Table, reading: Reading) -> None:
    rows = table.rows
    if len(rows) > 2 and rows[0] == ["", *(row[0] for row in rows[1:])]:  # even if the nodes are called like columns
        return _read_labelled(draft, table, 0, reading)
    header = table.find_header(DEMANDS, "source", "target", "demand")
    if header is not None:
        return _read_list(draft, table, header, reading)
    table = table.without_comments()
    if not table.rows:
        raise InputError(f"{table.name} has no demands")
    numbers = draft.node_numbers()
    if (header := _matrix_header(table, _any_case(numbers))) is not None:
        return _read_labelled(draft, table, header, reading)
    if (header := table.find_header(DEMANDS, "source", "target")) is not None:
        return _read_list(draft, _with_demand_title(table, header, reading), header, reading)

    start = next((row for row, cells in enumerate(table.rows[:TITLE_ROWS]) if is_number(_trimmed(cells)[-1])), None)
    if start is None:
        raise InputError(f"{table.place(0)}: expected the columns source, target and demand, or a matrix")
    table = Table(table.name, list(map(_trimmed, table.rows[start:])), table.lines[start:], table.delimiter)
    first = table.rows[0]
    if len(first) == 3 and not _is_square_of_three(table, numbers):
        reading.note("traffic", f"{table.name} has no known header, and was read as source, target, demand")
        return _read_list(draft, table.with_header(["source", "target", "demand"]), 0, reading)
    if not is_number(first[0]) and (first[0] not in _NOTHING or not is_number(first[1])):
        raise InputError(
            f"{table.place(0)}: expected the columns source, target and demand, or a matrix labelled with the "
            f"network's nodes ({listed(draft.nodes)}); found {listed(map(repr, first))}"
        )
    return _read_unlabelled(draft, table, reading)


def _any_case(numbers: Mapping[str, int]) -> dict[str, int]:
    """A header may be in other case than the names, where that confuses no two nodes."""
    uses = Counter(name.lower() for name in numbers)
    cases = str.lower, str.upper, str.title, str.capitalize
    return {case(name): node for name, node in numbers.items() if uses[name.lower()] == 1 for case in cases} | {
        **numbers
    }


def _trimmed(cells: list[Any]) -> list[Any]:
    return cells[: next(end for end in range(len(cells), 0, -1) if cells[end - 1] != "")]


def _pick(draft: Draft, labels: Sequence[Any], name: str, reading: Reading) -> list[int]:
    """Which of several matrices to read."""
    index, reading.matrix, count = reading.matrix, None, len(labels)  # it is used up, which load_network checks
    if isinstance(index, int) and index >= count:
        raise InputError(f"matrix is {index or 0}, but {name} holds {count:,}, numbered from 0")
    if index is None and count > 1:
        reading.note("traffic", f"took the first of the {count:,} matrices in {name}; `matrix` picks another")
    chosen = list(range(count)) if index == "all" else [int(index or 0)]
    draft.matrices = [str(labels[at]) for at in chosen]
    return chosen


def _read_list(draft: Draft, table: Table, header: int, reading: Reading) -> None:
    columns = table.columns(header, DEMANDS, reading)
    matrix: np.ndarray | int = 0
    if "matrix" in columns and columns["matrix"].cells:
        labels = columns["matrix"].names("the matrix index")
        known = list(dict.fromkeys(labels))
        if all(label.isdecimal() and len(label) < 19 for label in known):
            known.sort(key=int)
        chosen = {known[at]: number for number, at in enumerate(_pick(draft, known, table.name, reading))}
        rows = [row for row, label in enumerate(labels) if label in chosen]
        matrix = np.array([chosen[labels[row]] for row in rows])
        columns = {field: column.only(rows) for field, column in columns.items()}
    add_list(draft, columns["source"], columns["target"], columns["demand"], reading, matrix=matrix)


def _with_demand_title(table: Table, header: int, reading: Reading) -> Table:
    """The one column beside source and target must be the demand, whatever it is called."""
    titles = list(table.rows[header])
    known = {heading.column for heading in match_header(titles, DEMANDS).values()}
    others = [column for column, title in enumerate(titles) if column not in known and title != ""]
    if len(others) != 1:
        raise InputError(f"{table.place(header)}: no column is headed demand (or traffic, volume, value, bw)")
    if re.search(r"\b[kKMGT]i?B\b|Bps|\bB/s|[Bb]yte", str(titles[others[0]])):
        raise InputError(f"{table.place(header)}: {titles[others[0]]!r} is in bytes; give the demands in bits a second")
    reading.note("traffic", f"took the column {titles[others[0]]!r} of {table.name} for the demand")
    titles[others[0]] = "demand " + split_title(str(titles[others[0]]))[1]
    return Table(table.name, [*table.rows[:header], titles, *table.rows[header + 1 :]], table.lines, table.delimiter)


def _is_square_of_three(table: Table, numbers: Mapping[str, int]) -> bool:
    """Three columns are a list, unless they are all numbers and cannot be one."""
    rows = table.rows
    if len(rows) != 3 or any(len(row) != 3 for row in rows) or not all(map(is_number, chain(*rows))):
        return False
    could_be_list = all(name_in(row[0]) != name_in(row[1]) and {*map(name_in, row[:2])} <= set(numbers) for row in rows)
    if could_be_list and len(set(numbers.values())) == 3 and any(name_in(rows[i][i]) != "0" for i in range(3)):
        raise InputError(f"{table.place(0)}: this is a list or a 3 × 3 matrix; add a header, or label the rows")
    return not could_be_list or len(set(numbers.values())) == 3


def _matrix_header(table: Table, numbers: Mapping[str, int]) -> int | None:
    """The row that labels a matrix's columns. Labels that are numbers must be told from a first row of demands."""
    size = len(set(numbers.values()))
    for row, cells in enumerate(table.rows[: min(TITLE_ROWS, len(table.rows) - 1)]):
        cells, below = _trimmed(cells), table.rows[row + 1 :]
        names = [name_in(cell) for cell in cells if cell != ""]
        known = [name for name in names if name in numbers]
        if len(known) < 2 or 2 * len(known) < len(names) or len(set(known)) < len(known):
            continue
        if not is_number(cells[-1]):
            return row
        sides = [name_in(next(cell for cell in line if cell != "")) for line in below]
        if len(below) == size and len(known) == size and (len(names) == size or sides == known):
            return row
        if not is_number(cells[0]) and cells[0] not in numbers and set(sides) <= set(numbers):
            return row
        break
    return None


def _read_labelled(draft: Draft, table: Table, header: int, reading: Reading) -> None:
    numbers, body = draft.node_numbers(), range(header + 1, len(table.rows))
    titles = _trimmed(table.rows[header])
    margin = min(next(column for column, cell in enumerate(table.rows[row]) if cell != "") for row in body)
    width = max(len(_trimmed(table.rows[row])) for row in body)
    if table.delimiter == " " and width == len(titles) + 1:
        titles = ["", *titles]  # white space cannot show an empty corner
    elif table.delimiter != " " and len(table.rows[header + 1]) == len(titles) + 1 == width and titles[0] != "":
        titles = ["", *titles]  # as R writes it
    # Without labels at the side, the rows follow the columns' order.
    sideless = name_in(titles[0]) in numbers and len(body) == len(titles) == len(set(map(name_in, titles)))
    first = 0 if sideless else margin + 1
    sides = titles if sideless else [table.rows[row][margin] for row in body]
    targets = node_column(Column(titles[first:], lambda column: table.place(header)), _any_case(numbers))
    sources = node_column(Column(sides, lambda row: table.place(body[row])), numbers)
    for nodes, place in (targets, lambda at: table.place(header)), (sources, lambda at: table.place(body[at])):
        for at in np.setdiff1d(np.arange(len(nodes)), np.unique(nodes, return_index=True)[1])[:1]:
            raise InputError(f"{place(at)}: the matrix lists {draft.nodes[nodes[at]]!r} twice")

    cells: list[Any] = []
    for row in body:
        line = table.rows[row]
        if len(_trimmed(line)) > len(titles) or (table.delimiter and len(line) < len(titles)):
            raise InputError(f"{table.place(row)}: {len(line)} cells under a header of {len(titles)}")
        cells += (line + [""] * len(titles))[first : len(titles)]
    blanks = [at for at, cell in enumerate(cells) if cell in _NOTHING]
    for at in blanks:
        cells[at] = 0
    if empty := sum(sources[at // len(targets)] != targets[at % len(targets)] for at in blanks):
        reading.note("traffic", f"read {counted(empty, 'empty cell')} of {table.name} as no demand")
    if absent := sorted(set(range(len(draft.nodes))) - (set(sources.tolist()) & set(targets.tolist()))):
        reading.note("traffic", f"{table.name} lacks a row or column for {listed(draft.nodes[n] for n in absent)}")
    demand = np.zeros((len(draft.nodes),) * 2)
    rates = _rates(draft, table, cells, body, reading)
    demand[np.ix_(sources, targets)] = rates.reshape(len(sources), len(targets))
    _set(draft, demand, reading)


def _read_unlabelled(draft: Draft, table: Table, reading: Reading) -> None:
    size, width = len(draft.nodes), len(table.rows[0])
    if width not in (size, size * size):
        side = math.isqrt(width)
        flattened = side * side == width and width != len(table.rows)
        found = f"{width} values, which make {side} × {side}" if flattened else f"{len(table.rows)} × {width} values"
        raise InputError(f"{table.place(0)}: {found}, but the network has {size} nodes and needs {size} × {size}")
    for row, cells in enumerate(table.rows):
        if len(cells) != width:
            raise InputError(f"{table.place(row)}: {len(cells)} values, but the lines above have {width}")
    height = size * size // width
    if len(table.rows) % height:
        last = table.place(len(table.rows) - 1)
        raise InputError(f"{last}: the matrix ends after {len(table.rows) % height} rows, but needs {size} × {size}")
    chosen = _pick(draft, range(len(table.rows) // height), table.name, reading)
    rows = range(height * chosen[0], height * (chosen[-1] + 1))
    cells = list(chain(*(table.rows[row] for row in rows)))
    for start in range(0, len(cells), size * size):
        diagonal = slice(start, start + size * size, size + 1)
        cells[diagonal] = [0 if cell in _NOTHING else cell for cell in cells[diagonal]]
    reading.note("traffic", f"the matrix has no labels; its rows are sources in the order {listed(draft.nodes)}")
    _set(draft, _rates(draft, table, cells, rows, reading), reading)


def _rates(draft: Draft, table: Table, cells: list[Any], rows: Sequence[int], reading: Reading) -> np.ndarray:
    """The values of a matrix whose cells are spread evenly over these rows."""
    column = Column(
        cells, lambda at: table.place(rows[at * len(rows) // len(cells)]), table.decimal_mark(cells, reading)
    )
    rates, draft.demand_unit = column.rates("the demand", reading.unit)
    return rates
