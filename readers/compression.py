"""Compressed files, opened no further than the limit on size."""

import gzip
import io
import zlib
from collections.abc import Iterator

from ..schemas import plan_limits as limits
from ..schemas.refusal import Refusal
from .table import damaged

CHUNK = 1 << 20
KEPT_ON_TRUST = 1 << 27


def check_size(size: int, when: str = "") -> None:
    if size > limits.FILE_BYTES:
        raise Refusal(
            f"is larger{when} than the limit of {limits.FILE_BYTES / 1e9:g} GB. Export only the rows and columns "
            "that the plan needs."
        )


def decompress(content: bytes, name: str) -> bytes:
    """The content itself where it is not compressed."""
    if content.startswith(b"\x1f\x8b"):
        chunks = _gzip_chunks
    # Dataset-JSON's specification says zlib, though its own examples are gzip. Text too may begin with "x".
    elif name.lower().endswith(".dsjc") and content.startswith(b"x"):
        chunks = _zlib_chunks
    else:
        return content
    try:
        # A large file is first measured without being kept, so that one past the limit costs no memory.
        kept, size = [], 0
        for chunk in chunks(content):
            size += len(chunk)
            check_size(size, ", once decompressed,")
            if size <= KEPT_ON_TRUST:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_ON_TRUST else chunks(content))
    except (OSError, EOFError, zlib.error):
        raise damaged("it does not decompress") from None


def _gzip_chunks(content: bytes) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        while chunk := file.read(CHUNK):
            yield chunk


def _zlib_chunks(content: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    # At most about a thousand times as much comes out as goes in.
    for start in range(0, len(content), CHUNK >> 6):
        yield stream.decompress(content[start : start + (CHUNK >> 6)])
    if not stream.eof or stream.unused_data:
        raise EOFError
