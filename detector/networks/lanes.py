"""Arithmetic on a block of windows, each in a SIMD lane of its own.

Activations have the shape (features, LANES). Lanes never mix, and every block is computed in
full, so a window's result is the same to the last bit whichever windows share its batch. A BLAS
promises no such thing.
"""

from functools import partial, reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from jumpwatch.detector.jit import Array, inner, step

LANES = 32
TILE = 4
"""Outputs that are summed at once, in registers."""


def pack(weights: Array, bias: Array) -> Array:
    """A Keras kernel (inputs, outputs) and bias as tiles: (outputs / TILE, 1 + inputs, TILE)."""
    table = np.vstack([bias, weights.reshape(-1, len(bias))])
    table = np.pad(table, ((0, 0), (0, -len(bias) % TILE)))
    return np.ascontiguousarray(table.reshape(len(table), -1, TILE).swapaxes(0, 1), np.float32)


def activations(rows: int) -> Array:
    """Zeros of the shape (rows, LANES) that start on a cache line."""
    memory = np.zeros(rows * LANES + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


def _fused(a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding to float32, as the processor's multiply-add has."""
    return (np.multiply(a, b, dtype=np.float64) + c).astype(np.float32)


def _plain_dense(
    layer: Array, source: Array, source_row: int, target: Array, target_row: int
) -> None:
    """What the vector code below does, in the same order."""
    sums, *weights = layer.swapaxes(0, 1).reshape(layer.shape[1], -1, 1)
    for weight, values in zip(weights, source[source_row:], strict=False):
        sums = _fused(weight, values, sums)
    target[target_row : target_row + len(sums)] = sums


@partial(inner, plain=_plain_dense)
def dense(layer: Array, source: Array, source_row: int, target: Array, target_row: int) -> None:
    """Apply a packed layer to the rows from `source_row` on, and write from `target_row` on."""
    for tile in range(len(layer)):
        _vector_tile(layer[tile], source[source_row:], target[target_row + tile * TILE :])


@intrinsic  # type: ignore[untyped-decorator]
def _vector_tile(_typing: Any, weights: Any, source: Any, target: Any) -> Any:
    """LLVM's vectoriser keeps such sums in memory, so the vectors are spelled out here."""
    arrays = weights, source, target

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, source, target = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(arrays, arguments, strict=True)
        )
        # All of a tile's sums must fit the registers, and only AVX-512 has room for every lane.
        width = LANES if "+avx512f" in context.codegen().magic_tuple()[2] else LANES // 2
        vector = ir.VectorType(ir.FloatType(), width)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{width}f32"
        )
        index = cgutils.intp_t

        def row(array: Any, number: Any, lane: int) -> Any:
            at = builder.add(builder.mul(number, index(LANES)), index(lane))
            return builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())

        def weight(number: Any, output: int) -> Any:
            at = builder.add(builder.mul(number, index(TILE)), index(output))
            value = builder.load(builder.gep(weights.data, [at]))
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))

        count = builder.sub(builder.extract_value(weights.shape, 0), index(1))
        for lane in range(0, LANES, width):
            sums = [cgutils.alloca_once_value(builder, weight(index(0), k)) for k in range(TILE)]
            with cgutils.for_range(builder, count) as loop:
                value = builder.load(row(source, loop.index, lane), align=4)
                for output, total in enumerate(sums):
                    factor = weight(builder.add(loop.index, index(1)), output)
                    builder.store(
                        builder.call(multiply_add, [factor, value, builder.load(total)]), total
                    )
            for output, total in enumerate(sums):
                builder.store(builder.load(total), row(target, index(output), lane), align=4)
        return context.get_dummy_value()

    return numba.void(*arrays), generate


# tanh x ≈ x·p(x²)/q(x²): the fit of these degrees whose largest error up to `_REACH` is least.
_P = tuple(map(np.float32, (0.9999996316, 0.1295824528, 2.986878776e-3, 1.183716606e-5)))
_Q = tuple(map(np.float32, (1, 0.4629143762, 2.395991781e-2, 2.438580293e-4, 2.594408586e-7)))
_REACH = np.float32(7.5)


def _plain_tanh(x: Array) -> Any:
    x = np.clip(x, -_REACH, _REACH)
    p, q = (reduce(lambda total, c: _fused(x * x, total, c), each[::-1]) for each in (_P, _Q))
    return x * p / q


@partial(step, plain=_plain_tanh, fastmath={"contract"})
def tanh(x: np.float32) -> np.float32:
    """Within 1e-6 of the real one, in arithmetic that vectorises."""
    x = min(max(x, -_REACH), _REACH)
    s = x * x
    p = _P[0] + s * (_P[1] + s * (_P[2] + s * _P[3]))
    q = _Q[0] + s * (_Q[1] + s * (_Q[2] + s * (_Q[3] + s * _Q[4])))
    return x * p / q


@partial(step, plain=lambda values: [slice(len(values))], inline="always")
def places(values: Array) -> range:
    """For a loop whose turns are independent. Interpreted, it has one turn, on whole arrays.

    Unless Numba itself inlines this, LLVM leaves some such loops scalar, at 2.5 times the cost.
    """
    return range(len(values))


@partial(step, inline="always")
def flat(block: Array, row: int, rows: int) -> Array:
    """Some rows as one vector."""
    return block[row : row + rows].reshape(rows * LANES)
