"""Passing a named tuple of arrays between kernels as one pointer.

numba hands on a tuple as all its parts, seven words for each array. With dozens of arrays that makes every call slow,
and every function slow to compile.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload_attribute, register_model

Fields = TypeVar("Fields")


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@cache
def _define_field(name: str) -> None:
    """Lets kernels write `reference.name`."""

    @intrinsic  # type: ignore[untyped-decorator]
    def load(typing_context: Any, reference: Reference) -> Any:
        index = reference.target.fields.index(name)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            field = builder.load(cgutils.gep_inbounds(builder, arguments[0], 0, index))
            context.nrt.incref(builder, signature.return_type, field)
            return field

        return reference.target[index](reference), emit

    overload_attribute(Reference, name, jit_options={"forceinline": True})(
        lambda reference: lambda reference: load(reference)
    )


@intrinsic  # type: ignore[untyped-decorator]
def _by_reference(typing_context: Any, target: Any) -> Any:
    for name in target.fields:
        _define_field(name)
    typing_context.refresh()  # so that the kernel that is being compiled knows them

    def copy_to_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(target)(target), copy_to_stack


by_reference = cast("Callable[[Fields], Fields]", _by_reference)
"""For an entry point. The result has the tuple's fields, and lasts until that entry point returns."""
