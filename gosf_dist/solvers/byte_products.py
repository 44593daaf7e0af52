"""Exact integer products of packed genotypes with vectors of signed bytes, by AVX2's byte multiplication.

Genotypes are at most 2, so a pair of products is at most 508, and 64 pairs add up within 16 bits.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from gosf_dist.arrays import Array
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.genotypes import CODES, MISSING, Genotypes

LANES = 16  # vectors in a panel: (quads of samples, lane, sample of the quad)
LARGEST_DIGIT = 127
MOST_SAMPLES = 2**31 // (2 * LARGEST_DIGIT)
ROWS = 6  # features whose sums stay in registers, beside two for the panel and two for the arithmetic
STEPS = 64  # quads after which the 16-bit sums are widened
STRIP = 256  # quads, so that a panel's part stays in the first-level cache
PITCH = STRIP + 16  # rows of unpacked features then fall into different cache sets
TILE = 44 * ROWS  # features that are unpacked together

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))
_BYTES, _SHORTS, _INTS = ir.VectorType(_I8, 32), ir.VectorType(_I16, 16), ir.VectorType(_I32, 8)


@cache
def available() -> bool:
    """Whether the processor that numba compiles for has the instructions. Its cache is kept by processor."""
    return "+avx2" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def byte_products(genotypes: Genotypes, levels: tuple[int, ...], panels: Array) -> tuple[Array, Array]:
    """Each lane's sum over each feature's calls, times the `levels` of their codes; and over its missing ones.

    Both are (panel, feature, lane), with spare features at the end. No level may exceed 2.
    """
    shape = (2, len(panels), -(-len(genotypes) // ROWS) * ROWS, LANES)
    sums, gaps = np.zeros(shape, np.int32)
    words = np.array([np.array(levels)[CODES], CODES == MISSING], np.uint8).view(np.uint32)[..., 0].copy()
    unpacked, listed = np.zeros((TILE, PITCH), np.uint32), np.empty(TILE * STRIP + 1, np.uint64)
    panels = panels.view()
    panels.flags.writeable = False
    _multiply(genotypes.rows, words, panels, unpacked, listed, np.zeros(TILE + 1, np.int64), sums, gaps)
    return sums, gaps


class _Code:
    """The few vector operations of the two loops below. Addresses are plain integers."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def at(self, address: Any, offset: int, kind: Any) -> Any:
        return self.builder.inttoptr(self.builder.add(address, _I64(offset)), kind.as_pointer())

    def load(self, address: Any, offset: int, kind: Any) -> Any:
        return self.builder.load(self.at(address, offset, kind), align=1)

    def step(self, address: Any, index: Any, size: int) -> Any:
        return self.builder.add(address, self.builder.mul(index, _I64(size)))

    def repeated(self, address: Any, offset: int) -> Any:
        single = self.builder.insert_element(_INTS(None), self.load(address, offset, _I32), _I32(0))
        return self.builder.bitcast(self.builder.shuffle_vector(single, single, _INTS(None)), _BYTES)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.x86.avx2.{name}")
        return self.builder.call(function, arguments)

    def multiply(self, calls: Any, digits: Any) -> Any:
        return self._call("pmadd.ub.sw", _SHORTS, calls, digits)

    def widen(self, shorts: Any) -> Any:
        return self._call("pmadd.wd", _INTS, shorts, _SHORTS([1] * 16))

    def zero(self, kind: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, kind(None))

    def add(self, pointer: Any, value: Any) -> None:
        self.builder.store(self.builder.add(self.builder.load(pointer, align=1), value), pointer, align=1)


_FOUR_INTEGERS = types.void(*[types.int64] * 4)
_intrinsic: Callable[[Any], Callable[..., None]] = intrinsic


@_intrinsic
def _add_calls(context: Any, calls: Any, panel: Any, quads: Any, sums: Any) -> Any:
    """Add the products of ROWS unpacked features with up to STEPS quads of a panel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, (calls, panel, quads, sums) = _Code(builder), arguments
        totals = [[code.zero(_SHORTS) for _ in range(2)] for _ in range(ROWS)]
        with cgutils.for_range(builder, quads) as loop:
            digits = [code.load(code.step(panel, loop.index, 64), 32 * half, _BYTES) for half in range(2)]
            for row in range(ROWS):
                four = code.repeated(code.step(calls, loop.index, 4), 4 * PITCH * row)
                for half in range(2):
                    code.add(totals[row][half], code.multiply(four, digits[half]))
        for row, half in np.ndindex(ROWS, 2):
            code.add(code.at(sums, 64 * row + 32 * half, _INTS), code.widen(builder.load(totals[row][half])))

    return _FOUR_INTEGERS, generate


@_intrinsic
def _add_gaps(context: Any, listed: Any, panel: Any, count: Any, sums: Any) -> Any:
    """Add the digits at one feature's missing calls. An entry is a quad's four flags, and its place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, (listed, panel, count, sums) = _Code(builder), arguments
        totals = [code.zero(_INTS) for _ in range(2)]
        with cgutils.for_range(builder, count) as loop:
            entry = code.step(listed, loop.index, 8)
            quad = builder.add(panel, builder.zext(code.load(entry, 4, _I32), _I64))
            for half in range(2):
                product = code.multiply(code.repeated(entry, 0), code.load(quad, 32 * half, _BYTES))
                code.add(totals[half], code.widen(product))
        for half in range(2):
            code.add(code.at(sums, 32 * half, _INTS), builder.load(totals[half]))

    return _FOUR_INTEGERS, generate


@kernel
def _multiply(
    bits: Array,
    words: Array,
    panels: Array,
    unpacked: Array,
    listed: Array,
    ends: Array,
    sums: Array,
    gaps: Array,
) -> None:
    calls_at, listed_at = np.int64(unpacked.ctypes.data), np.int64(listed.ctypes.data)
    sums_at, gaps_at = np.int64(sums.ctypes.data), np.int64(gaps.ctypes.data)
    for first in range(0, len(bits), TILE):
        height = min(TILE, len(bits) - first)
        for start in range(0, bits.shape[1], STRIP):
            quads, count = min(STRIP, bits.shape[1] - start), np.uint64(0)
            for j in range(height):
                row, out = bits[first + j, start:], unpacked[j]
                for i in range(quads):
                    byte = row[i]
                    out[i], flags = words[0, byte], words[1, byte]
                    listed[count] = np.uint64(flags) | np.uint64(i << 38)
                    count += np.uint64(flags != 0)
                ends[j + 1] = count
            for index in range(len(panels)):
                panel = np.int64(panels.ctypes.data) + 64 * (index * panels.shape[1] + start)
                place = 64 * (index * sums.shape[1] + first)
                for j in range(0, height, ROWS):
                    for i in range(0, quads, STEPS):
                        calls = calls_at + 4 * (j * PITCH + i)
                        _add_calls(calls, panel + 64 * i, min(STEPS, quads - i), sums_at + place + 64 * j)
                for j in range(height if count else 0):
                    _add_gaps(listed_at + 8 * ends[j], panel, ends[j + 1] - ends[j], gaps_at + place + 64 * j)
