"""Whether a SAS transport file is whole. pyreadstat reads as many rows as there are, and says nothing."""

import re
import struct

from ..schemas.refusal import Refusal
from .table import damaged

CARD = 80


def _headers(content: bytes, names: bytes) -> list[int]:
    pattern = rb"HEADER RECORD\*{7}(?:%b) *HEADER RECORD!{7}" % names
    return [match.start() for match in re.finditer(pattern, content) if match.start() % CARD == 0]


def count_transport_rows(content: bytes) -> int:
    members = _headers(content, b"MEMBER|MEMBV8")
    if len(members) > 1:
        raise Refusal(f"holds {len(members)} data sets. Export the one that the plan needs to a file of its own.")
    try:
        descriptions = _headers(content, b"NAMESTR|NAMSTV8")[0]
        observations = _headers(content, b"OBS|OBSV8")[0]
        size = int(content[members[0] + 74 : members[0] + 78])
        columns = int(content[descriptions + 48 : descriptions + 58])
        starts = range(descriptions + CARD, descriptions + CARD + columns * size, size)
        width = sum(struct.unpack_from(">H", content, start + 4)[0] for start in starts)
        rows, rest = divmod(len(content) - observations - CARD, width)
    except (IndexError, ValueError, ZeroDivisionError, struct.error):
        raise damaged("its header is incomplete") from None
    # The last row is followed only by the spaces that fill the last 80-byte card.
    if len(content) % CARD or rest >= CARD or content[len(content) - rest :].strip(b" \0"):
        raise damaged("it ends in a partial record")
    # Only version 8 counts its rows, and not every program fills the count in.
    declared = re.fullmatch(rb" *(\d+) +", content[observations + 48 : observations + CARD - 1])
    if declared and rows < int(declared[1]):
        raise damaged(f"it declares {int(declared[1]):,} rows and holds {rows:,}")
    padding = CARD - len(content[-CARD:].rstrip(b" "))
    return int(rows - max(padding - rest, 0) // width)
