"""One cut for many systems that differ only in their right-hand sides, such as a grid's generation under each load.

A cut is linear in the right-hand sides, just as it is in x. So each side that varies is made into new columns of x,
which run from 0 to 1 as the side runs over its range. If the event of that larger system is one half-space, then so is
the event of each given system: put its own values of the new columns into the cut.

For example, let loads of 50, 60 and 90 meet two generators of 40 and 30. The larger system has the load 50 + 40 z, and
the cut 40 x0 + 30 x1 + 40 z > 20. The three loads have z = 0, 1/4 and 1, and so the limits 20, 10 and -20.

That needs the cut to be right between the states of the new columns too. For a linear balance it is, with one
exception: ``presolve`` may merge rival limits that a single part moves. So each new column comes as two parts, with
half its effect.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.programs.proofs.balance.presolve import find_lagrangian
from workbench.programs.proofs.balance.pricing import only_cut
from workbench.programs.proofs.system import System

_MOST_COLUMNS = 200  # new ones


class HalfSpaces(NamedTuple):
    """System number i has the event slopes'x > limits[i]."""

    slopes: np.ndarray  # (columns,)
    limits: np.ndarray  # (systems,)


def half_spaces(systems: Sequence[System]) -> HalfSpaces | None:
    """The events of systems that differ only in c, their constant and their limit, if they are of this form."""
    first = systems[0]
    if not first.polyhedral or find_lagrangian(first) is None:
        return None
    varies = np.zeros(len(first.c), bool)
    for system in systems:
        varies |= system.c != first.c
    rows = np.flatnonzero(varies)
    sides = np.array([[*system.c[rows], system.limit - system.constant] for system in systems])
    if not np.isfinite(sides).all():
        return None

    # Each side starts from its value nearest to 0, and rises or falls from there, so that no large numbers cancel.
    base = np.clip(0, sides.min(axis=0), sides.max(axis=0))
    effects: dict[bytes, np.ndarray] = {}  # of each new column on the sides, under its values in all systems
    for side, change in enumerate((sides - base).T):
        for extreme in {change.min(), change.max()} - {0.0}:
            values = np.maximum(change / extreme, 0) + 0.0  # which turns -0.0 into 0.0
            effects.setdefault(values.tobytes(), np.zeros(len(base)))[side] = extreme
    if not 0 < len(effects) <= _MOST_COLUMNS:
        return None

    lagrangian = find_lagrangian(_with_columns(first, rows, base, np.array(list(effects.values())).T))
    cut = None if lagrangian is None else only_cut(lagrangian, base[-1])
    if cut is None:
        return None
    slopes, new_slopes = np.split(cut[1:], [first.m])
    constants = np.full(len(systems), cut[0])
    for values, halves in zip(effects, new_slopes.reshape(-1, 2), strict=True):
        constants += np.frombuffer(values) * halves.sum()
    return HalfSpaces(slopes, -constants)


def _with_columns(system: System, rows: np.ndarray, base: np.ndarray, effects: np.ndarray) -> System:
    """The larger system. The sides that vary are these rows of c, and last the limit less the constant.

    base: (sides,)
    effects: (sides, new columns)
    """
    halves = np.repeat(effects / 2, 2, axis=1)
    c = system.c.copy()
    c[rows] = base[:-1]
    more_b = np.zeros((len(c), halves.shape[1]))
    more_b[rows] = -halves[:-1]
    return replace(
        system,
        B=sparse.hstack([system.B, sparse.csr_array(more_b)], format="csr"),
        c=c,
        f=np.append(system.f, -halves[-1]),
        constant=0.0,
        limit=float(base[-1]),
        given_part=np.append(system.part, system.part[-1] + 1 + np.arange(halves.shape[1])),
    )
