"""Every use of Numba's private names, which we call *hooks*. ``compiled`` builds the kernels on them.

The hooks make kernels quicker to compile and to run, but change no result. They are all looked for when this module is
imported. If a new Numba lacks any of them, none is used: kernels compile the plain way, and the user is told once.
tests/test_compiled.py checks each hook, and the plain way too.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from workbench.clock import uninterrupted

with uninterrupted():
    import numba
    from numba import extending, types

T = TypeVar("T")

WIDTH = 8  # numbers that ``dot_of_blocks`` multiplies with one vector instruction
NO_CACHE = "compiled kernels cannot be cached, so every run compiles them; set NUMBA_CACHE_DIR to a folder with room."


@functools.cache
def say_once(message: str) -> None:
    print(f"workbench: {message}", file=sys.stderr)


# Compiling and caching.


def private_options(*, lean: bool, inner: bool) -> dict[str, bool]:
    """The options of ``numba.njit`` for a kernel that allocates nothing (lean), or that Python never calls (inner)."""
    options = {}
    if HOOKED and lean:
        options["_nrt"] = False
    if HOOKED and inner:
        options["no_cpython_wrapper"] = True
    return options


def jit(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function as a kernel, which is compiled at its first call and then cached on disk.

    The kernel's ``cached`` is false if no folder for the cache can be written.
    """
    if HOOKED:
        options = options | {"no_cfunc_wrapper": True}  # no kernel is passed as a pointer
    compiled: Any
    try:
        compiled = numba.njit(cache=True, **options)(function)
        compiled.cached = True
    except RuntimeError:
        compiled = numba.njit(**options)(function)
        compiled.cached = False
    if HOOKED:
        compiled._cache = _ForgivingCache(compiled._cache)
        _ignore_constants(compiled)
    return compiled


def _ignore_constants(compiled: Any) -> None:
    """Numba would compile a kernel once more for each constant that another kernel passes to it."""
    usual = compiled.get_call_template

    def by_type_alone(arguments: Any, named: Any) -> Any:
        return usual(tuple(types.unliteral(argument) for argument in arguments), named)

    compiled.get_call_template = by_type_alone


class _ForgivingCache:
    """Wraps a kernel's cache, so that a fault in it costs a compilation and not the answer."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with uninterrupted():  # the first call imports much of Numba
            try:
                return self.cache.load_overload(signature, context)
            except Exception:  # a truncated file can raise almost anything
                say_once("the cache of compiled kernels is damaged, so they are compiled again.")
                with contextlib.suppress(OSError):
                    self.cache.flush()
                return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self.cache.save_overload(signature, compiled)
        except Exception:  # a full disk, or a damaged index that cannot be replaced
            say_once(NO_CACHE)


def before_compiling(respond: Callable[[Any], None]) -> None:
    """Call ``respond`` with each kernel that is about to be compiled, because the cache did not hold it."""
    if not HOOKED:
        return
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, compilation: Any) -> None:
            respond(compilation.data["dispatcher"])

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def _require_compiler_hooks() -> None:
    """Raise an error if anything that the functions above lean on has gone."""
    from numba.core import base, caching, cpu, event

    kernel = numba.njit(lambda: None)
    needed = [
        (cpu.CPUTargetOptions, ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"]),
        (kernel, ["_cache", "get_call_template"]),
        (caching.FunctionCache, ["load_overload", "save_overload", "flush"]),
        (event, ["Listener", "register"]),
        (types, ["unliteral", "NamedTuple"]),
        (base.BaseContext, ["enable_nrt", "get_value_type", "make_array", "get_dummy_value"]),
    ]
    for owner, names in needed:
        for name in names:
            getattr(owner, name)


# Records that are passed by their address.


def by_address(record: type[T]) -> type[T]:
    """Decorate a ``NamedTuple`` that lean kernels take. They can read its fields by name, and do nothing else with it.

    Numba passes a tuple as all the fields of all its arrays, which for a search is hundreds of arguments to each call.
    Compiling those took longer than compiling the loops. A decorated record is passed as one pointer.
    """

    def address_type(value: Any, context: Any) -> _Address:
        field_types = [numba.typeof(field) for field in value]
        return _Address(types.NamedTuple(field_types, record))

    if HOOKED:
        extending.typeof_impl.register(record, address_type)
    return record


class _Address(types.Type):
    """Numba's type for a pointer to a named tuple of the type ``content``."""

    def __init__(self, content: Any) -> None:
        self.content = content
        # Types are told apart by their names. With the layout in the name, cached code never reads another layout.
        record = content.instance_class
        layout = f"{record.__module__} {content.fields} {content}"
        super().__init__(f"address of {record.__name__} {hashlib.sha256(layout.encode()).hexdigest()[:16]}")


def _register_addresses() -> None:
    """Teach Numba how an ``_Address`` is stored, how one is made from Python's tuple, and how its fields are read."""
    from llvmlite.ir import Aggregate, FunctionType
    from numba.core.cgutils import alloca_once_value, gep_inbounds
    from numba.core.imputils import impl_ret_borrowed
    from numba.core.typing.templates import AttributeTemplate

    @extending.register_model(_Address)
    class Pointer(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, address: _Address) -> None:
            super().__init__(manager, address, manager.lookup(address.content).get_value_type().as_pointer())

    @extending.infer_getattr
    class FieldTypes(AttributeTemplate):
        key = _Address

        def generic_resolve(self, address: _Address, name: str) -> Any:  # type: ignore[override]
            return dict(zip(address.content.fields, address.content.types, strict=True)).get(name)

    @extending.unbox(_Address)
    def from_python(address: _Address, value: Any, call: Any) -> Any:
        """Put the tuple on the stack of the call from Python, and give the kernel its address."""
        if call.context.enable_nrt:
            raise TypeError("only lean kernels can take a record by its address, because it counts no references")
        content = call.unbox(address.content, value)
        pointer = alloca_once_value(call.builder, content.value)
        # An empty instruction that LLVM cannot see through, so that no read of a field moves ahead of its writing.
        pointer = call.builder.asm(FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)
        return extending.NativeValue(pointer, content.is_error, content.cleanup)

    def load(builder: Any, place: Any, kind: Any) -> Any:
        """Load a value piece by piece. Each piece is marked as constant, so that LLVM may move it out of a loop."""
        if not isinstance(kind, Aggregate):
            value = builder.load(place)
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
            return value
        value = kind(None)
        for index, inner_kind in enumerate(kind.elements):
            piece = load(builder, gep_inbounds(builder, place, 0, index), inner_kind)
            value = builder.insert_value(value, piece, index)
        return value

    @extending.lower_getattr_generic(_Address)
    def read_field(context: Any, builder: Any, address: _Address, pointer: Any, name: str) -> Any:
        index = address.content.fields.index(name)
        kind = address.content.types[index]
        value = load(builder, gep_inbounds(builder, pointer, 0, index), context.get_value_type(kind))
        return impl_ret_borrowed(context, builder, kind, value)


# Two operations on vectors, each the plain way and then as instructions for LLVM. Only kernels can call them.


def _plain_move(source: np.ndarray, target: np.ndarray) -> None:
    """Copy between contiguous arrays of one type."""
    for index in range(source.size):
        target.flat[index] = source.flat[index]


def _fast_move() -> Any:
    """``_plain_move`` as one call of ``memmove``."""
    from numba.core.cgutils import raw_memmove

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        target = context.make_array(signature.args[1])(context, builder, arguments[1])
        raw_memmove(builder, target.data, source.data, source.nitems, source.itemsize)
        return context.get_dummy_value()

    @extending.intrinsic
    def move(typing_context: Any, source: Any, target: Any) -> Any:
        if source.layout == target.layout == "C" and source.dtype == target.dtype:
            return types.none(source, target), generate
        return None

    return move


def _plain_dot_of_blocks(left: np.ndarray, right: np.ndarray, blocks: int) -> float:
    """The dot product of the first ``blocks * WIDTH`` entries, as ``WIDTH`` running sums that are added in pairs."""
    sums = np.zeros(WIDTH)
    for index in range(blocks * WIDTH):
        sums[index % WIDTH] += left[index] * right[index]
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))


def _fast_dot_of_blocks() -> Any:
    """``_plain_dot_of_blocks`` with vector instructions, and with the same result to the last bit."""
    from llvmlite.ir import Constant, DoubleType, VectorType
    from numba.core.cgutils import alloca_once_value, for_range, int32_t

    block = VectorType(DoubleType(), WIDTH)

    def load_block(builder: Any, array: Any, index: Any) -> Any:
        first_block = builder.bitcast(array.data, block.as_pointer())
        return builder.load(builder.gep(first_block, [index]), align=8)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = context.make_array(signature.args[0])(context, builder, arguments[0])
        right = context.make_array(signature.args[1])(context, builder, arguments[1])
        sums = alloca_once_value(builder, Constant(block, None))
        with for_range(builder, arguments[2]) as loop:
            product = builder.fmul(load_block(builder, left, loop.index), load_block(builder, right, loop.index))
            builder.store(builder.fadd(builder.load(sums), product), sums)
        terms = [builder.extract_element(builder.load(sums), int32_t(index)) for index in range(WIDTH)]
        while len(terms) > 1:
            terms = [builder.fadd(terms[index], terms[index + 1]) for index in range(0, len(terms), 2)]
        return terms[0]

    @extending.intrinsic
    def dot_of_blocks(typing_context: Any, left: Any, right: Any, blocks: Any) -> Any:
        if left.layout == right.layout == "C" and left.dtype == right.dtype == types.float64:
            return types.float64(left, right, blocks), generate
        return None

    return dot_of_blocks


try:
    with uninterrupted():
        _require_compiler_hooks()
        _register_addresses()
        move = _fast_move()
        dot_of_blocks = _fast_dot_of_blocks()
    HOOKED = True
except (ImportError, AttributeError, TypeError) as lack:
    say_once(f"Numba {numba.__version__} lacks a hook ({lack}), so kernels compile the plain way, which is slower.")
    move = extending.register_jitable(_plain_move)
    dot_of_blocks = extending.register_jitable(_plain_dot_of_blocks)
    HOOKED = False

# Like a kernel, each carries a digest of its source, so that its callers are compiled again when it changes.
move.source_stamp = dot_of_blocks.source_stamp = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
