"""Copying and multiplying vectors inside kernels."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from workbench.compiled import inner_kernel

LANES = 8


@extending.intrinsic
def _move(typing_context: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1))
        cgutils.raw_memmove(builder, new.data, old.data, old.nitems, old.itemsize)
        return context.get_dummy_value()

    alike = source.layout == target.layout == "C" and source.dtype == target.dtype
    return (types.none(source, target), generate) if alike else None


@inner_kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Between contiguous arrays of one type. A loop would be vectorised at each call, which is slow to compile."""
    _move(source, target)  # type: ignore[call-arg]


@inner_kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Over the length of ``left``, with vector instructions but in one fixed order.

    A compiler vectorises a sum only if it may reorder it. Then the last bit differs between fresh and cached code and
    between processors, the search takes another path, and a seed no longer gives the same numbers.
    """
    blocks = len(left) // LANES
    total: float = _dot_of_blocks(left, right, blocks)  # type: ignore[call-arg]
    for i in range(blocks * LANES, len(left)):
        total += left[i] * right[i]
    return total


@extending.intrinsic
def _dot_of_blocks(typing_context: Any, left: Any, right: Any, blocks: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = ir.VectorType(ir.DoubleType(), LANES)
        starts = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1)]
        sums = cgutils.alloca_once_value(builder, ir.Constant(block, None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            places = [builder.gep(builder.bitcast(start, block.as_pointer()), [loop.index]) for start in starts]
            product = builder.fmul(*(builder.load(place, align=8) for place in places))
            builder.store(builder.fadd(builder.load(sums), product), sums)
        terms = [builder.extract_element(builder.load(sums), cgutils.int32_t(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
        return terms[0]

    contiguous = all(array.layout == "C" and array.dtype == types.float64 for array in (left, right))
    return (types.float64(left, right, blocks), generate) if contiguous else None
