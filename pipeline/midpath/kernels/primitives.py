"""Building blocks of kernels: processor intrinsics, branchless binary search and counter-based random numbers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from midpath.kernels.arrays import Csr, Floats, Ints, Nodes, signed
from midpath.kernels.jit import kernel, step


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. An index out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.int64)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        word = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading, keep_close, of_data = word(0), word(3), word(1)
        builder.call(function, [address, for_reading, keep_close, of_data])

    return types.void(array, index), generate


@intrinsic  # type: ignore[untyped-decorator]
def popcount(typing_context: Any, word: Any) -> Any:
    """The number of bits set in a 64-bit word."""
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic  # type: ignore[untyped-decorator]
def lowest_bit(typing_context: Any, word: Any) -> Any:
    """The index of the lowest bit set in a 64-bit word that is not 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.uint64), generate


@step
def last_at_most(row: Nodes, node: int) -> int:
    """Return the last index of a sorted, non-empty row whose value is at most `node`, or else 0. It is branchless."""
    low, span = np.uint64(0), np.uint64(len(row))
    while span > 1:
        half = span >> np.uint64(1)
        low += half * np.uint64(row[low + half] <= node)
        span -= half
    return signed(low)


@step
def contains(row: Nodes, node: int) -> bool:
    return len(row) > 0 and row[last_at_most(row, node)] == node


@step
def index_in_row(csr: Csr, owner: int, neighbor: int) -> int:
    return last_at_most(csr.neighbors[csr.offsets[owner] : csr.offsets[owner + 1]], neighbor)


@kernel
def lower_starts(csr: Csr) -> Ints:
    """Return the CSR offsets of the lower triangle, where a row has only the neighbours numbered below its node."""
    starts = np.zeros(len(csr.offsets), np.int64)
    for node in range(len(csr.offsets) - 1):
        starts[node + 1] = starts[node]
        if csr.offsets[node] < csr.offsets[node + 1] and csr.neighbors[csr.offsets[node]] < node:
            starts[node + 1] += index_in_row(csr, node, node) + 1
    return starts


@kernel
def counts_at_most(ascending: Floats | Ints, values: Floats | Ints) -> Ints:
    """For each value, count the entries of `ascending` that are at most that value, by interleaved binary searches.

    All the searches take each step together, so no load waits for another. That is many times faster than numpy's.
    """
    counts, span = np.zeros(len(values), np.int64), np.uint64(len(ascending))
    while span:
        half = (span + np.uint64(1)) >> np.uint64(1)
        for index in range(len(values)):
            last = np.uint64(counts[index]) + half - np.uint64(1)
            counts[index] += signed(half) * (ascending[last] <= values[index])
        span -= half
    return counts


@step
def uniform(key: int, counter: int) -> float:
    """Return number `counter` of the SplitMix64 stream seeded by `key`, in [0, 1). It gives a sample more draws."""
    bits = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
