"""Where a .pgen file's records lie, by PLINK 2's specification, so that they can be fetched by ranges."""

import struct

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import slices
from gosf_dist.io.files.ranges import RemoteFile

AS_BED, FIXED_WIDTH, VARIABLE_WIDTH = 0x01, 0x02, 0x10  # the modes, in the third byte
_BLOCK, _START = 2**16, 12  # variants in a block of the header; bytes before its first


def record_index(file: RemoteFile, n_samples: int, n_variants: int) -> tuple[int, Indices, Array]:
    """The mode; each record's offset, and the end of the last; and each record's type."""
    start = file.read(0, min(_START, file.size)).ljust(_START, b"\0")
    mode, control = start[2], start[11]
    has_flags = (
        control >> 6 == 3
    )  # a bit for each variant, which says whether its reference allele is certain
    if mode in (AS_BED, FIXED_WIDTH):
        first = 3 if mode == AS_BED else _START + has_flags * -(-n_variants // 8)
        return mode, first + -(-n_samples // 4) * np.arange(n_variants + 1), np.zeros(n_variants, np.uint8)
    if mode != VARIABLE_WIDTH or control & 8:
        raise InputError(
            f"{file.location} has an unusual layout, which is read only from disk. Download it, or write it again "
            "with plink2 --make-pgen."
        )
    type_bits, length_bytes, count_bytes = 8 if control & 4 else 4, (control & 3) + 1, control >> 4 & 3
    header = np.frombuffer(file.read(0, struct.unpack("<Q", file.read(_START, _START + 8))[0]), np.uint8)
    blocks = list(slices(n_variants, _BLOCK))
    at = _START + 8 * len(blocks)
    stated = header[_START:at].view("<u8")
    types, lengths = np.empty(n_variants, np.uint8), np.zeros((n_variants, 4), np.uint8)
    for block in blocks:
        count = block.stop - block.start
        packed = header[at : (at := at + -(-count * type_bits // 8))]
        types[block] = packed if type_bits == 8 else np.stack([packed & 15, packed >> 4], 1).ravel()[:count]
        lengths[block, :length_bytes] = header[at : (at := at + count * length_bytes)].reshape(count, -1)
        at += count * count_bytes + has_flags * -(-count // 8)
    offsets = len(header) + np.append(0, lengths.view("<u4").cumsum(dtype=np.int64))
    if not np.array_equal(offsets[:-1:_BLOCK], stated):
        raise ValueError("its header contradicts itself")
    return mode, offsets, types


def with_bases(variants: Indices, types: Array) -> Indices:
    """A record may hold only its differences from the last one before it that does not."""
    bases = variants.copy()
    while (differs := (types[bases] & 6 == 2) & (bases > 0)).any():
        bases -= differs
    return np.union1d(variants, bases)


def header_for(mode: int, n_samples: int, types: Array, lengths: Indices) -> bytes:
    """For a file of at most one block of such records."""
    if mode == AS_BED:
        return b"\x6c\x1b\x01"
    # 8 bits for a type, 4 bytes for a length, and no flags.
    start = b"\x6c\x1b" + struct.pack("<BIIB", VARIABLE_WIDTH, len(types), n_samples, 0x47)
    return (
        start
        + struct.pack("<Q", _START + 8 + 5 * len(types))
        + types.tobytes()
        + lengths.astype("<u4").tobytes()
    )
