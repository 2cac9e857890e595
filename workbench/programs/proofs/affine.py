"""Affine functions of a scenario.

Each part has a *column* for each of its states other than 0. A scenario x is a 0/1 vector of columns, with at most one
1 for each part. To *flip* a column is to change its entry in x.

An affine function is stored as a *row* (constant, slopes), so that its value is row'(1, x). The row (5, -3, -4) is
5 - 3 x0 - 4 x1. A *big-M* is a slope or limit that dwarfs the others, as in y <= 1e20 (1 - x).
"""

import numpy as np

from workbench.programs.proofs.numerics import CANCELLATION, TINY


def with_one(x: np.ndarray) -> np.ndarray:
    """The vector (1, x)."""
    return np.concatenate(([1.0], x))


def flip_signs(x: np.ndarray) -> np.ndarray:
    """How each entry of the scenario changes if it flips: by 1 from 0, and by -1 from 1."""
    return 1 - 2.0 * x


def at(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The value of a row, or of each row, at a point or at each point. With several of both: (points, rows)."""
    return rows[..., 0] + points @ rows[..., 1:].T


def least(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The least value of each row over all scenarios. ``starts`` has the first column of each part."""
    losses = np.minimum(rows[:, 1:], 0)
    if len(starts) < losses.shape[1]:  # a part is in one state at a time, so only its worst column counts
        losses = np.minimum.reduceat(losses, starts, axis=1)
    return rows[:, 0] + losses.sum(axis=1)


def greatest(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The greatest value of each row over all scenarios."""
    return -least(-rows, starts)


def tamed(rows: np.ndarray) -> np.ndarray:
    """Rows that have the same sign as these in every scenario, and no big-M.

    A big-M would swamp the other terms of a running sum, and they would not come back when it is taken out again. But
    a slope that outweighs the constant and all opposite slopes together decides the sign alone, and it still does so
    when it is cut down to a multiple of them. So 1 - 1e20 x0 becomes 1 - 100 x0.
    """
    constant = rows[..., :1]
    slopes = rows[..., 1:]
    gains = np.maximum(slopes, 0).sum(axis=-1, keepdims=True)
    losses = np.maximum(-slopes, 0).sum(axis=-1, keepdims=True)
    largest_loss = CANCELLATION * (np.abs(constant) + gains) + TINY
    largest_gain = CANCELLATION * (np.abs(constant) + losses) + TINY
    return np.concatenate([constant, np.clip(slopes, -largest_loss, largest_gain)], axis=-1)


def capped_losses(room: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The changes, with each huge loss cut down to one that still outweighs the room and all the gains together.

    As in ``tamed``, the sign of the room plus any of the changes stays the same.

    room: (rows, 1), at least 0.
    changes: (rows, columns), what the flip of each column adds to the room.
    """
    gains = np.maximum(changes, 0).sum(axis=1, keepdims=True)
    return np.maximum(changes, -2 * (room + gains) - TINY)


def from_flips(x: np.ndarray, values: np.ndarray | float, changes: np.ndarray) -> np.ndarray:
    """The rows that have these values at the scenario x, and change by so much when each column flips."""
    return np.column_stack([values + changes @ x, changes * flip_signs(x)])


def barring(x: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """(1, 1 + columns): a row that is at least 0 just where none of the barred columns differs from x."""
    return from_flips(x, 0.0, -barred[None].astype(float))
