"""HiGHS: the one place that sets it up, and a way to run it that a deadline or Ctrl-C can stop."""

import math
import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from workbench.clock import Deadline, in_background


def empty_model(**options: Any) -> Any:
    """A silent HiGHS with these of its options, and no rows or columns yet."""
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def linear_model(
    cost: np.ndarray,
    matrix: Any,
    rows: tuple[Any, Any],
    most: Any = math.inf,
    whole: Any = None,
    *,
    least: Any = 0.0,
    **options: Any,
) -> Any:
    """min cost'x s.t. rows[0] <= matrix @ x <= rows[1] and least <= x <= most, with integers where ``whole`` is true.

    Each limit is an array or one number for all.
    """
    highs = empty_model(**options)
    row_count = matrix.shape[0]
    no_entries = np.zeros(0, np.int32)
    highs.addRows(
        row_count, _filled(rows[0], row_count), _filled(rows[1], row_count), 0, no_entries, no_entries, np.zeros(0)
    )
    add_columns(highs, cost, sparse.csr_array(matrix.T), most, least=least)
    if whole is not None:
        highs.changeColsIntegrality(len(cost), np.arange(len(cost), dtype=np.int32), np.asarray(whole, np.uint8))
    return highs


def add_columns(
    highs: Any, cost: np.ndarray, columns: sparse.csr_array, most: Any = math.inf, *, least: Any = 0.0
) -> None:
    """Add variables from ``least`` to ``most``. Each row of ``columns`` holds the coefficients of one of them."""
    lower = _filled(least, len(cost))
    upper = _filled(most, len(cost))
    highs.addCols(len(cost), cost, lower, upper, columns.nnz, columns.indptr[:-1], columns.indices, columns.data)


def _filled(limit: Any, size: int) -> np.ndarray:
    return np.array(np.broadcast_to(limit, size), float)


def solve(highs: Any, deadline: Deadline | None = None) -> bool:
    """Run HiGHS until it ends, the deadline passes or Ctrl-C is pressed. Returns whether it reached the optimum."""
    deadline = deadline or Deadline()
    try:
        if threading.current_thread() is threading.main_thread():  # only it can be sent a Ctrl-C
            in_background(lambda: _run(highs, deadline))
        else:
            _run(highs, deadline)
    except KeyboardInterrupt:
        deadline.expire()
        raise
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _run(highs: Any, deadline: Deadline) -> None:
    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
    for hook in hooks:
        hook.subscribe(lambda event: event.interrupt(not deadline.remaining))
    highs.run()
    for hook in hooks:
        hook.clear()
