"""Compiling takes far longer than most searches, so all of it must be over before the time starts to count."""

import os
import subprocess
import sys

SCRIPT = """
import sys
from structured_programs import dispatch_case, grid_program
import workbench as wb
from workbench.search.program import partition
from workbench.search.program.search import ProgramSearch

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("workbench.")]
    kernels = [item for module in modules for item in vars(module).values() if hasattr(item, "signatures")]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}

programs = grid_program("big-M"), dispatch_case("square")[0]
partition.MOST_SLICED = 1
for sampling in (False, True):
    ProgramSearch.compile(programs[0], sampling)
    before = compiled()
    assert before
    for program in programs:
        if sampling:
            wb.estimate(program, epsilon=0.05, rng=0, progress=False)
            program.in_event([0] * len(program.p))
        else:
            first = wb.bound(program, epsilon=0.3, budget=2, progress=False)
            wb.bound(program, epsilon=1e-3, reuse=first, progress=False)
    assert compiled() == before, compiled() - before
"""


def test_no_kernel_is_compiled_once_the_clock_has_started():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
