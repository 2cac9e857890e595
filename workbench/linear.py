"""HiGHS, in a form that a clock or Ctrl-C can stop."""

import math
import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from workbench.clock import Clock, in_background


def linear_model(
    cost: np.ndarray, matrix: Any, rows: tuple[Any, Any], most: Any = math.inf, whole: Any = None, **options: Any
) -> Any:
    """min cost'x s.t. rows[0] <= matrix @ x <= rows[1] and 0 <= x <= most, with integers where ``whole`` is true."""
    highs: Any = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    lower, upper = (np.array(np.broadcast_to(side, matrix.shape[0]), float) for side in rows)
    highs.addRows(len(lower), lower, upper, 0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
    add_columns(highs, cost, sparse.csr_array(matrix.T), most)
    if whole is not None:
        highs.changeColsIntegrality(len(cost), np.arange(len(cost), dtype=np.int32), np.asarray(whole, np.uint8))
    return highs


def add_columns(highs: Any, cost: np.ndarray, columns: sparse.csr_array, most: Any = math.inf) -> None:
    """``columns`` has one of them in each row."""
    lower, upper = np.zeros(len(cost)), np.array(np.broadcast_to(most, len(cost)), float)
    highs.addCols(len(cost), cost, lower, upper, columns.nnz, columns.indptr[:-1], columns.indices, columns.data)


def solve(highs: Any, clock: Clock | None = None) -> bool:
    """Whether it reached the optimum."""
    limit = clock or Clock(math.inf)
    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt

    def run() -> None:
        highs.setOptionValue("time_limit", highs.getRunTime() + limit.remaining)
        for hook in hooks:
            hook.subscribe(lambda event: event.interrupt(not limit.remaining))
        highs.run()
        for hook in hooks:
            hook.clear()

    try:
        in_background(run) if threading.current_thread() is threading.main_thread() else run()
    except KeyboardInterrupt:
        limit.expire()
        raise
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
