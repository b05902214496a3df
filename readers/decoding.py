"""Bytes to text, and the warning that text was taken for Windows-1252.

A file that is not wholly in one encoding is decoded value by value, by ftfy. No other code page is ever guessed.
"""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..schemas.plan.columns import ARM, CATEGORICAL, CLUSTER, IDENTIFIER, STRATUM, FileRequest, lineage, roles
from ..schemas.plan.formats import PARQUET, format_by_name
from ..schemas.plan.tables import Plan
from ..schemas.wording import count, fold, quote
from .refusals import unusable
from .table import TEXT, RawColumn, RawTable, Wanted, name_rows

CHUNK = 1 << 22
LONGEST_SHOWN = 60
UTF_8, WINDOWS_1252 = "UTF-8", "Windows-1252"
NAME_IT = 'Save it as UTF-8, or name its encoding in the plan, like  encoding = "windows-1250"'
# The first bytes of UTF-8's commoner letters and signs. As Windows-1252 they seldom end a word.
OPENING_BYTES = b"\xc2\xc3\xc4\xc5\xce\xcf\xd0\xd1\xe2"


class Decoder:
    """Decodes each value on its own, so that one odd value spoils no other.

    Unless an encoding is `declared`, a value is UTF-8 if it can be, and otherwise Windows-1252.
    """

    def __init__(self, declared: str | None = None) -> None:
        self.declared = declared
        self.guessed: set[str] = set()  # the texts that were taken for Windows-1252
        self.unreadable: set[str] = set()  # those with a null byte, or bytes that the declared encoding lacks
        self._encodings: set[str] = set()
        self._decoded: dict[bytes, str] = {}

    @property
    def title(self) -> str:
        return self.declared or " and ".join(sorted(self._encodings)) or UTF_8

    def text(self, value: bytes) -> str:
        if value.isascii() and b"\0" not in value:
            return value.decode()
        if value not in self._decoded:
            text = self._as_declared(value, self.declared) if self.declared else self._guess(value)
            self._decoded[value] = text
            if "\0" in text:
                self.unreadable.add(text)
        return self._decoded[value]

    def _as_declared(self, value: bytes, encoding: str) -> str:
        try:
            return value.decode(encoding)
        except UnicodeError:
            text = value.decode(encoding, errors="replace")
            self.unreadable.add(text)
            return text

    def _guess(self, value: bytes) -> str:
        import ftfy  # here, so that a file in UTF-8 does not pay for it

        # ftfy takes a whole file for UTF-16 by its first bytes, and for Mac Roman if it has no line feed.
        line, codec = ftfy.guess_bytes(b"\n" + value)
        text = line.removeprefix("\n")
        if codec.startswith("utf-8"):
            self._encodings.add(UTF_8)
        else:
            self._encodings.add(WINDOWS_1252)
            self.guessed.add(text)
        return text

    def check(self, table: RawTable, wanted: Wanted, cure: str = NAME_IT) -> RawTable:
        """Refuses unreadable cells that the plan uses. An unreadable label costs only that label."""
        table = replace(table, guessed=frozenset(self.guessed), mixes_encodings=len(self._encodings) > 1)
        if not self.unreadable:
            return table
        columns = dict(table.columns)
        warnings = list(table.warnings)
        for at, column in table.columns.items():
            # A draft of a plan looks at every column, and must not fail for one that the plan will never use.
            if wanted.score([column.name]):
                self._refuse_unreadable(column, table, cure)
            if labels := [label for label in (column.label, *column.value_labels.values()) if label in self.unreadable]:
                kept = {code: label for code, label in column.value_labels.items() if label not in labels}
                columns[at] = replace(column, label="" if column.label in labels else column.label, value_labels=kept)
                warnings.append(
                    f"column {quote(column.name)} has {count(len(labels), 'label')} that could not be read as text, "
                    "and went unused. If the file is in another code page, set encoding in the plan."
                )
        return replace(table, columns=columns, warnings=tuple(warnings))

    def _refuse_unreadable(self, column: RawColumn, table: RawTable, cure: str) -> None:
        if column.text is None:
            return
        unreadable = pc.is_in(column.text, pa.array(list(self.unreadable), TEXT))
        if len(rows := table.rows[unreadable.to_numpy(zero_copy_only=False)]):
            example = column.text.filter(unreadable)[0].as_py()
            fault = f"is not {self.title} text"
            if "\0" in example:
                fault, cure = "has null characters", "Remove them, or export the file again without them."
            shown = quote(example[:LONGEST_SHOWN].replace("\0", "\ufffd"))
            raise unusable(f"column {quote(column.name)} {fault}, in {name_rows(rows)}:", f"\n  {shown}\n{cure}")


class FixedWidthDecoder(Decoder):
    """For a format that cuts a value at a number of bytes. Part of a character at the end of a value is dropped."""

    def __init__(self, declared: str | None, values: Iterable[bytes] = ()) -> None:
        """`values` are those that the file holds."""
        super().__init__(declared)
        self._is_utf8 = False
        for value in values:
            if value and value[-1] not in OPENING_BYTES:
                self.text(value)
        self._is_utf8 = self._encodings == {UTF_8}

    def _as_declared(self, value: bytes, encoding: str) -> str:
        return super()._as_declared(_whole_characters(value, encoding), encoding)

    def _guess(self, value: bytes) -> str:
        whole = _whole_characters(value, UTF_8)
        # After plain ASCII, the last byte may as well be a letter of Windows-1252, as in "café".
        is_cut = not whole.isascii() or (self._is_utf8 and value[-1] in OPENING_BYTES)
        return super()._guess(whole if is_cut else value)


def _whole_characters(value: bytes, encoding: str) -> bytes:
    decoder = codecs.getincrementaldecoder(encoding)()
    with suppress(UnicodeError):
        decoder.decode(value)
        return value.removesuffix(decoder.getstate()[0])
    return value


def informative_encoding(name: str | None) -> str | None:
    """The encoding that a file records, unless it is one that programs record whatever the bytes are."""
    with suppress(LookupError):
        codec = codecs.lookup(re.sub("(?i)^windows-", "cp", name or "ascii")).name
        return None if codec in ("ascii", "utf-8", "cp1252", "iso8859-1") else name and codec
    return None


def is_wide(encoding: str) -> bool:
    """Whether even a character of ASCII takes several bytes."""
    return codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))


def detect_encoding(content: bytes, declared: str | None = None, cure: str = NAME_IT) -> tuple[str, Decoder | None]:
    """The encoding in which to open a text file, which may still begin with a byte-order mark.

    Where the whole file does not decode, open it with errors="surrogateescape", and give the decoder each value.
    """
    detected: str = json.detect_encoding(content)
    is_marked = detected in ("utf-8-sig", "utf-16", "utf-32")
    detected = detected.removesuffix("-sig")
    codec = codecs.lookup(declared or detected).name
    if declared and is_marked and not codec.startswith(detected):
        raise unusable(
            f"marks itself as {detected.upper()}, but the plan says encoding = {quote(declared)}. Remove that key."
        )
    encoding = declared or detected.upper()
    if codec in ("utf-16", "utf-32") and not is_marked:
        # Python will not open these without a mark, unless it is told the order of the bytes.
        encoding = (detected if detected.startswith(codec) else f"{codec}-le").upper()
    line = _undecodable_line(content, encoding)
    if not line:
        return encoding, None
    # A null byte here and there is a database's doing. Many are damage, or a file that is not text.
    if is_wide(encoding) or b"\0\0" in content or content.count(0) > 1 + len(content) // 1000:
        raise unusable(f"is not {encoding} text at line {line:,}, or is cut off there. {cure}")
    encoding = UTF_8 if codec == "utf-8-sig" else encoding
    return encoding, Decoder(declared and encoding)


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


def identifying_columns(plan: Plan) -> list[str]:
    """Those whose values the report never prints."""
    return lineage(plan, (name for name, role in roles(plan) if role in (IDENTIFIER, CLUSTER)))


def guess_warning(text: str, is_private: bool) -> str:
    """Follows the name of what holds `text`. Of text that may say who a patient is, it shows only one character."""
    if is_private:
        example = f"the character {quote(next(char for char in text if not char.isascii()))}"
    else:
        example = quote(text if len(text) <= LONGEST_SHOWN else text[: LONGEST_SHOWN - 1] + "…")
    return f"has text that is not UTF-8 and was taken for Windows-1252, such as {example}."


def warn_of_guess(plan: Plan, request: FileRequest, table: RawTable, columns: dict[str, RawColumn]) -> tuple[str, ...]:
    """One warning for a file, if `columns` hold guessed text. It shows a value, by which the user can judge."""
    if not table.guessed:
        return ()

    def in_file(names: list[str]) -> set[str]:
        return {fold(request.columns.get(name, name)) for name in names}

    identifying = in_file(identifying_columns(plan))
    printed = in_file([name for name, role in roles(plan) if role in (ARM, STRATUM, CATEGORICAL)])
    examples = [
        (fold(name) in identifying or (is_unique and fold(name) not in printed), column.name, text)
        for name, column in columns.items()
        for text, is_unique in _guessed_texts(column, table.guessed)
    ]
    if not examples:
        return ()
    is_private, name, text = min(examples, key=lambda example: example[0])
    if format_by_name(request.file.path) is PARQUET:
        advice = "Save it as UTF-8, the only encoding that Parquet allows."
    elif table.mixes_encodings:
        advice = f"Save it as UTF-8 or, if all of it is in one other code page, set encoding in {request.table}."
    else:
        advice = f'If that is right, set encoding = "windows-1252" in {request.table}, and otherwise the true one.'
    return (f"column {quote(name)} {guess_warning(text, is_private)} {advice}",)


def _guessed_texts(column: RawColumn, guessed: frozenset[str]) -> Iterator[tuple[str, bool]]:
    """Its commonest such cell, and its name and labels. With each, whether it is one row's alone, as free text is."""
    if column.text is not None:
        counts = column.text.filter(pc.is_in(column.text, pa.array(list(guessed), TEXT))).value_counts()
        if len(counts):
            commonest = counts[int(counts.field("counts").to_numpy().argmax())].as_py()
            yield commonest["values"], commonest["counts"] == 1
    for text in (*column.value_labels.values(), column.label, column.name):
        if text in guessed:
            yield text, False
