"""Copying and multiplying vectors inside kernels."""

import numpy as np

from workbench.compiled import inner_kernel
from workbench.numba_hooks import WIDTH, dot_of_blocks, move


@inner_kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy an array. A loop would be vectorised at each call, which is slow to compile.

    source, target: contiguous, and of one shape and type. It writes ``target``.
    """
    move(source, target)


@inner_kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The dot product, with vector instructions but in one fixed order.

    A compiler vectorises a sum only if it may reorder it. Then the last bit differs between fresh and cached code and
    between processors, the search takes another path, and a seed no longer gives the same numbers.

    left: (n,), contiguous.
    right: (at least n,), contiguous.
    """
    blocks = len(left) // WIDTH
    total: float = dot_of_blocks(left, right, blocks)
    for index in range(blocks * WIDTH, len(left)):
        total += left[index] * right[index]
    return total
