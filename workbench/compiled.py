"""The one way that a hot loop is compiled: by Numba, without the GIL, cached on disk.

It leans on a few of Numba's private hooks. tests/test_compiled.py says which, and fails if one changes.
"""

import contextlib
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from workbench.clock import BACKGROUND, uninterrupted

with uninterrupted():
    import numba
    from numba.core import caching, event, types

F = TypeVar("F", bound=Callable[..., Any])

_FIRST_USE = "compiling fast kernels on their first use; later runs load them."
_NO_CACHE = "compiled kernels cannot be cached, so every run compiles them; set NUMBA_CACHE_DIR to a folder with room."


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that threads sharing arrays do not fight over reference counts."""
    return _compile(function, _nrt=False)


def inner_kernel(function: F) -> F:
    """A lean kernel that only other kernels may call. It has no wrapper for Python, so it compiles faster."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined_kernel(function: F) -> F:
    """A lean kernel that is pasted into its callers. Numba optimises all callees again at each level of nesting."""
    return _compile(function, _nrt=False, inline="always")


def _compile(function: F, **options: Any) -> F:
    # Numba drops a cached kernel only when its own file changes. Naming it after the kernels and constants that it
    # takes from other files keeps an upgrade from running stale code.
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    stamps = [getattr(item, "source_stamp", item if isinstance(item, int | float) else None) for item in used]
    digest = hashlib.sha256(repr((stamps, sorted(options))).encode())
    function.__qualname__ += "_" + digest.hexdigest()[:8]
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        compiled.uncached = True  # no folder can be written
    # Numba would compile a kernel once more for each constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    with open(function.__code__.co_filename, "rb") as source:
        digest.update(source.read())
    compiled.source_stamp = digest.hexdigest()
    return cast(F, compiled)


@functools.cache
def _say_once(message: str) -> None:
    print(f"workbench: {message}", file=sys.stderr)


class _Cache(caching.FunctionCache):
    """A cache whose faults cost a compilation, and not the answer."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with uninterrupted():  # the first call imports much of Numba
            try:
                return super().load_overload(signature, context)
            except Exception:  # a truncated file can raise almost anything
                _say_once("the cache of compiled kernels is damaged, so they are compiled again.")
                with contextlib.suppress(OSError):
                    self.flush()
                return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # a full disk, or a damaged index that cannot be replaced
            _say_once(_NO_CACHE)


class _Announcer(event.Listener):
    """Explains the one-off pause. Numba raises this event only when its cache misses."""

    def on_start(self, compilation: Any) -> None:
        if not threading.main_thread().is_alive() and threading.current_thread().name == BACKGROUND:
            raise SystemExit  # Ctrl-C left this compilation behind, and Python is waiting to exit
        kernel = compilation.data["dispatcher"]
        if hasattr(kernel, "source_stamp"):
            _say_once(_NO_CACHE if hasattr(kernel, "uncached") else _FIRST_USE)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
