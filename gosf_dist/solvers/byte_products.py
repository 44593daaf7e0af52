"""Exact integer products of bytes, by AVX2 or AVX-512 VNNI: vectors with packed genotypes, or with rounded numbers.

AVX2 adds its products in 16 bits. Genotypes are at most 2, so a pair of products is at most 508, and 64 pairs fit.
With numbers one side keeps to 7 bits, and each pair is widened at once. Or else the digits are so coarse that their
whole sum fits in 16 bits: it is then right however often it overflows on the way.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from gosf_dist.arrays import Array, Singles
from gosf_dist.solvers.compiled import inlined, kernel
from gosf_dist.solvers.genotypes import Genotypes

LANES = 16  # vectors in a panel: (quads of samples, lane, sample of the quad)
LARGEST_DIGIT = 127
MOST_SAMPLES = 2**31 // (2 * LARGEST_DIGIT)
ROWS = 6  # features whose sums stay in registers, beside two for the panel and two for the arithmetic
QUADS_UNWIDENED = 64  # quads after which the 16-bit sums are widened
QUADS_IN_CACHE = 256  # quads, so that a panel's part stays in the first-level cache
PITCH = QUADS_IN_CACHE + 16  # rows of unpacked features then fall into different cache sets
TILE = 44 * ROWS  # features that are unpacked together
# Rounded features that are laid out together: (quads of samples, feature, sample of the quad).
GROUP = 4 * LANES

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))


@cache
def _features() -> list[str]:
    """Of the processor that numba compiles for. Its cache is kept by processor."""
    return list(cpu_target.target_context.codegen().magic_tuple()[2].split(","))


def available() -> bool:
    return "+avx2" in _features()


def has_vnni() -> bool:
    return available() and "+avx512vnni" in _features()


def largest_unsigned() -> int:
    return _instructions().largest_unsigned


class Workspace:
    """For many calls with up to so many features: fresh memory would cost as much as a short product."""

    def __init__(self, panels: int, features: int) -> None:
        self.results = np.empty((2, panels, -(-features // ROWS) * ROWS, LANES), np.int32)
        self.unpacked, self.listed = (
            np.empty((TILE, PITCH), np.uint32),
            np.empty(TILE * QUADS_IN_CACHE + 1, np.uint64),
        )
        self.ends = np.zeros(TILE + 1, np.int64)


def byte_products(
    genotypes: Genotypes,
    levels: tuple[int, ...],
    panels: Array,
    space: Workspace | None = None,
    called: int | None = None,
) -> tuple[Array, Array]:
    """Each lane's sum over each feature's calls, times the `levels` of their codes; and over its missing ones.

    Both are (panel, feature, lane), with spare features of any value at the end. No level may exceed 2.
    With `called`, only so many panels get the first sum.
    """
    space, panels = space or Workspace(len(panels), len(genotypes)), panels.view()
    space.results[:], panels.flags.writeable = 0, False
    sums, gaps = space.results
    called = len(panels) if called is None else called
    _multiply(
        genotypes.rows,
        np.array(levels, np.uint32),
        panels,
        space.unpacked,
        space.listed,
        space.ends,
        sums,
        gaps,
        called,
    )
    return sums, gaps


class _Avx2:
    """The few vector operations of the loops below. Addresses are plain integers."""

    size = 32  # bytes in a register
    narrow = _I16  # the sums that `accumulate` keeps
    largest_unsigned = 127
    abreast = 2  # registers of rounded features that are multiplied with ROWS vectors at once

    def __init__(self, builder: Any) -> None:
        self.builder, self.offsets = builder, range(0, 4 * LANES, self.size)  # of a quad's registers
        self.bytes, self.ints = ir.VectorType(_I8, self.size), ir.VectorType(_I32, self.size // 4)
        self.sums = ir.VectorType(self.narrow, 8 * self.size // self.narrow.width)

    def accumulate(self, sums: Any, calls: Any, digits: Any) -> Any:
        return self.builder.add(sums, self.call("avx2.pmadd.ub.sw", self.sums, calls, digits))

    def widen(self, sums: Any) -> Any:
        return self.call("avx2.pmadd.wd", self.ints, sums, self.sums([1] * 16))

    def accumulate_wide(self, sums: Any, unsigned: Any, signed: Any) -> Any:
        return self.builder.add(sums, self.widen(self.accumulate(self.sums(None), unsigned, signed)))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.x86.{name}")
        return self.builder.call(function, arguments)

    def at(self, address: Any, offset: int, kind: Any) -> Any:
        return self.builder.inttoptr(self.builder.add(address, _I64(offset)), kind.as_pointer())

    def load(self, address: Any, offset: int, kind: Any) -> Any:
        return self.builder.load(self.at(address, offset, kind), align=1)

    def step(self, address: Any, index: Any, size: int) -> Any:
        return self.builder.add(address, self.builder.mul(index, _I64(size)))

    def repeated(self, address: Any, offset: int, kind: Any = None) -> Any:
        single = self.builder.insert_element(self.ints(None), self.load(address, offset, _I32), _I32(0))
        every = self.builder.shuffle_vector(single, single, self.ints(None))
        return self.builder.bitcast(every, kind or self.bytes)

    def zero(self, kind: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, kind(None))

    def add(self, pointer: Any, value: Any) -> None:
        self.builder.store(self.builder.add(self.builder.load(pointer, align=1), value), pointer, align=1)


class _Vnni(_Avx2):
    size, narrow, largest_unsigned, abreast = 64, _I32, 255, 4

    def accumulate(self, sums: Any, calls: Any, digits: Any) -> Any:
        # Up to LLVM 21 its operands are declared as integers, and later versions convert that form.
        unsigned, signed = (self.builder.bitcast(operand, self.ints) for operand in (calls, digits))
        return self.call("avx512.vpdpbusd.512", self.sums, sums, unsigned, signed)

    def widen(self, sums: Any) -> Any:
        return sums

    def accumulate_wide(self, sums: Any, unsigned: Any, signed: Any) -> Any:
        return self.accumulate(sums, unsigned, signed)


def _instructions() -> type[_Avx2]:
    return _Vnni if has_vnni() else _Avx2


_FOUR_INTEGERS = types.void(*[types.int64] * 4)
_intrinsic: Callable[[Any], Callable[..., None]] = intrinsic


@_intrinsic
def _add_calls(context: Any, calls: Any, panel: Any, quads: Any, sums: Any) -> Any:
    """Add the products of ROWS unpacked features with up to QUADS_UNWIDENED quads of a panel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, (calls, panel, quads, sums) = _instructions()(builder), arguments
        totals = {(row, offset): code.zero(code.sums) for row in range(ROWS) for offset in code.offsets}
        with cgutils.for_range(builder, quads) as loop:
            digits = {at: code.load(code.step(panel, loop.index, 64), at, code.bytes) for at in code.offsets}
            for (row, offset), total in totals.items():
                four = code.repeated(code.step(calls, loop.index, 4), 4 * PITCH * row)
                builder.store(code.accumulate(builder.load(total), four, digits[offset]), total)
        for (row, offset), total in totals.items():
            code.add(code.at(sums, 64 * row + offset, code.ints), code.widen(builder.load(total)))

    return _FOUR_INTEGERS, generate


@_intrinsic
def _add_gaps(context: Any, listed: Any, panel: Any, count: Any, sums: Any) -> Any:
    """Add the digits at one feature's missing calls. An entry is a quad's four flags, and its place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code, (listed, panel, count, sums) = _instructions()(builder), arguments
        totals = {offset: code.zero(code.ints) for offset in code.offsets}
        with cgutils.for_range(builder, count) as loop:
            entry = code.step(listed, loop.index, 8)
            quad = builder.add(panel, builder.zext(code.load(entry, 4, _I32), _I64))
            for offset, total in totals.items():
                digits = code.load(quad, offset, code.bytes)
                sums_so_far = builder.load(total)
                builder.store(code.accumulate_wide(sums_so_far, code.repeated(entry, 0), digits), total)
        for offset, total in totals.items():
            code.add(code.at(sums, offset, code.ints), builder.load(total))

    return _FOUR_INTEGERS, generate


@inlined
def _spread(byte: np.uint8) -> np.uint32:
    """A byte's four pairs of bits, each at the bottom of a byte of its own, under bits of no meaning."""
    word = np.uint32(byte)
    word = np.uint32(word | word << np.uint32(12))
    return np.uint32(word & np.uint32(0x000F000F) | (word & np.uint32(0x000F000F)) << np.uint32(6))


@kernel
def _multiply(
    bits: Array,
    levels: Array,
    panels: Array,
    unpacked: Array,
    listed: Array,
    ends: Array,
    sums: Array,
    gaps: Array,
    called: int,
) -> None:
    calls_at, listed_at = np.int64(unpacked.ctypes.data), np.int64(listed.ctypes.data)
    sums_at, gaps_at = np.int64(sums.ctypes.data), np.int64(gaps.ctypes.data)
    ones, two, one, none = np.uint32(0x01010101), levels[0], levels[2], levels[3]
    missing = np.zeros(QUADS_IN_CACHE, np.uint8)
    missing_words = missing.view(np.uint64)
    for first in range(0, len(bits), TILE):
        height = min(TILE, len(bits) - first)
        for start in range(0, bits.shape[1], QUADS_IN_CACHE):
            quads, count = min(QUADS_IN_CACHE, bits.shape[1] - start), np.uint64(0)
            for j in range(height):
                row, out = bits[first + j, start:], unpacked[j]
                for i in range(quads):
                    codes = _spread(row[i])
                    low, high = np.uint32(codes & ones), np.uint32(codes >> np.uint32(1) & ones)
                    out[i] = two * ((low | high) ^ ones) + one * (high & ~low) + none * (high & low)
                for i in range(quads):
                    missing[i] = row[i] & ~(row[i] >> 1) & 0x55
                for i in range(quads, QUADS_IN_CACHE):
                    missing[i] = 0
                for eight in range(-(-quads // 8)):
                    word = missing_words[eight]
                    while word:
                        shift = np.uint64(trailing_zeros(word)) & np.uint64(56)
                        quad = np.uint64(8 * eight) + (shift >> np.uint64(3))
                        listed[count] = np.uint64(_spread(missing[quad]) & ones) | quad << np.uint64(38)
                        count += np.uint64(1)
                        word &= ~(np.uint64(255) << shift)
                ends[j + 1] = count
            for index in range(len(panels)):
                panel = np.int64(panels.ctypes.data) + 64 * (index * panels.shape[1] + start)
                place = 64 * (index * sums.shape[1] + first)
                for j in range(0, height if index < called else 0, ROWS):
                    for i in range(0, quads, QUADS_UNWIDENED):
                        calls = calls_at + 4 * (j * PITCH + i)
                        _add_calls(
                            calls, panel + 64 * i, min(QUADS_UNWIDENED, quads - i), sums_at + place + 64 * j
                        )
                for j in range(height if count else 0):
                    _add_gaps(listed_at + 8 * ends[j], panel, ends[j + 1] - ends[j], gaps_at + place + 64 * j)


@_intrinsic
def _bound_group(
    context: Any, rows: Any, group: Any, quads: Any, terms: Any, out: Any, pitch: Any, coarse: Any
) -> Any:
    """`product_bounds` for ROWS vectors and one group. A row of digits follows its two terms."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with builder.if_else(arguments[-1]) as branches:
            for branch, is_coarse in zip(branches, (True, False), strict=True):
                with branch:
                    emit(builder, arguments[:-1], is_coarse and not has_vnni())

    def emit(builder: Any, arguments: Any, coarse: bool) -> None:
        rows, group, quads, terms, out, pitch = arguments
        code = _instructions()(builder)
        kind, accumulate = (code.sums, code.accumulate) if coarse else (code.ints, code.accumulate_wide)
        floats = ir.VectorType(ir.FloatType(), code.ints.count)
        starts = [code.step(rows, builder.add(quads, _I64(2)), 4 * row) for row in range(ROWS)]
        for first in range(0, 4 * GROUP, code.abreast * code.size):
            offsets = range(first, first + code.abreast * code.size, code.size)
            totals = {(row, offset): code.zero(kind) for row in range(ROWS) for offset in offsets}
            with cgutils.for_range(builder, quads) as loop:
                digits = {
                    at: code.load(code.step(group, loop.index, 4 * GROUP), at, code.bytes) for at in offsets
                }
                fours = [code.repeated(code.step(start, loop.index, 4), 8) for start in starts]
                for (row, offset), total in totals.items():
                    builder.store(accumulate(builder.load(total), fours[row], digits[offset]), total)
            for (row, offset), total in totals.items():
                shift, step, length = (code.load(terms, 4 * GROUP * k + offset, floats) for k in range(3))
                own_step, own_length = (code.repeated(starts[row], at, floats) for at in (0, 4))
                whole = code.widen(builder.load(total)) if coarse else builder.load(total)
                product, half = (
                    builder.sub(whole, builder.bitcast(shift, code.ints)),
                    code.ints([16] * code.ints.count),
                )
                product = builder.ashr(builder.shl(product, half), half) if coarse else product
                size = builder.select(
                    builder.icmp_signed("<", product, code.ints(None)), builder.neg(product), product
                )
                bound = builder.fadd(builder.fmul(builder.sitofp(size, floats), step), length)
                bound = builder.fadd(builder.fmul(bound, own_step), builder.fmul(step, own_length))
                builder.store(bound, code.at(code.step(out, pitch, row), offset, floats), align=1)

    return types.void(*[types.int64] * 6, types.boolean), generate


@kernel
def product_bounds(rows: Array, groups: Array, terms: Singles, out: Singles, coarse: bool) -> None:
    """(|digits . digits - shift| * step + length) * own step + step * own length, for each vector and feature."""
    for g in range(len(groups)):
        for r in range(0, len(rows), ROWS):
            _bound_group(
                np.int64(rows.ctypes.data) + r * rows.strides[0],
                np.int64(groups.ctypes.data) + g * groups.strides[0],
                groups.shape[1],
                np.int64(terms.ctypes.data) + g * terms.strides[0],
                np.int64(out.ctypes.data) + r * out.strides[0] + 4 * GROUP * g,
                out.strides[0],
                coarse,
            )
