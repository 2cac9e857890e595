"""The one way that a hot loop is compiled: by Numba, without the GIL, cached on disk.

A compiled function is a *kernel*. Define a kernel after those that it calls, so that the cache notices their changes.
Whatever this takes from Numba's private names is in ``numba_hooks``.
"""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from workbench.clock import BACKGROUND
from workbench.numba_hooks import NO_CACHE, before_compiling, jit, private_options, say_once

F = TypeVar("F", bound=Callable[..., Any])

_FIRST_USE = "compiling fast kernels on their first use; later runs load them."
_ALWAYS = {"nogil": True, "error_model": "numpy"}  # with NumPy's model, a division by zero raises nothing


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, {})


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, so that threads sharing arrays do not fight over reference counts."""
    return _compile(function, private_options(lean=True, inner=False))


def inner_kernel(function: F) -> F:
    """A lean kernel that only other kernels may call. It has no wrapper for Python, so it compiles faster."""
    return _compile(function, private_options(lean=True, inner=True))


def inlined_kernel(function: F) -> F:
    """A lean kernel that is pasted into its callers. Numba optimises all callees again at each level of nesting.

    If Python calls it too, that is a compilation of its own.
    """
    return _compile(function, private_options(lean=True, inner=False) | {"inline": "always"})


def _compile(function: F, options: dict[str, Any]) -> F:
    # Numba drops a cached kernel only when its own file changes. Naming it after the kernels and constants that it
    # takes from other files keeps an upgrade from running stale code.
    stamps = [_stamp_of(function.__globals__.get(name)) for name in function.__code__.co_names]
    digest = hashlib.sha256(repr((stamps, sorted(options))).encode())
    function.__qualname__ += "_" + digest.hexdigest()[:8]
    compiled = jit(function, options | _ALWAYS)

    digest.update(Path(function.__code__.co_filename).read_bytes())
    compiled.source_stamp = digest.hexdigest()
    return cast(F, compiled)


def _stamp_of(used: Any) -> Any:
    """What identifies a global that a kernel uses: a number's value, or the digest of another kernel's source."""
    if isinstance(used, int | float):
        return used
    return getattr(used, "source_stamp", None)


def _announce(compiled: Any) -> None:
    """Explain the one-off pause for a compilation."""
    if not threading.main_thread().is_alive() and threading.current_thread().name == BACKGROUND:
        raise SystemExit  # Ctrl-C left this compilation behind, and Python is waiting to exit
    is_ours = hasattr(compiled, "source_stamp")
    if is_ours:
        say_once(_FIRST_USE if compiled.cached else NO_CACHE)


before_compiling(_announce)
