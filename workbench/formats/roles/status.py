"""What is out of service, among links, routers or options.

A column headed ``failed`` says so with yes and no, and one headed ``status`` with words such as "Down". A column whose
title is itself such a word, as "Active" is, says it with yes and no too.
"""

import unicodedata

import numpy as np

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank, is_yes
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.titles import plain_text
from workbench.formats.columns.unread import DOWN, UP, says_down
from workbench.formats.reading import first_few
from workbench.networks.cells import text_of

_NEUTRAL = {"is", "link", "circuit", "node", "router", "site", "option", "admin", "oper", "currently", "still"}


def out_of_service(fields: Fields, rows: int) -> np.ndarray:
    """(rows,): whether any column says that the row is out of service."""
    down = np.zeros(rows, bool)
    for column in fields.every("failed"):
        down |= np.array(column.flags("whether it has failed"), bool)
    for column in fields.every("status"):
        down |= _by_state(column, fields)
    if fields.is_named("status") or fields.reading.columns.get("status") == []:
        return down
    for at, column in fields.unread.items():
        ticked = _by_title(column)
        if ticked is not None and not ticked.all():  # a no in every row describes the table, as "Live" does options
            fields.take(at, "status")
            down |= ticked
        elif "status" not in fields and at not in fields.headings and says_down(column):
            raise InputError(f"{fields.place}: {column.title!r} may say what is out of service; {_cure(column)}")
    return down


def _by_state(column: Column, fields: Fields) -> np.ndarray:
    states = ["" if is_blank(cell) else unicodedata.normalize("NFKC", text_of(cell)) for cell in column.cells]
    states = [state.rstrip(".!") for state in states]
    down = {state for state in states if DOWN.fullmatch(state)}
    unclear = [state for state in states if state and state not in down and not UP.fullmatch(state)]
    noes = {state for state in unclear if state != "-" and is_yes(state) is False}
    if fields.is_named("status"):
        down |= noes
        unclear = [state for state in unclear if is_yes(state) is None]
    elif noes and any(map(is_yes, unclear)):
        cause = f"{min(noes)!r} under {column.title!r} may mean out of service"
        raise InputError(f"{fields.place}: {cause}; {_cure(column)}")
    if unclear:
        shown = first_few(map(repr, unclear))
        fields.reading.note("links", f"those whose {column.title!r} is {shown} count as in service")
        fields.reading.leave_unread(f"what {shown} means under {column.title!r} of {fields.name}")
    return np.array([state in down for state in states], bool)


def _by_title(column: Column) -> np.ndarray | None:
    """Which rows are out of service, if the title is a state and the cells are yes and no."""
    state = " ".join(word for word in plain_text(column.title).split() if word not in _NEUTRAL)
    if not (UP.fullmatch(state) or DOWN.fullmatch(state)):
        return None
    answers = [is_yes(cell) for cell in column.cells if not is_blank(cell)]
    if not answers or None in answers:
        return None
    if DOWN.fullmatch(state):
        return np.array([is_yes(cell) is True for cell in column.cells], bool)
    if all(answers) and len(answers) < len(column.cells):  # a blank beside ticks may be a no, or may be unknown
        return None
    return np.array([is_yes(cell) is False for cell in column.cells], bool)


def _cure(column: Column) -> str:
    return f"if so, pass `columns` as {{'status': {column.title!r}}}, and otherwise as {{'status': None}}"
