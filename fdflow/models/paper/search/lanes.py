"""Vectors of sixteen single-precision numbers, for kernels only.

numba vectorises a plain loop too, but writes each result back to memory. A sum over many short rows is quicker if it
stays in a register, which takes a type of its own. LLVM splits a vector where the processor has none so wide.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from fdflow.core.arrays import Floats
from fdflow.core.jit import inlined

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ROWS = types.Array(types.float32, 2, "C")


def new_rows(n_rows: int, n_columns: int) -> Floats:
    """Zeros, with each row padded to whole vectors, none of which straddles two cache lines."""
    width = -(-n_columns // LANES) * LANES
    memory: Any = np.zeros(n_rows * width + LANES, np.float32)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return np.asarray(memory[start : start + n_rows * width].reshape(n_rows, width))


@inlined
def vector_start(column: int) -> int:
    """The first column of the vector that holds this one."""
    return column & -LANES


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, lanes_type: models.PrimitiveModel(manager, lanes_type, _VECTOR))


def _address(context: Any, builder: Any, rows: Any, row: Any, column: Any) -> Any:
    array = context.make_array(_ROWS)(context, builder, rows)
    entry = cgutils.get_item_pointer(context, builder, _ROWS, array, [row, column])
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first_lane = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
    return builder.shuffle_vector(builder.insert_element(vector, value, cgutils.int32_t(0)), vector, first_lane)


def _zeros(typing: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


def _load(typing: Any, rows: Any, row: Any, column: Any) -> Any:
    """`rows[row, column : column + LANES]`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=4)

    return _LANES(_ROWS, types.intp, types.intp), emit


def _store(typing: Any, rows: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`rows[row, column : column + LANES] = lanes`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[-1], _address(context, builder, *arguments[:-1]), align=4)
        return context.get_dummy_value()

    return types.none(_ROWS, types.intp, types.intp, _LANES), emit


def _plus_multiple(typing: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """`total + factor * lanes`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, factor, lanes = arguments
        product = builder.fmul(_in_every_lane(builder, factor), lanes, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return _LANES(_LANES, types.float32, _LANES), emit


def _multiple_beyond(typing: Any, factor: Any, lanes: Any, lane: Any) -> Any:
    """`where(arange(LANES) > lane, factor * lanes, 0)`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, lanes, lane = arguments
        positions = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), list(range(LANES)))
        is_beyond = builder.icmp_signed(">", positions, _in_every_lane(builder, lane))
        return builder.select(is_beyond, builder.fmul(_in_every_lane(builder, factor), lanes), _VECTOR(None))

    return _LANES(types.float32, _LANES, types.int32), emit


# Each gives its signature, and a function that writes its instructions into the kernel that calls it.
zeros, load, store = intrinsic(_zeros), intrinsic(_load), intrinsic(_store)
plus_multiple, multiple_beyond = intrinsic(_plus_multiple), intrinsic(_multiple_beyond)
