"""CSV and its kin. Every cell is read as text.

We read separators and rows ourselves, since pandas pads a short row and pyarrow swallows the rows after an open quote.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

import numpy as np
import pyarrow as pa

from ..schemas import limits
from ..schemas.plan.tables import File
from ..schemas.refusal import Problem, Refusal
from ..schemas.wording import count, quote
from .decoding import Decoder, detect_encoding, is_wide
from .headers import ROWS_SEARCHED, find_header, header_notes, refuse_data_above
from .refusals import unusable
from .table import ROWS_NAMED, TEXT, RawColumn, RawTable, Wanted, check_rows, join_batches

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
BATCH_ROWS = 500  # few enough to be freed before the garbage collector looks at them
LONGEST_CELL = 1 << 24


@dataclass(frozen=True)
class DecodedText:
    content: bytes
    encoding: str
    decoder: Decoder | None  # where the file is not wholly in that encoding

    def lines(self) -> io.TextIOWrapper:
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding, "surrogateescape", newline="")
        start = stream.read(4)
        stream.seek(0)
        stream.read(len(start) - len(start.lstrip("\ufeff")))  # past any byte-order marks
        return stream

    def records(self, separator: str) -> Iterator[list[str]]:
        return csv.reader(self.lines(), delimiter=separator, skipinitialspace=True)

    def decoded(self, cells: list[str]) -> list[str]:
        if self.decoder is None:
            return cells
        texts = {cell: self.decoder.text(cell.encode(self.encoding, "surrogateescape")) for cell in set(cells)}
        return [texts[cell] for cell in cells]


@dataclass(frozen=True)
class Dialect:
    separator: str
    header_row: int
    header: list[str]
    width: int  # of the rows, which may all end in one separator more, or fewer, than the header


class TextAfterQuote(Refusal):
    """A cell goes on after its closing quote."""


def read_delimited(content: bytes, options: File, wanted: Wanted) -> RawTable:
    encoding, decoder = detect_encoding(content, options.encoding)
    # Control-Z is how DOS programs end a file.
    text = DecodedText(content if is_wide(encoding) else content.removesuffix(b"\x1a"), encoding, decoder)
    previous_limit = csv.field_size_limit(LONGEST_CELL)
    try:
        dialect = _detect_dialect(text, options, wanted)
        _check_length(text, dialect)
        try:
            return _table(text, dialect, wanted, strict=True)
        except TextAfterQuote:
            # Text after a closing quote does no harm, as long as no cell runs on over a line's end.
            # One more is added, for a file that is cut off inside a quote on its last line.
            records = csv.reader(chain(text.lines(), ["\n"]), delimiter=dialect.separator, skipinitialspace=True)
            if any("\n" in cell or "\r" in cell for record in records for cell in record):
                raise
            return _table(text, dialect, wanted, strict=False)
    except csv.Error:
        raise unusable("has a cell of more than 16 MB, so it is damaged or not a table. Export it again.") from None
    finally:
        csv.field_size_limit(previous_limit)


def _detect_dialect(text: DecodedText, options: File, wanted: Wanted) -> Dialect:
    hint = re.fullmatch(r'"?sep=(.)"?[,;\t| ]*\s*', text.lines().readline(100), re.IGNORECASE)
    given = options.separator or (hint[1] if hint and hint[1] not in '"\r' else None)
    separators = [given] if given else list(SEPARATORS)
    first = options.header_row - 1 if options.header_row else int(bool(hint))
    dialects = []
    for separator in separators:
        rows = [text.decoded(row) for row in islice(text.records(separator), first, first + ROWS_SEARCHED)]
        if not any(map(_filled, rows)):
            continue
        at = 0 if options.header_row else find_header(rows, wanted)
        header = rows[at]
        widths = Counter(len(row) for row in rows[at + 1 :] if _filled(row))
        usual, agreeing = widths.most_common(1)[0] if widths else (len(header), 0)
        named = max((position + 1 for position, name in enumerate(header) if name.strip()), default=0)
        padded = usual >= named and not any(_filled(row[len(header) :]) for row in rows[at + 1 :])
        dialect = Dialect(separator, first + at + 1, header, usual if padded else len(header))
        regular = (agreeing if usual == dialect.width else 0) / max(widths.total(), 1)
        dialects.append(((wanted.score(header), named > 1, regular, named), dialect))
    if not dialects:
        raise unusable(f"has nothing from header_row = {options.header_row} on." if options.header_row else "is empty.")
    dialect = max(dialects, key=itemgetter(0))[1]
    if not options.header_row:
        refuse_data_above(list(islice(text.records(dialect.separator), dialect.header_row)), dialect.header_row - 1)
    return dialect


def _filled(record: list[str]) -> bool:
    # The last is a non-breaking space that has not been decoded yet.
    return bool("".join(record).replace("\udca0", "").strip())


def _check_length(text: DecodedText, dialect: Dialect) -> None:
    """Count before keeping, but only where the number of line ends leaves room for doubt."""
    if max(text.content.count(b"\n"), text.content.count(b"\r")) > limits.ROWS:
        records = islice(text.records(dialect.separator), dialect.header_row, None)
        check_rows(sum(1 for _ in islice(filter(any, records), limits.ROWS + 1)))


def _batches(text: DecodedText, dialect: Dialect, strict: bool) -> Iterator[tuple[int, list[list[str]], bool]]:
    """The number of a batch's first row, its records, and whether any of them takes several lines."""
    lines = text.lines()
    # A title is not held to the rules of quoting.
    for _ in islice(csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True), dialect.header_row):
        pass
    reader = csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True, strict=strict)
    row = dialect.header_row + 1
    while True:
        batch: list[list[str]] = []
        line = reader.line_num
        try:
            batch.extend(islice(reader, BATCH_ROWS))
        except csv.Error as error:
            problem = Problem(
                f"row {row + len(batch):,} opens a quote that is not properly closed, so the file is cut off or "
                'damaged. Export it again, or write each " inside a quoted cell as "".'
            )
            # Only its text tells this from a quote that stays open to the file's end, or to the limit on a cell.
            raise (TextAfterQuote if "expected after" in str(error) else Refusal)(problem) from None
        if not batch:
            return
        yield row, batch, reader.line_num - line > len(batch)
        row += len(batch)


def _table(text: DecodedText, dialect: Dialect, wanted: Wanted, strict: bool) -> RawTable:
    header, width = dialect.header, dialect.width
    parts: dict[int, list[RawColumn]] = {at: [] for at in wanted.positions(header)}
    numbers: list[np.ndarray] = [np.arange(0)]
    ragged: list[tuple[int, int]] = []
    swallowing: list[int] = []
    empty = misfits = 0
    for first, batch, multiline in _batches(text, dialect, strict):
        kept = []
        for row, record in enumerate(batch, first):
            if not (record and record[0][:1].isalnum()) and not _filled(record):
                empty += 1
            elif len(record) != width or (width > len(header) and _filled(record[len(header) :])):
                misfits += 1
                if len(ragged) < ROWS_NAMED:
                    ragged.append((row, len(record)))
            else:
                kept.append(row)
        if multiline:
            swallowing += [row for row in kept if _swallows_rows(batch[row - first], dialect)]
        records = batch if len(kept) == len(batch) else [batch[row - first] for row in kept]
        numbers.append(np.array(kept, dtype=np.int64))
        for at, pieces in parts.items():
            pieces.append(RawColumn("", text=pa.array(text.decoded(list(map(itemgetter(at), records))), TEXT)))
    if misfits:
        raise _ragged(ragged, misfits, dialect)
    separator = SEPARATORS.get(dialect.separator, quote(dialect.separator))
    encoding = text.decoder.title if text.decoder else text.encoding
    notes = (f"Read as {encoding} text, separated by {separator}", *header_notes(dialect.header_row))
    warnings = [
        f"a quoted cell in row {row:,} runs over several lines that look like rows of data. If a stray quote joined "
        "them, those rows are lost: remove it."
        for row in swallowing[:3]
    ]
    table = RawTable(
        header,
        {at: join_batches(header[at], pieces) for at, pieces in parts.items()},
        np.concatenate(numbers),
        (*notes, f"Skipped {count(empty, 'empty row')}") if empty else notes,
        tuple(warnings),
        dialect.separator,
    )
    return text.decoder.check(table, wanted) if text.decoder else table


def _swallows_rows(record: list[str], dialect: Dialect) -> bool:
    """Two stray quotes in one column make a valid cell of all the rows between them."""
    return dialect.width > 2 and any(
        (breaks := max(cell.count("\n"), cell.count("\r")))
        and cell.count(dialect.separator) == breaks * (dialect.width - 1)
        for cell in record
    )


def _ragged(rows: list[tuple[int, int]], total: int, dialect: Dialect) -> Refusal:
    listed = "   ".join(f"row {row}: {count(cells, 'cell')}" for row, cells in rows)
    return unusable(
        f"the header (row {dialect.header_row}) has {count(len(dialect.header), 'cell')}, but "
        f"{count(total, 'row')} {'has' if total == 1 else 'have'} too many or too few:",
        f"\n  {listed}\n"
        f"The file may be cut off, end in a note, or have a {quote(dialect.separator)} in a cell without quotes. "
        "If its layout was misjudged, set separator or header_row in the plan.",
    )
