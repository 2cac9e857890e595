"""How one turn changes the patterns of the frontier.

A pattern has a byte for each place. The byte names the node's component: it is twice the place of the component's node
that leaves last, plus 1 if the component holds a terminal. So equal patterns have equal bytes. A node by itself, and an
empty place, have twice their own place.

Patterns are numbered after three *endings*, which no later link can change.
"""

import numpy as np

from workbench.search.network.frontier.turns import Turn

APART = 0  # some terminals are cut off from others
DROPPED = 1  # the pattern was too unlikely to keep
JOINED = 2
ENDINGS = 3

# The rows of a *move*, which gives the number that each number becomes.
DOWN = 0
UP = 1

HAS_TERMINAL = 1
_GOING_ON = -1


def first_pattern(width: int) -> np.ndarray:
    return 2 * np.arange(width, dtype=np.uint8)[None]


def advance(patterns: np.ndarray, turn: Turn) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns after a turn, and the (2, ENDINGS + patterns) move to them."""
    count = len(patterns)
    after = np.concatenate([patterns, patterns])  # with the part down, and then with it up
    after[:, turn.terminals] |= HAS_TERMINAL
    if turn.ends:
        _join(after[count:], turn)
    number = _let_leave(after, turn)

    going = np.flatnonzero(number == _GOING_ON)
    words = after[going].view(np.uint64)
    order = np.lexsort(words.T)
    going = going[order]
    words = words[order]
    is_new = np.ones(len(going), bool)
    is_new[1:] = (words[1:] != words[:-1]).any(axis=1)
    number[going] = ENDINGS + np.cumsum(is_new) - 1
    endings_stay = np.tile(np.arange(ENDINGS), (2, 1))
    return after[going[is_new]], np.hstack([endings_stay, number.reshape(2, count)])


def _join(patterns: np.ndarray, turn: Turn) -> None:
    """Merge the components of the link's two ends, in place."""
    one = patterns[:, [turn.ends[0]]]
    other = patterns[:, [turn.ends[1]]]
    leaves_last = np.where(turn.departure[one // 2] > turn.departure[other // 2], one, other)
    merged = leaves_last | ((one | other) & HAS_TERMINAL)
    patterns[:] = np.where((patterns == one) | (patterns == other), merged, patterns)


def _let_leave(patterns: np.ndarray, turn: Turn) -> np.ndarray:
    """Empty the places of the nodes that leave. Returns each pattern's ending, if it has met one.

    When the last node of a component with a terminal leaves, that component is closed. The terminals are then joined if
    there is no other one, on the frontier or still to come.
    """
    ending = np.full(len(patterns), _GOING_ON)
    for place in turn.leaving:
        closed = np.flatnonzero((patterns[:, place] == 2 * place + HAS_TERMINAL) & (ending == _GOING_ON))
        patterns[:, place] = 2 * place
        if turn.unmet:
            ending[closed] = APART
        else:
            ending[closed] = np.where((patterns[closed] & HAS_TERMINAL).any(axis=1), APART, JOINED)
    return ending
