"""Let kernels take a named tuple by its address.

Numba passes a tuple as all the fields of all its arrays, which for a search is hundreds of arguments to each call.
Compiling those took longer than compiling the loops.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, typeof, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate

T = TypeVar("T")


def by_address(record: type[T]) -> type[T]:
    """Decorate a ``NamedTuple``. Kernels can read its fields by name, and do nothing else with it."""
    extending.typeof_impl.register(record, lambda value, _: _Address(types.NamedTuple([*map(typeof, value)], record)))
    return record


class _Address(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"address of {content.instance_class.__module__}.{content}")


@extending.register_model(_Address)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, address: _Address) -> None:
        super().__init__(manager, address, manager.lookup(address.content).get_value_type().as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Address

    def generic_resolve(self, address: _Address, name: str) -> Any:  # type: ignore[override]
        return dict(zip(address.content.fields, address.content.types, strict=True)).get(name)


@extending.unbox(_Address)
def _unbox(address: _Address, value: Any, call: Any) -> Any:
    if call.context.enable_nrt:
        raise TypeError("only lean kernels can take a record by its address, because it counts no references")
    content = call.unbox(address.content, value)
    pointer = cgutils.alloca_once_value(call.builder, content.value)
    # An empty instruction that LLVM cannot see through, so that no read of a field moves ahead of its writing.
    pointer = call.builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)
    return extending.NativeValue(pointer, content.is_error, content.cleanup)


@extending.lower_getattr_generic(_Address)
def _field(context: Any, builder: Any, address: _Address, pointer: Any, name: str) -> Any:
    def read(place: Any, kind: Any) -> Any:
        if not isinstance(kind, ir.Aggregate):
            value = builder.load(place)
            value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave a loop
            return value
        value = kind(None)
        for index, inner in enumerate(kind.elements):
            value = builder.insert_value(value, read(cgutils.gep_inbounds(builder, place, 0, index), inner), index)
        return value

    index = address.content.fields.index(name)
    kind = address.content.types[index]
    value = read(cgutils.gep_inbounds(builder, pointer, 0, index), context.get_value_type(kind))
    return impl_ret_borrowed(context, builder, kind, value)
