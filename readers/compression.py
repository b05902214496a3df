"""Compressed files, opened no further than the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from ..schemas import limits
from ..schemas.refusal import Problem, Refusal
from .table import damaged

CHUNK = 1 << 20
KEPT_ON_TRUST = 1 << 27
USED_COLUMNS = ", in just the columns that are used,"
OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}


def check_size(size: int, when: str = "") -> None:
    if size > limits.FILE_BYTES:
        raise Refusal(
            Problem(
                f"is larger{when} than the limit of {limits.FILE_BYTES / 1e9:g} GB. Export only the rows and columns "
                "that the plan needs."
            )
        )


def decompress(content: bytes, name: str) -> bytes:
    """The content itself where it is not compressed."""
    opener = next((opener for signature, opener in OPENERS.items() if re.match(signature, content)), None)
    # Dataset-JSON's specification says zlib, though its own examples are gzip. Text too may begin with "x".
    if not opener and not (name.lower().endswith(".dsjc") and content.startswith(b"x")):
        return content

    def chunks() -> Iterator[bytes]:
        return _chunks(opener(io.BytesIO(content))) if opener else _zlib_chunks(content)

    try:
        # A large file is first measured without being kept, so that one past the limit costs no memory.
        kept, size = [], 0
        for chunk in chunks():
            size += len(chunk)
            check_size(size, ", once decompressed,")
            if size <= KEPT_ON_TRUST:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_ON_TRUST else chunks())
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise damaged("it does not decompress") from None


def _chunks(file: Any) -> Iterator[bytes]:
    with file:
        while chunk := file.read(CHUNK):
            yield chunk


def _zlib_chunks(content: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    # At most about a thousand times as much comes out as goes in.
    for start in range(0, len(content), CHUNK >> 6):
        yield stream.decompress(content[start : start + (CHUNK >> 6)])
    if not stream.eof or stream.unused_data:
        raise EOFError
