"""The private hooks of Numba that workbench/compiled.py leans on, and what happens when its cache fails."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from workbench.compiled import inner_kernel, lean_kernel
from workbench.numba_hooks import by_address

HOOK = "Numba has changed {}, which workbench/compiled.py leans on"
SCRIPT = """
from workbench.compiled import lean_kernel

@lean_kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@inner_kernel
def _scaled(values, factor):
    return values[0] * factor


@lean_kernel
def _twice_called(values):
    return _scaled(values, 2) + _scaled(values, 3)


@by_address
class _Pair(NamedTuple):
    values: np.ndarray
    offset: int


@lean_kernel
def _second(pair):
    return pair.values[1] + pair.offset


@pytest.fixture(scope="module")
def fresh():
    for kernel in _scaled, _twice_called:
        kernel._cache.disable()
    assert _twice_called(np.ones(1)) == 5


def test_constants_do_not_multiply_compilations(fresh):
    assert len(_scaled.signatures) == 1, HOOK.format("Dispatcher.get_call_template")


def test_an_inner_kernel_has_no_wrappers(fresh):
    code = _scaled.inspect_llvm(_scaled.signatures[0])
    assert "cpython" not in code and "cfunc" not in code, HOOK.format("no_cpython_wrapper or no_cfunc_wrapper")


def test_a_lean_kernel_counts_no_references(fresh):
    assert not _twice_called.overloads[_twice_called.signatures[0]].target_context.enable_nrt, HOOK.format("_nrt")


def test_a_record_goes_by_its_address():
    message = "Numba has changed the extension interface that workbench/networks/routing/records.py leans on"
    _second._cache.disable()
    assert _second(_Pair(np.arange(3.0), 4)) == 5 and "address of" in str(_second.signatures[0]), message


def run(folder, prelude=""):
    script, environment = folder / "script.py", os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    if not script.exists():
        script.write_text(prelude + SCRIPT)
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_the_cache_serves_and_a_truncated_one_is_replaced(tmp_path):
    assert run(tmp_path)[1].count("compiling") == 1, HOOK.format("the event numba:compile")
    for pattern in "*.nbc", "*.nbi":
        assert run(tmp_path) == ("42 1", ""), HOOK.format("Dispatcher._cache")
        (file,) = tmp_path.rglob(pattern)
        assert "double_" in file.name, HOOK.format("how cache files are named")
        file.write_bytes(file.read_bytes()[:50])
        answer, said = run(tmp_path)
        assert answer == "42 0" and said.count("damaged") == 1
    assert run(tmp_path) == ("42 1", "")


@pytest.mark.parametrize("call, error", [("tempfile.TemporaryFile", "EROFS"), ("os.replace", "ENOSPC")])
def test_without_a_cache_it_compiles_and_says_so_once(tmp_path, call, error):
    prelude = f"import errno, os, tempfile\ndef fail(*_, **__): raise OSError(errno.{error}, '')\n{call} = fail\n"
    answer, said = run(tmp_path, prelude)
    assert answer == "42 0" and said.count("cannot be cached") == 1


def test_ctrl_c_while_numba_is_imported_does_not_break_the_next_call(tmp_path):
    script = """
import signal, sys
import workbench as wb
signal.signal(signal.SIGINT, signal.default_int_handler)

class Interrupter:
    def find_spec(self, name, *_):
        if name == "numba.core.typed_passes":
            signal.raise_signal(signal.SIGINT)

sys.meta_path.insert(0, Interrupter())
network = wb.load_network("abilene")
first = wb.bound(network)
print(first.reason, first.upper, wb.bound(network).converged)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["interrupted", "1.0", "True"], done.stderr
