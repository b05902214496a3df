"""What every reader returns: cells as the file holds them, with no meaning given to any yet."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..schemas import limits
from ..schemas.plan.time_units import SECONDS
from ..schemas.refusal import Problem, Refusal
from ..schemas.wording import fold, is_number, label_key, spell

TEXT = pa.large_string()
EXACT_INTEGERS = 2**53
SINGLE_PRECISION = 24
ROWS_NAMED = 10
EXCEL_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#GETTING_DATA")
# These stand in a workbook's cells that show something other than what they hold.
MERGED, UNCALCULATED = "#MERGED!", "#UNCALCULATED!"


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A cell is a number, or text, or empty: NaN and "". A boolean is both 1 and "True"."""

    name: str
    numbers: np.ndarray | None = None
    text: pa.Array | None = None
    label: str = ""
    value_labels: dict[str, str] = field(default_factory=dict)  # by the code's spelling
    declared_missing: tuple[str, ...] = ()  # text that the file itself defines as missing
    order: tuple[str, ...] = ()  # the levels, spelt as in `text`, in the order that the file gives them
    typed_missing: bool = False  # the format has a missing value of its own, so text such as "NA" is suspect
    precision: int = 0  # significant bits, where the numbers were stored shorter than a double
    time_unit: str = ""  # of the numbers, where they are times or durations; any text shows them as a clock does
    zone_unknown: bool = False  # the text shows instants in UTC, since the file lacks the zone they were recorded in

    def take(self, positions: np.ndarray) -> "RawColumn":
        """A position of -1 gives an empty cell."""
        absent = positions < 0
        numbers = None if self.numbers is None else np.append(self.numbers, np.float32("nan"))[positions]
        text = None if self.text is None else self.text.take(pa.array(positions, mask=absent)).fill_null("")
        return replace(self, numbers=numbers, text=text)


@dataclass(frozen=True, eq=False)
class RawTable:
    header: Sequence[str]  # every column's name
    columns: dict[int, RawColumn]  # the wanted ones, by position in the header
    rows: np.ndarray  # each row's number as its user would see it
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    separator: str = ""
    guessed: frozenset[str] = frozenset()  # the texts that were taken for Windows-1252, since they are not UTF-8
    mixes_encodings: bool = False  # some other texts are UTF-8


class Wanted:
    """The columns to keep: those that may bear one of the names, or all where no name is given."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.folded = {fold(name) for name in names}

    def positions(self, header: Sequence[str]) -> list[int]:
        # ADaM's DTYPE and PARAMCD are looked at whatever the plan says, for imputed rows and mixed parameters.
        keep = self.folded | {"dtype", "paramcd"}
        return [at for at, name in enumerate(header) if (fold(name) in keep if self.folded else name.strip())]

    def score(self, header: Iterable[str]) -> int:
        return len(self.folded & {fold(name) for name in header})


def check_rows(rows: int) -> None:
    if rows > limits.ROWS:
        raise Refusal(
            Problem(f"has more than the limit of {limits.ROWS:,} rows. Export only the rows that the plan needs.")
        )


def damaged(what: str) -> Refusal:
    return Refusal(Problem(f"is cut off or damaged: {what}. Copy or export it again."))


def row_numbers(rows: int) -> np.ndarray:
    return np.arange(1, rows + 1)


def name_rows(rows: np.ndarray) -> str:
    """Like "rows 2, 5 and 7", with a count of those past the tenth."""
    names = [str(row) for row in rows[:ROWS_NAMED]]
    if len(rows) > ROWS_NAMED:
        names.append(f"{len(rows) - ROWS_NAMED:,} more")
    return f"row {names[0]}" if len(names) == 1 else f"rows {', '.join(names[:-1])} and {names[-1]}"


def from_values(name: str, values: Sequence[Any]) -> RawColumn:
    """From Python objects of any mixture of types."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {float} or (kinds <= {float, int} and max(map(abs, filter(None, values)), default=0) <= EXACT_INTEGERS):
        return RawColumn(name, numbers=np.array(values, dtype=float))
    if kinds == {str}:
        return RawColumn(name, text=_text(values))
    cells = [_cell(value) for value in values]
    times = {kind for kind in kinds if issubclass(kind, datetime.time | datetime.timedelta)}
    # Among plain numbers a time stays text, since their unit is not known.
    if times and kinds - times <= {str} and not any(is_number(label_key(v)) for v in values if isinstance(v, str)):
        seconds = np.array([_seconds(value) for value in values])
        return RawColumn(name, seconds, _text([spelling for _, spelling in cells]), time_unit=SECONDS)
    numbers = np.array([number for number, _ in cells])
    text = [spelling for _, spelling in cells]
    return RawColumn(
        name, None if np.isnan(numbers).all() and any(text) else numbers, _text(text) if any(text) else None
    )


def _text(values: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(values, TEXT).fill_null("")
    except UnicodeEncodeError:  # half of a surrogate pair
        return pa.array([(value or "").encode(errors="replace") for value in values], TEXT)


def _cell(value: Any) -> tuple[float, str]:
    if isinstance(value, float):
        return value, ""
    if isinstance(value, str) or value is None:
        return math.nan, value or ""
    if isinstance(value, bool | np.bool_):
        return float(value), str(value)
    if (
        isinstance(value, int | np.integer | np.floating)
        and not abs(value if isinstance(value, int) else value.item()) > EXACT_INTEGERS
    ):
        return float(value), ""
    if isinstance(value, datetime.date | datetime.time):
        return math.nan, iso(value)
    return math.nan, value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _seconds(value: Any) -> float:
    if isinstance(value, datetime.time):
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
    return value / datetime.timedelta(seconds=1) if isinstance(value, datetime.timedelta) else math.nan


def iso(moment: datetime.date | datetime.time) -> str:
    at_midnight = isinstance(moment, datetime.datetime) and moment.time() == datetime.time()
    return moment.isoformat()[:10] if at_midnight else moment.isoformat()


def impossible_date(stored: float) -> str:
    return f"impossible date {spell(stored)}"


def from_arrow(name: str, array: pa.Array | pa.ChunkedArray) -> RawColumn:
    kind = array.type
    if pa.types.is_dictionary(kind):
        chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
        column = from_arrow(name, array.cast(kind.value_type))
        if column.text is None:
            return column
        levels = (from_arrow(name, chunk.dictionary).text for chunk in chunks)
        order = dict.fromkeys(level for text in levels if text is not None for level in text.to_pylist() if level)
        return replace(column, order=tuple(order))
    if pa.types.is_integer(kind):
        extremes = pc.min_max(array).as_py().values()
        exact = all(abs(extreme or 0) <= EXACT_INTEGERS for extreme in extremes)
        return from_arrow(name, array.cast(pa.float64() if exact else TEXT))
    if pa.types.is_floating(kind):
        numbers = array.to_numpy(zero_copy_only=False)
        return RawColumn(name, numbers, precision=np.finfo(numbers.dtype).nmant + 1 if kind.bit_width < 64 else 0)
    if pa.types.is_boolean(kind):
        numbers = array.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return replace(from_arrow(name, pc.if_else(array, "True", "False")), numbers=numbers)
    if pa.types.is_decimal(kind):
        # The numbers leave no doubt about the decimal mark, and the text keeps every digit of an identifier.
        column = from_arrow(name, array.cast(TEXT))
        return replace(column, numbers=array.cast(TEXT).cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        text = array.cast(TEXT).fill_null("")
        return RawColumn(name, text=text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)
    return from_values(name, [_python(cell) for cell in array] if pa.types.is_temporal(kind) else array.to_pylist())


def _python(cell: pa.Scalar) -> Any:
    try:
        return cell.as_py()
    except (OverflowError, ValueError):
        return impossible_date(cell.value)


def widen(numbers: np.ndarray) -> np.ndarray:
    """Single precision to the number that was typed: 0.1, as a text export shows it, and not 0.100000001."""
    exact = numbers.astype(float)
    typed = pa.array(numbers.astype(np.float32)).cast(TEXT).cast(pa.float64()).to_numpy()
    return np.where(exact == np.floor(exact), exact, typed)


def mark_user_missing(column: RawColumn, spans: Sequence[tuple[Any, Any]]) -> RawColumn:
    """SPSS's user-defined missing values become text, so that each is counted and none can pass for a number."""
    if column.numbers is None:
        return replace(column, declared_missing=tuple(spell(low) for low, _ in spans))
    coded = np.zeros(len(column.numbers), dtype=bool)
    for low, high in spans:
        coded |= (column.numbers >= low) & (column.numbers <= high)
    spellings = [spell(code) for code in column.numbers[coded].tolist()]
    text = pc.replace_with_mask(pa.repeat(pa.scalar("", TEXT), len(coded)), pa.array(coded), pa.array(spellings, TEXT))
    numbers = np.where(coded, np.nan, column.numbers)
    return replace(column, numbers=numbers, text=text, declared_missing=tuple(sorted(set(spellings))))


def join_batches(name: str, parts: Sequence[RawColumn]) -> RawColumn:
    sizes = [len(part.text if part.numbers is None else part.numbers) for part in parts]  # type: ignore[arg-type]
    pairs = list(zip(parts, sizes, strict=True))
    numbers = text = None
    if any(part.numbers is not None for part in parts):
        numbers = np.concatenate([np.full(n, np.nan) if part.numbers is None else part.numbers for part, n in pairs])
    if numbers is None or any(part.text is not None for part in parts):
        pieces = [pa.repeat(pa.scalar("", TEXT), n) if part.text is None else part.text for part, n in pairs]
        text = pa.chunked_array(pieces, TEXT).combine_chunks()
    return RawColumn(name, numbers, text)
