"""Demands as a square matrix, with labels or without, or as one flattened matrix a line."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.draft import Demand, Draft, Matrix, Reading, counted, listed
from workbench.formats.fields import stated_unit
from workbench.formats.headers import DEMANDS, words_of
from workbench.formats.nodes import finder, node_column
from workbench.formats.tables import NO_DEMAND, NOTHING, TITLE_ROWS, TOTAL, Table
from workbench.formats.values import Column, is_number
from workbench.networks.cells import name_in


def trimmed(cells: list[Any]) -> list[Any]:
    return cells[: next(end for end in range(len(cells), 0, -1) if cells[end - 1] != "")]


def numbers_from(table: Table, start: int) -> Table:
    """The table from this row on. The rows above join its caption."""
    rows = list(map(trimmed, table.rows[start:]))
    return replace(table, rows=rows, lines=table.lines[start:], caption=table.text(range(start)))


def starts_with_number(cells: list[Any]) -> bool:
    return is_number(cells[0]) or cells[0] in NOTHING and is_number(cells[1])


def note_order(draft: Draft, reading: Reading) -> None:
    reading.note("traffic", f"the matrix has no labels; its rows are sources in the order {listed(draft.nodes)}")


def is_square_of_three(draft: Draft, table: Table) -> bool:
    """Three columns are a list, unless they are all numbers and cannot be one."""
    rows, numbers = table.rows, draft.node_numbers()
    if len(rows) % 3 or any(len(row) != 3 for row in rows) or not all(map(is_number, chain(*rows))):
        return False
    could_be_list = all(name_in(a) != name_in(b) and {name_in(a), name_in(b)} <= set(numbers) for a, b, _ in rows)
    zero_diagonal = all(name_in(cells[row % 3]) == "0" for row, cells in enumerate(rows))
    if len(draft.nodes) != 3 or len(rows) > 3:
        return not could_be_list and (len(rows) == 3 or zero_diagonal)
    if could_be_list and not zero_diagonal:
        raise InputError(f"{table.place(0)}: this is a list or a 3 × 3 matrix; add a header, or label the rows")
    return True


def find_labels(draft: Draft, table: Table) -> int | None:
    """The row that labels a matrix's columns. Labels that are numbers must be told from a first row of demands."""
    find, size = finder(draft), len(draft.nodes)
    for row, cells in enumerate(table.rows[: min(TITLE_ROWS, len(table.rows) - 1)]):
        cells, below = trimmed(cells), table.rows[row + 1 :]
        nodes = [find(cell) for cell in cells if cell != ""]
        known = [node for node in nodes if node is not None]
        if len(known) < 2 or 2 * len(known) < len(nodes) or len(set(known)) < len(known):
            continue
        if not is_number(cells[-1]):
            return row
        labels = (next(cell for cell in line if cell != "") for line in below)
        sides = [find(label) for label in labels if not TOTAL.search(str(label)) or find(label) is not None]
        if len(sides) == size and len(known) == size and (len(nodes) == size or sides == known):
            return row
        if not is_number(cells[0]) and find(cells[0]) is None and None not in sides:
            return row
        break
    return None


def read_labelled(draft: Draft, table: Table, header: int, reading: Reading) -> Demand:
    find, titles = finder(draft), trimmed(table.rows[header])

    def is_total(label: Any) -> bool:
        return find(label) is None and bool(TOTAL.search(str(label)))

    body: list[int] = []
    remarks = list(range(header))
    for row in range(header + 1, len(table.rows)):
        label, *rest = (cell for cell in table.rows[row] if cell != "")
        sentence = not rest and find(label) is None and bool(re.search(r"[ (\[]", str(label)))
        (remarks if is_total(label) or sentence else body).append(row)
    if not body:
        raise InputError(f"{table.name} has no demands")
    margin = min(next(column for column, cell in enumerate(table.rows[row]) if cell != "") for row in body)
    if find(table.rows[body[0]][margin]) is None and any(
        find(cell) is not None and not is_number(cell) for cell in table.rows[body[0]][margin + 1 : margin + 2]
    ):
        margin += 1  # the word "From" stands beside the labels
    width = max(len(trimmed(table.rows[row])) for row in body)
    # White space cannot show an empty corner, and R does not write one.
    if width == len(titles) + 1 and (table.delimiter == " " or len(table.rows[body[0]]) == width and titles[0] != ""):
        titles = ["", *titles]
    # Without labels at the side, the rows follow the columns' order.
    sideless = find(titles[0]) is not None and len(body) == len(titles) == len(set(map(find, titles)))
    columns = [at for at in range(0 if sideless else margin + 1, len(titles)) if not is_total(titles[at])]
    corner = "" if sideless else " ".join(map(str, titles[: margin + 1]))
    if len(remarks) > header or any(map(is_total, titles[margin + 1 :])):
        reading.note("files", f"skipped the totals or remarks of {table.name}")
    sides = titles if sideless else [(table.rows[row] + [""])[margin] for row in body]
    tops = Column([titles[at] for at in columns], lambda at: table.place(header))
    sources, targets = (_distinct(labels, draft) for labels in (Column(sides, lambda at: table.place(body[at])), tops))

    cells: list[Any] = []
    for row in body:
        line = table.rows[row]
        if len(trimmed(line)) > len(titles) or (table.delimiter and len(line) < len(titles)):
            raise InputError(f"{table.place(row)}: {len(line)} cells under a header of {len(titles)}")
        cells += [line[at] if at < len(line) else "" for at in columns]
    own = np.equal.outer(sources, targets).ravel()
    blanks = [at for at, cell in enumerate(cells) if cell in (NO_DEMAND if own[at] else NOTHING)]
    for at in blanks:
        cells[at] = 0
    if empty := int(np.count_nonzero(~own[blanks])):
        reading.note("traffic", f"read {counted(empty, 'empty cell')} of {table.name} as no demand")
    if absent := sorted(set(range(len(draft.nodes))) - (set(sources.tolist()) & set(targets.tolist()))):
        reading.note("traffic", f"{table.name} lacks a row or column for {listed(draft.nodes[n] for n in absent)}")
    rates, unit = _rates(replace(table, caption=f"{table.text(remarks)}\n{corner}"), cells, body, reading)
    demand = np.zeros((len(draft.nodes),) * 2)
    demand[np.ix_(sources, targets)] = rates.reshape(len(sources), len(targets))
    ends = [heading.role for heading in DEMANDS.headings([word for word in words_of(corner) if len(word) > 1]).values()]
    if [role for role in ends if role in ("source", "target")] == ["target", "source"]:
        reading.note("traffic", f"the rows of {table.name} are targets, as its corner {corner.strip()!r} says")
        demand = demand.T
    return demand, unit


def _distinct(labels: Column, draft: Draft) -> np.ndarray:
    nodes = node_column(labels, draft)
    for at in np.setdiff1d(np.arange(len(nodes)), np.unique(nodes, return_index=True)[1])[:1]:
        raise InputError(f"{labels.place(at)}: the matrix lists {draft.nodes[nodes[at]]!r} twice")
    return nodes


def unlabelled(draft: Draft, table: Table, reading: Reading) -> list[Matrix]:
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
    note_order(draft, reading)

    def read(rows: range) -> Demand:
        cells = list(chain(*(table.rows[row] for row in rows)))
        cells[:: size + 1] = [0 if cell in NOTHING else cell for cell in cells[:: size + 1]]
        rates, unit = _rates(table, cells, rows, reading)
        return rates.reshape(size, size), unit

    starts = enumerate(range(0, len(table.rows), height))
    return [Matrix(str(at), partial(read, range(start, start + height))) for at, start in starts]


def _rates(table: Table, cells: list[Any], rows: Sequence[int], reading: Reading) -> Demand:
    """The values of a matrix whose cells are spread evenly over these rows."""
    mark, unit = table.decimal_mark(cells, reading), stated_unit(table.caption, table.name, "demand", reading)
    column = Column(cells, lambda at: table.place(rows[at * len(rows) // len(cells)]), mark, unit)
    return column.rates("the demand", reading.unit)
