"""R's binary serialisation ("R Internals", section 1.8), read as a stream into plain values.

Nothing in the file is run. Functions, calls and byte code are only stepped over.
"""

import gzip
import io
import re
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.files.limits import MAX_LINE, READ_WHOLE
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.files.unpacking import open_bytes

NA_INTEGER = -(2**31)

_BINARY = re.compile(rb"(RDX[23]\n)?X\n(?=\0\0\0[\x02\x03])")
_OTHER_FORMS = re.compile(rb"(RD[AB][23]\n)?(A\r?\n[23]\r?\n\d{6}|B\n[\x02\x03]\0\0\0)")
_R_NAME = re.compile(r"(?i)\.(rds|rda|rdata)(\.\w+)?$")
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_READ_BYTES = 2**22
_VALUE_BYTES = 256  # about what a Python object takes, beside its content


class Kind(IntEnum):
    """R's SEXPTYPE, and the codes that only its files use."""

    SYMBOL, PAIRS, FUNCTION, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, STRING, LOGICAL = range(1, 11)
    INTEGER, REAL, COMPLEX, TEXT, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    COMPACT, PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES, BASE, EMPTY, CODE_AGAIN, CODE_FIRST = range(
        238, 245
    )
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, NO_ARGUMENT, UNBOUND, GLOBAL, NULL, AGAIN = range(
        247, 256
    )


_DTYPES = {Kind.LOGICAL: "i4", Kind.INTEGER: "i4", Kind.REAL: "f8", Kind.COMPLEX: "c16", Kind.RAW: "u1"}
_CHAINED = {Kind.PAIRS, Kind.FUNCTION, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_WITHOUT_CONTENT = {Kind.BASE, Kind.EMPTY, *map(Kind, range(Kind.BASE_NAMESPACE, Kind.AGAIN))}
_CODE_WITH_ATTRIBUTES = {Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES}
_CODE = {Kind.PAIRS, Kind.CALL, Kind.CODE_FIRST, Kind.CODE_AGAIN, *_CODE_WITH_ATTRIBUTES}


@dataclass(eq=False, repr=False, slots=True)
class RValue:
    kind: Kind
    content: Any = ()
    """An array of numbers; a list of text, with None for NA; or a list of values."""
    attributes: dict[str, "RValue"] = field(default_factory=dict)
    """They are also the slots of an S4 object."""

    def __getitem__(self, path: str) -> "RValue":
        """As in "phenoData/data": at each step an attribute or slot, else a member. NULL if there is none."""
        value = self
        for name in path.split("/"):
            value = value.attributes.get(name) or value.members().get(name) or NULL
        return value

    def __bool__(self) -> bool:
        return self.kind not in (Kind.NULL, Kind.SYMBOL)  # a slot holds a symbol in place of NULL

    @property
    def text(self) -> list[Any]:
        return self.content if self.kind is Kind.TEXT else []

    @property
    def classes(self) -> list[str]:
        return self.attributes.get("class", NULL).text

    def members(self) -> dict[str, "RValue"]:
        """Of a list or an environment. Those without a name go by their number."""
        if self.kind not in (Kind.LIST, Kind.PAIRS, Kind.ENVIRONMENT):
            return {}
        names = self.attributes.get("names", NULL).text or [""] * len(self.content)
        members: dict[str, RValue] = {}
        for number, (name, member) in enumerate(zip(names, self.content, strict=True), 1):
            members[f"{name}#{number}" if name in members else name or str(number)] = member
        return members


NULL = RValue(Kind.NULL)


def is_r_file(location: Location) -> bool:
    """A remote file and a pipe are looked into only if their names promise one."""
    if not location.is_file():
        return bool(_R_NAME.search(location.name))
    if not (location.is_local or _R_NAME.search(location.name)):
        return False
    try:
        with _unpacked(location) as stream:
            start = stream.peek(32)
    except InputError:  # whichever reader the name suggests will say what is wrong
        return bool(_R_NAME.search(location.name))
    return bool(_BINARY.match(start) or _OTHER_FORMS.match(start))


def read_r(location: Location) -> RValue:
    """The object of an .rds file, or those of an .RData file as a list."""
    with _unpacked(location) as stream, reading(location, "an R data file"):
        if not (header := _BINARY.match(start := stream.peek(32))):
            form = (
                "was saved as ASCII or without XDR" if _OTHER_FORMS.match(start) else "is not an R data file"
            )
            raise InputError(f"{location} {form}. Save it again in R, with the defaults of saveRDS or save.")
        stream.read(header.end())
        try:
            value = _Parser(stream, location).whole()
        except MemoryError:
            raise InputError(
                f"{location} does not fit in memory, and an R file has to be read whole. In R, save only the "
                "object that you need, or export it as .h5ad or text."
            ) from None
        stream.read(1)  # the checksum of a compressed file is tested at its end
        return value


@contextmanager
def _unpacked(location: Location) -> Iterator[io.BufferedReader]:
    with open_bytes(location, READ_WHOLE) as stream:
        is_packed_twice = stream.peek(2).startswith(b"\x1f\x8b")  # as GEO's .rds.gz files are
        yield io.BufferedReader(gzip.GzipFile(fileobj=stream, mode="rb")) if is_packed_twice else stream


class _Parser:
    def __init__(self, stream: io.BufferedReader, location: Location) -> None:
        self._stream, self._location = stream, location
        self._seen: list[RValue] = []
        self._held = 0  # bytes

    def whole(self) -> RValue:
        version, _, _ = self._integer(), self._integer(), self._integer()
        if version == 3:
            self._bytes(self._integer())  # the name of the writer's encoding
        return self._value()

    def _bytes(self, count: int) -> bytes:
        if count < 0 or len(content := self._stream.read(count)) < count:
            raise ValueError("it ends too early")
        return content

    def _integer(self) -> int:
        return int.from_bytes(self._bytes(4), "big", signed=True)

    def _length(self, item_bytes: int = 8) -> int:
        """It is held to the limit before anything is read."""
        length = self._integer()
        if length == -1:
            (length,) = struct.unpack(">q", self._bytes(8))
        if length < 0:
            raise ValueError("a length is negative")
        self._hold(length * item_bytes)
        return length

    def _hold(self, count: int) -> None:
        self._held += count
        READ_WHOLE.check_bytes(self._held, self._location)

    def _value(self, flags: int | None = None) -> RValue:
        flags = self._integer() if flags is None else flags
        kind = Kind(flags & 0xFF)
        if kind in _WITHOUT_CONTENT:
            return NULL
        if kind in _CHAINED:
            return self._chain(kind, flags)
        if kind is Kind.AGAIN:
            return self._seen[((flags >> 8) & 0xFFFFFF or self._integer()) - 1]
        if kind is Kind.COMPACT:
            return self._expanded()
        value = RValue(kind)
        if (
            kind in (Kind.SYMBOL, Kind.ENVIRONMENT, Kind.POINTER, Kind.WEAK_REFERENCE)
            or kind >= Kind.PERSISTENT
        ):
            self._seen.append(value)  # before its content, which may refer to it
        if kind is Kind.ENVIRONMENT:
            return self._environment(value)
        value.content = self._content(kind)
        if flags & _HAS_ATTRIBUTES:
            value.attributes = self._value().members()
        return value

    def _content(self, kind: Kind) -> Any:
        match kind:
            case _ if kind in _DTYPES:
                return self._numbers(np.dtype(_DTYPES[kind]))
            case Kind.TEXT:
                return [self._string() for _ in range(self._length())]
            case Kind.LIST | Kind.EXPRESSION:
                return [self._value() for _ in range(self._length(_VALUE_BYTES))]
            case Kind.SYMBOL:
                return self._string()
            case Kind.PERSISTENT | Kind.PACKAGE | Kind.NAMESPACE:
                self._integer()
                self._content(Kind.TEXT)
            case Kind.SPECIAL | Kind.BUILTIN | Kind.STRING:
                self._bytes(max(self._integer(), 0))
            case Kind.POINTER:
                self._value(), self._value()
            case Kind.BYTE_CODE:
                self._integer()
                self._skip_byte_code()
            case _ if kind not in (Kind.S4, Kind.WEAK_REFERENCE):
                raise ValueError("byte code is out of place")
        return ()

    def _numbers(self, dtype: np.dtype[Any]) -> Array:
        values = np.empty(self._length(dtype.itemsize), dtype)
        step = _READ_BYTES // dtype.itemsize
        for start in range(0, len(values), step):
            part = values[start : start + step]
            part[:] = np.frombuffer(self._bytes(part.nbytes), dtype.newbyteorder(">"))
            if dtype.kind == "f":
                part[np.isnan(part)] = np.nan  # R's NA is a signalling NaN, at which NumPy would warn
        return values

    def _string(self) -> str | None:
        flags, length = struct.unpack(">ii", self._bytes(8))
        if flags & 0xFF != Kind.STRING:
            raise ValueError("text is expected where there is none")
        if length == -1:
            return None
        if length > MAX_LINE:
            raise ValueError(f"it claims a text of {length:,} characters")
        content = self._bytes(length)
        try:
            # The names of cells and the labels in a column are repeated many times.
            return sys.intern(content.decode("cp1252" if flags & _IS_LATIN1 else "utf-8"))
        except UnicodeDecodeError:  # older R on Windows leaves its own encoding unmarked
            return content.decode("cp1252", errors="replace")

    def _chain(self, kind: Kind, flags: int) -> RValue:
        """A pairlist. R nests each link in the one before, which would be too deep for a large workspace."""
        names, members = [], []
        while flags & 0xFF in _CHAINED:
            if flags & _HAS_ATTRIBUTES:
                self._value()
            tag = self._value() if flags & _HAS_TAG else NULL
            names.append(tag.content if tag.kind is Kind.SYMBOL else "")
            members.append(self._value())
            flags = self._integer()
        if (last := self._value(flags)) is not NULL:
            names.append("")
            members.append(last)
        return RValue(kind, members, {"names": RValue(Kind.TEXT, names)})

    def _environment(self, value: RValue) -> RValue:
        self._integer()
        _, frame, table, attributes = (self._value() for _ in range(4))
        chains = [frame, *table.members().values()]
        members = {name: member for chain in chains for name, member in chain.members().items()}
        names = sorted(members)
        value.content = [members[name] for name in names]
        value.attributes = attributes.members() | {"names": RValue(Kind.TEXT, names)}
        return value

    def _expanded(self) -> RValue:
        """An ALTREP: a vector that R stores as the way to make it."""
        form, state, attributes = self._value().content[0].content, self._value(), self._value().members()
        if form in ("compact_intseq", "compact_realseq"):
            length, first, step = map(int, state.content)
            kind = Kind.INTEGER if form == "compact_intseq" else Kind.REAL
            return RValue(kind, range(first, first + length * step, step), attributes)
        if form == "deferred_string":
            numbers, penalty = state.content
            self._hold(len(numbers.content) * _VALUE_BYTES)
            labels = [_as_character(number, numbers.kind, penalty.content[0]) for number in numbers.content]
            return RValue(Kind.TEXT, labels, attributes)
        if form.startswith("wrap_"):
            return RValue(state.content[0].kind, state.content[0].content, attributes)
        return RValue(Kind.COMPACT, (), attributes)  # of some package: an error only if it is needed

    def _skip_byte_code(self) -> None:
        self._value()
        for _ in range(self._length()):
            if (code := self._integer()) == Kind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        while code in _CODE:
            if code == Kind.CODE_AGAIN:
                self._integer()
                return
            if code == Kind.CODE_FIRST:
                _, code = self._integer(), self._integer()
            if code in _CODE_WITH_ATTRIBUTES:
                self._value()
            self._value()
            self._skip_constant(self._integer())
            code = self._integer()
        self._value()


def _as_character(number: float, kind: Kind, penalty: int) -> str | None:
    """R's spelling: 15 digits, and an exponent where that is shorter by more than the option scipen."""
    if kind is Kind.INTEGER:
        return None if number == NA_INTEGER else str(number)
    if np.isnan(number):
        return None
    rounded = float(f"{number:.15g}")
    fixed, scientific = (
        np.format_float_positional(rounded, trim="-"),
        np.format_float_scientific(rounded, trim="-"),
    )
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
