"""Failure probabilities from columns: as such, as an availability, or as the times between failures and to repair."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank, rough_number
from workbench.formats.cells.units import HOURS
from workbench.formats.columns.fields import Fields
from workbench.formats.reading import Reading

_TOPICS = {"": "p", "router_": "routers", "group_": "risk groups"}  # of the notes, by the prefix of the roles


def chances(fields: Fields, prefix: str, rows: int) -> np.ndarray:
    """(rows,): each row's failure probability, from the first of its cells that gives one; NaN where none does.

    ``prefix`` is that of the roles: none for links, ``router_`` or ``group_``.
    """
    reading = fields.reading
    topic = _TOPICS[prefix]
    ways = _ways_given(fields, prefix)
    values = np.full(rows, math.nan)
    for way in ways:
        gaps = np.flatnonzero(np.isnan(values)).tolist()
        if not gaps:
            reading.note(topic, f"each row has a failure probability, so the {way} is not used")
            continue
        column = fields[prefix + way].only(gaps)
        if way != ways[-1]:
            column = replace(column, optional=True)
        if way == "p":
            values[gaps] = column.probabilities("the failure probability")
        elif way == "availability":
            values[gaps] = _unavailability(column)
            reading.note(topic, f"the failure probability is 1 - {column.title!r}")
        else:
            repair = replace(fields[prefix + "mttr"].only(gaps), optional=column.optional)
            values[gaps] = _share_under_repair(column, repair, topic, reading)
    if ways:  # so that an unread column puts only the remaining gaps in doubt
        fields.taken[prefix + "p"] = Column([None if math.isnan(value) else value for value in values], str)
    return values


def _ways_given(fields: Fields, prefix: str) -> list[str]:
    """Those of p, availability and mtbf that can be used, in the order in which they are tried."""
    ways = [way for way in ("p", "availability") if prefix + way in fields]
    times = [time for time in ("mtbf", "mttr") if prefix + time in fields]
    if len(times) == 2:
        ways.append("mtbf")
    elif times and not ways:
        lacking = "mttr" if times == ["mtbf"] else "mtbf"
        cure = f"pass `columns` as {{{prefix + lacking!r}: ...}}, or as {{{prefix + 'p'!r}: None}}"
        place = f"{fields.place}: the {times[0].upper()}"
        fields.reading.doubt(prefix + "p", place, f"it needs an {lacking.upper()}: {cure}")
    return [way for way in ways if fields.is_named(prefix + way)] or ways


def _unavailability(column: Column) -> list[float]:
    """Availabilities lie near 1 or near 100, which shows whether bare ones are in per cent."""
    numbers = [rough_number(cell) for cell in column.cells if not is_blank(cell)]
    bare = [number.value for number in numbers if not number.unit]
    if bare and not column.unit and min(bare) > 50:
        column = replace(column, unit="%")
    elif bare and column.unit and 0 < max(bare) <= 1:
        raise InputError(f"{column.place(0)}: {column.title!r} is headed as per cent, but has fractions; mend either")
    return [float(1 - Decimal(repr(share))) for share in column.probabilities("the availability").tolist()]


def _share_under_repair(between: Column, repair: Column, topic: str, reading: Reading) -> np.ndarray:
    up, up_unit = between.measures("the MTBF", HOURS)
    down, down_unit = repair.measures("the MTTR", HOURS)
    incomplete = (np.isnan(up) != np.isnan(down)) | (up == 0)
    if incomplete.any():
        raise InputError(f"{between.place(int(incomplete.argmax()))}: an MTBF above 0 and an MTTR are both needed")

    both_bare = np.isnan(up_unit) & np.isnan(down_unit) & ~np.isnan(up)
    one_bare = np.isnan(up_unit) != np.isnan(down_unit)
    unclear = one_bare | (both_bare & (down >= up))
    if unclear.any():
        row = int(unclear.argmax())
        example = {"mtbf": f"{between.title} (h)"} if np.isnan(up_unit[row]) else {"mttr": f"{repair.title} (h)"}
        cure = f"write them, or add them in `columns`, as in {example!r}"
        raise InputError(f"{between.place(row)}: the MTBF and the MTTR may be in different units; {cure}")

    assumed = ", which have no units and are taken to share one" if both_bare.any() else ""
    reading.note(topic, f"the failure probability is MTTR / (MTBF + MTTR){assumed}")
    up = up * np.nan_to_num(up_unit, nan=1)
    down = down * np.nan_to_num(down_unit, nan=1)
    return down / (up + down)
