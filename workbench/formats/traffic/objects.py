"""Demands as Python's objects."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.cells.column import LARGEST, Column, argument
from workbench.formats.columns.vocabulary import DEMANDS
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.reading import Reading
from workbench.formats.sheets.objects import frame_sheet, is_frame, rows_sheet
from workbench.formats.sheets.sheet import Sheet
from workbench.formats.traffic.lists import from_columns
from workbench.formats.traffic.series import labelled
from workbench.formats.traffic.tables import from_sheet, note_order
from workbench.networks.cells import cell_for, text_of


def from_object(draft: Draft, given: Any, name: str, reading: Reading) -> list[Matrix]:
    """From a DataFrame, an array, rows, a mapping of pairs, or a list or a mapping of any of those."""
    if is_frame(given):
        return from_sheet(draft, _sheet_of(given, draft, reading), reading)
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a Series indexed by pairs is a mapping too
        given = dict(given.items())
        if given and all(map(_is_whole_matrix, given.values())):
            return _from_several(draft, given, name, reading)
        return [Matrix("0", partial(_from_mapping, draft, given, name, reading))]
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiub":
        return _from_array(draft, np.asarray(given), reading)
    if not (isinstance(given, list | tuple | np.ndarray) and np.iterable(given)):
        raise InputError(f"demands must be a path, a table, a matrix, a mapping or 'gravity', not {repr(given)[:60]}")
    if all(is_frame(part) or (isinstance(part, np.ndarray) and part.ndim == 2) for part in given):
        return from_object(draft, dict(enumerate(given)), name, reading)
    return from_sheet(draft, rows_sheet(name, given), reading)


def _is_whole_matrix(value: Any) -> bool:
    """Whether a mapping's value is a matrix, and not one demand or those of one source."""
    if isinstance(value, Mapping):
        return any(_is_pair(key) or isinstance(part, Mapping) for key, part in value.items())
    if isinstance(value, tuple):
        return False
    return is_frame(value) or isinstance(value, list) or np.ndim(value) > 1


def _is_pair(key: Any) -> bool:
    return isinstance(key, tuple) and len(key) == 2


def _from_several(draft: Draft, given: dict[Any, Any], name: str, reading: Reading) -> list[Matrix]:
    parts = {str(label): from_object(draft, part, f"{name}, {label}", reading) for label, part in given.items()}
    return [matrix._replace(may_be_summary=False) for matrix in labelled(parts)]  # the user chose each one


def _from_mapping(draft: Draft, demands: Mapping[Any, Any], name: str, reading: Reading) -> Rates:
    """From ``{(source, target): demand}`` or ``{source: {target: demand}}``."""
    pairs: list[tuple[Any, Any]] = []
    values: list[Any] = []
    for key, value in demands.items():
        if isinstance(value, Mapping):
            pairs += [(key, target) for target in value]
            values += value.values()
        elif _is_pair(key):
            pairs.append(key)
            values.append(value)
        else:
            raise InputError(f"{name}: expected {{(source, target): demand}}, but a key is {repr(key)[:60]}")

    def place(row: int) -> str:
        source, target = pairs[row]
        return f"{name}, from {source} to {target}"

    cells = {node: cell_for(text_of(node)) for node in {end for pair in pairs for end in pair}}  # exactly as given
    sources = Column([cells[source] for source, _ in pairs], place)
    targets = Column([cells[target] for _, target in pairs], place)
    return from_columns(draft, sources, targets, Column(values, place, reading.decimal), reading)


def _from_array(draft: Draft, array: np.ndarray, reading: Reading) -> list[Matrix]:
    """From a square array of numbers, a flattened one, or a stack of either."""
    size = len(draft.nodes)
    fits = array.shape[-2:] == (size, size) or array.shape[-1:] == (size * size,)
    if not fits or array.ndim > 3 or not array.size:
        raise InputError(f"demands has shape {array.shape}, but {size} nodes need {(size, size)}")
    if draft.nodes != [str(node) for node in range(size)]:
        note_order(draft, reading)

    def read(demand: np.ndarray) -> Rates:
        if not (demand.min() >= 0 and float(demand.max()) <= LARGEST):
            source, target = np.argwhere(~((demand >= 0) & (demand.astype(float) <= LARGEST)))[0]
            place = f"demands, from {draft.nodes[source]} to {draft.nodes[target]}"
            argument(demand[source, target], place).rates("the demand", None)  # raises the usual error
        return Rates(demand, reading.unit)

    return [Matrix(str(at), partial(read, demand)) for at, demand in enumerate(array.reshape(-1, size, size))]


def _sheet_of(frame: Any, draft: Draft, reading: Reading) -> Sheet:
    """A DataFrame's index is a column if it labels a matrix, and labels that pandas made up are dropped."""
    name = "the table of demands"
    sheet = frame_sheet(name, frame)
    is_list = bool(sheet.rows) and sheet.is_header(0, DEMANDS, reading, ("source", "target"))
    titles_are_nodes = set(map(text_of, frame.columns)) <= draft.node_numbers().keys()  # such as s and t
    if is_list and not titles_are_nodes:
        return sheet
    if list(frame.index) != list(range(len(frame))) or frame.index.name is not None:
        return frame_sheet(name, frame, with_index=True)
    if list(frame.columns) == list(range(frame.shape[1])):
        return sheet.only(range(1, len(sheet.rows)))
    return sheet
