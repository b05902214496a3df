"""rdata's parser, with what it lacks for the files that people save.

It reads each string into an object of 400 bytes, whichever column that is in. It does not know some of the objects in a
fitted model or a function, nor raw vectors, nor the hexadecimal numbers of `saveRDS(ascii = NA)`. The layout is that of
serialize.c in R's source.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from rdata.parser import RData, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser, parse_r_object_info
from rdata.parser._xdr import ParserXDR

START = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")
PERSISTENT, PACKAGE, BASE_NAMESPACE, UNBOUND = 247, 248, 250, 252
HAS_ATTRIBUTES, HAS_TAG = 1 << 9, 1 << 10
PAIRS = {kind.value for kind in (RObjectType.LIST, RObjectType.LANG)}
BYTECODE_PAIRS = PAIRS | {RObjectType.ATTRLIST.value, RObjectType.ATTRLANG.value}
# Its flags, which give its encoding, and its bytes, which NA lacks.
StoredString = tuple[int, bytes | None]


@dataclass(frozen=True)
class UnreadStrings:
    """A character vector that is read only if it is wanted."""

    parser: "WholeParser"
    start: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[StoredString]:
        self.parser.file.seek(self.start)
        return iter(list(self.parser.strings(self.length)))


class WholeParser(Parser):
    """What is the same in R's three layouts. An object that can hold no data frame is passed over, as NULL."""

    file: Any

    def strings(self, length: int) -> Iterator[StoredString]:
        raise NotImplementedError

    def pass_bytes(self, length: int) -> None:
        raise NotImplementedError

    def parse_R_object(self, reference_list: list[RObject] | None = None, *_: Any, **__: Any) -> RObject:  # noqa: N802
        references = [] if reference_list is None else reference_list
        start, flags = self.file.tell(), self.parse_int()
        kind = flags & 0xFF
        node = RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)
        if kind in PAIRS:
            return self._pair_list(flags, references)
        if kind == RObjectType.STR.value:
            node = RObject(parse_r_object_info(flags), self._pass_strings(), None)
        elif kind == RObjectType.RAW.value:
            self.pass_bytes(self._length())
        elif kind == RObjectType.BCODE.value:
            self.parse_int()  # how many cells are shared
            self._pass_bytecode(references)
        elif kind in (PERSISTENT, PACKAGE):
            self.parse_int()  # always 0
            self._pass_strings()
            references.append(node)
        elif kind == RObjectType.WEAKREF.value:
            references.append(node)
        elif kind not in (BASE_NAMESPACE, UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(references)
        if flags & HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node

    def _length(self) -> int:
        if (length := self.parse_int()) < 0:
            raise ValueError("a negative length")
        return length

    def _pass_strings(self) -> UnreadStrings:
        length = self._length()
        unread = UnreadStrings(self, self.file.tell(), length)
        for _ in self.strings(length):
            pass
        return unread

    def _pair_list(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a workspace is one such list, and may have more objects than Python has depth."""
        cells = []
        while flags & 0xFF in PAIRS:
            attributes = self.parse_R_object(references) if flags & HAS_ATTRIBUTES else None
            tag = self.parse_R_object(references) if flags & HAS_TAG else None
            cells.append(RObject(parse_r_object_info(flags), self.parse_R_object(references), attributes, tag))
            end, flags = self.file.tell(), self.parse_int()
        self.file.seek(end)
        rest = self.parse_R_object(references)
        for cell in reversed(cells):
            cell.value, rest = (cell.value, rest), cell
        return rest

    def _pass_bytecode(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self._length()):
            if (kind := self.parse_int()) == RObjectType.BCODE.value:
                self._pass_bytecode(references)
            else:
                self._pass_constant(kind, references)

    def _pass_constant(self, kind: int, references: list[RObject]) -> None:
        while kind == RObjectType.BCREPDEF.value or kind in BYTECODE_PAIRS:
            if kind == RObjectType.BCREPDEF.value:
                _, kind = self.parse_int(), self.parse_int()
            if kind not in PAIRS:
                self.parse_R_object(references)  # the attributes
            self.parse_R_object(references)  # the tag
            self._pass_constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == RObjectType.BCREPREF.value:
            self.parse_int()
        else:
            self.parse_R_object(references)


class BinaryLayout(WholeParser):
    byteorder: Literal["<", ">"] = ">"

    def parse_int(self) -> int:
        """rdata makes an array of each, which takes most of the time for a workspace of functions."""
        return int(struct.unpack(f"{self.byteorder}i", self.file.read(4))[0])

    def strings(self, length: int) -> Iterator[StoredString]:
        read, unpack = self.file.read, struct.Struct(f"{self.byteorder}2i").unpack
        for _ in range(length):
            flags, size = unpack(read(8))
            if flags & 0xFF != 9:
                raise ValueError("not a string")
            yield flags >> 12, None if size < 0 else read(size)

    def pass_bytes(self, length: int) -> None:
        if len(self.file.read(length)) < length:
            raise EOFError


class Xdr(BinaryLayout, ParserXDR):
    """The usual layout."""


class Native(BinaryLayout, ParserBinary):
    """That of `xdr = FALSE`."""


class Ascii(WholeParser, ParserASCII):
    def __init__(self, data: memoryview, **options: Any) -> None:
        super().__init__(data, **options)
        self.file = io.BytesIO(data)  # rdata's stream of text is slow to tell its place

    def _readline(self) -> str:
        if not (line := self.file.readline()).endswith(b"\n"):
            raise EOFError
        return str(line.rstrip(b"\r\n").decode("ascii"))

    def parse_int(self) -> int:
        return int(self._readline())

    def _parse_array_values(self, dtype: Any, length: int) -> np.ndarray:
        if np.issubdtype(dtype, np.integer):
            return super()._parse_array_values(dtype, length)
        lines = (self._readline() for _ in range(length * np.dtype(dtype).itemsize // 8))
        numbers = [np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line) for line in lines]
        return np.array(numbers, dtype=float).view(dtype)

    def strings(self, length: int) -> Iterator[StoredString]:
        for _ in range(length):
            flags, size = self.parse_int(), self.parse_int()
            yield flags >> 12, None if size < 0 else self.parse_string(size)

    def pass_bytes(self, length: int) -> None:
        for _ in range(length):
            self._readline()

    def check_complete(self) -> None:
        if self.file.read().strip():
            raise ValueError("more follows the last object")


def parse_r_file(content: bytes) -> RData:
    """The value of each character vector is `UnreadStrings`."""
    if (start := START.match(content)) is None:
        raise ValueError("not an R data file")
    layout = {b"X": Xdr, b"B": Native, b"A": Ascii}[start[1]]
    parser = layout(memoryview(content)[start.end() :], expand_altrep=False, altrep_constructor_dict={})
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
