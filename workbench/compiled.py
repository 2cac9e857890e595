"""The one way that a hot loop is compiled: by Numba, without the GIL, cached on disk."""

import hashlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types

F = TypeVar("F", bound=Callable[..., Any])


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
    options |= {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    # Numba would compile a kernel once more for each constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    with open(function.__code__.co_filename, "rb") as source:
        digest.update(source.read())
    compiled.source_stamp = digest.hexdigest()
    return cast(F, compiled)


class _Announcer(event.Listener):
    """Explains the one-off pause. Numba raises this event only when its cache misses."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and hasattr(compilation.data["dispatcher"], "source_stamp"):
            self.announced = True
            print("workbench: compiling fast kernels on their first use; later runs load them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
