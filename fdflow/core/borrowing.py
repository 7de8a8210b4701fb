"""Arrays that a kernel borrows from its caller, and so need not count its references to.

numba counts a reference whenever a kernel takes an array out of a named tuple, which nearly doubles the time of a
search. The caller's tuple keeps such an array alive until the kernel returns, so here it gets a type with no count.
"""

from collections.abc import Callable
from inspect import get_annotations
from typing import Any

import numba
from numba import types
from numba.extending import NativeValue, lower_cast, models, register_model, typeof_impl, unbox


class Borrowed(types.Array):  # type: ignore[misc]
    def __init__(self, owned: Any) -> None:
        self.owned = owned
        super().__init__(owned.dtype, owned.ndim, owned.layout, not owned.mutable, f"borrowed {owned}", owned.aligned)

    def copy(self, *changes: Any, **named_changes: Any) -> "Borrowed":
        """The type of a view, such as a row."""
        return Borrowed(self.owned.copy(*changes, **named_changes))


@register_model(Borrowed)
class _Uncounted(models.ArrayModel):  # type: ignore[misc]
    def traverse(self, builder: Any) -> list[Any]:
        """The parts in which numba looks for references to count."""
        return []


@unbox(Borrowed)  # type: ignore[untyped-decorator]
def _from_python(array_type: Borrowed, array: Any, c: Any) -> Any:
    """With its owner struck out, so that no count can go wrong even where it is passed on as a usual array."""
    usual = c.unbox(array_type.owned, array)
    c.context.nrt.decref(c.builder, array_type.owned, usual.value)
    owner = c.context.data_model_manager[array_type].get_field_position("meminfo")
    return NativeValue(
        c.builder.insert_value(usual.value, usual.value.type.elements[owner](None), owner), usual.is_error
    )


@lower_cast(Borrowed, types.Array)  # type: ignore[untyped-decorator]
def _as_usual_array(context: Any, builder: Any, from_type: Borrowed, to_type: Any, array: Any) -> Any:
    return array


def borrow_tuples_of(kernel: Callable[..., Any]) -> None:
    """For the named tuples among its parameters."""
    for name, annotation in get_annotations(kernel, eval_str=True).items():
        if name != "return" and hasattr(annotation, "_fields"):
            typeof_impl.register(annotation, lambda value, _: _borrowed_type(value))


def _borrowed_type(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_borrowed_type(field) for field in value], type(value))
    usual = numba.typeof(value)
    return Borrowed(usual) if isinstance(usual, types.Array) else usual
