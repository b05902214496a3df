"""Which encoding a text file has."""

import codecs
import re

from ..schemas.plan_spelling import quote
from ..schemas.refusal import Refusal

CHUNK = 1 << 22
# UTF-32's mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce\xd0\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
NAME_IT = 'Save it as UTF-8, or name its encoding in the plan, like  encoding = "windows-1250"'


def detect_encoding(content: bytes, declared: str | None = None, cure: str = NAME_IT) -> str:
    """An encoding in which the whole file decodes. The text may still begin with a byte-order mark."""
    marked = next((name for mark, name in MARKS if content.startswith(mark)), None)
    if declared and marked and not codecs.lookup(declared).name.startswith(marked.lower()):
        raise Refusal(f"marks itself as {marked}, but the plan says encoding = {quote(declared)}. Remove that key.")
    unmarked = _unmarked_utf16(content)
    if declared and not marked and codecs.lookup(declared).name == "utf-16":
        declared = unmarked or "UTF-16LE"
    if encoding := declared or marked or unmarked:
        if line := _undecodable_line(content, encoding):
            raise Refusal(f"is cut off, damaged or not {encoding} text, at line {line:,}. {cure}")
        return encoding
    line = _undecodable_line(content, "UTF-8")
    if not line:
        return "UTF-8"
    # Read as Windows-1252, a mixture of the two would make two levels of one label.
    if UTF8_LETTER.search(content) or _undecodable_line(content, "Windows-1252"):
        raise Refusal(f"is neither all UTF-8 nor all Windows-1252 text: see line {line:,}. {cure}")
    return "Windows-1252"


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "UTF-16LE" if odd > even else "UTF-16BE"
    return None


def _undecodable_line(content: bytes, encoding: str) -> int:
    """The first line that is not text in this encoding, or 0."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for start in range(0, len(content), CHUNK):
        try:
            text = decoder.decode(content[start : start + CHUNK], final=start + CHUNK >= len(content))
        except UnicodeError as error:
            return line + content.count(b"\n", start, start + getattr(error, "start", 0))
        if (null := text.find("\0")) >= 0:
            return line + text.count("\n", 0, null)
        line += text.count("\n")
    return 0
