"""What every reader returns: cells as the file holds them, with no meaning given to any yet."""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..schemas import limits
from ..schemas.plan.time_units import SECONDS
from ..schemas.wording import fold, is_number, label_key, spell
from .refusals import unusable

TEXT = pa.large_string()
ARROW_TEXT = (TEXT, pa.string(), pa.string_view())
DAY = 86_400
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

    def as_dates(self, moment: Callable[[float], datetime.date]) -> "RawColumn":
        """Stored numbers as ISO text. `moment` gives the date, or the date and time, that a number stands for."""

        def spelling(number: float) -> str:
            try:
                return _iso(moment(number))
            except (OverflowError, ValueError, OSError):
                return _impossible_date(number)

        return replace(self._spelt(spelling), numbers=None, precision=0)

    def as_times(self, per_second: int = 1) -> "RawColumn":
        """A time or a duration is both its seconds and the text that a clock would show."""
        assert self.numbers is not None
        return replace(self, numbers=self.numbers / per_second, time_unit=SECONDS)._spelt(clock)

    def _spelt(self, spelling: Callable[[float], str]) -> "RawColumn":
        """Each different number is spelt once. Cells that already are text, as special missing values are, stay so."""
        assert self.numbers is not None
        numbers, places = np.unique(self.numbers, return_inverse=True)
        spellings = ["" if math.isnan(number) else spelling(number) for number in numbers.tolist()]
        text = np.array(spellings, object)[places]
        if self.text is not None:
            text = np.where(text == "", self.text.to_numpy(zero_copy_only=False), text)
        return replace(self, text=pa.array(text, TEXT))

    def with_user_missing(self, spans: Sequence[tuple[Any, Any]]) -> "RawColumn":
        """SPSS's user-defined missing values become text, so that each is counted and none can pass for a number."""
        if not spans:
            return self
        if self.numbers is None:
            return replace(self, declared_missing=tuple(spell(low) for low, _ in spans))
        coded = np.zeros(len(self.numbers), dtype=bool)
        for low, high in spans:
            coded |= (self.numbers >= low) & (self.numbers <= high)
        spellings = [spell(code) for code in self.numbers[coded].tolist()]
        text = pc.replace_with_mask(_blanks(len(coded)), pa.array(coded), pa.array(spellings, TEXT))
        numbers = np.where(coded, np.nan, self.numbers)
        return replace(self, numbers=numbers, text=text, declared_missing=tuple(sorted(set(spellings))))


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
    """The columns to keep: those that may bear one of the names or its aliases, or all where no name is given."""

    def __init__(self, names: Iterable[str] = (), aliases: Iterable[tuple[str, Sequence[str]]] = ()) -> None:
        self.folded = {fold(name) for name in names}
        self._names_by_heading = {name: {name} for name in self.folded}
        for name, listed in aliases:
            for alias in listed:
                self._names_by_heading.setdefault(fold(alias), set()).add(fold(name))

    def positions(self, header: Sequence[str]) -> list[int]:
        # ADaM's DTYPE and PARAMCD are looked at whatever the plan says, for imputed rows and mixed parameters.
        keep = self._names_by_heading.keys() | {"dtype", "paramcd"}
        return [at for at, name in enumerate(header) if (fold(name) in keep if self.folded else name.strip())]

    def score(self, header: Iterable[str]) -> int:
        """How many of the names it has. Each counts once, under however many of its headings."""
        return len({name for heading in header for name in self._names_by_heading.get(fold(heading), ())})


def check_rows(rows: int) -> None:
    if rows > limits.ROWS:
        raise unusable(f"has more than the limit of {limits.ROWS:,} rows. Export only the rows that the plan needs.")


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
    text = [spelling for _, spelling in cells]
    times = {kind for kind in kinds if issubclass(kind, datetime.time | datetime.timedelta)}
    # Among plain numbers a time stays text, since their unit is not known.
    if times and kinds - times <= {str} and not has_number_as_text(values):
        return RawColumn(name, np.array([_seconds(value) for value in values]), _text(text), time_unit=SECONDS)
    numbers = np.array([number for number, _ in cells])
    if not any(text):
        return RawColumn(name, numbers)
    return RawColumn(name, None if np.isnan(numbers).all() else numbers, _text(text))


def has_number_as_text(values: Iterable[Any]) -> bool:
    return any(is_number(label_key(value)) for value in values if isinstance(value, str))


def _text(values: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array(values, TEXT).fill_null("")
    except UnicodeEncodeError:  # half of a surrogate pair
        return pa.array([(value or "").encode(errors="replace") for value in values], TEXT)


def _blanks(cells: int) -> pa.Array:
    return pa.repeat(pa.scalar("", TEXT), cells)


def _cell(value: Any) -> tuple[float, str]:
    if isinstance(value, float):
        return value, ""
    if isinstance(value, str) or value is None:
        return math.nan, value or ""
    if isinstance(value, bool | np.bool_):
        return float(value), str(value)
    if isinstance(value, int | np.integer | np.floating):
        too_large = abs(value if isinstance(value, int) else value.item()) > EXACT_INTEGERS
        return (math.nan, str(value)) if too_large else (float(value), "")
    if isinstance(value, datetime.date | datetime.time):
        return math.nan, _iso(value)
    return math.nan, value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _seconds(value: Any) -> float:
    if isinstance(value, datetime.time):
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
    return value / datetime.timedelta(seconds=1) if isinstance(value, datetime.timedelta) else math.nan


def _iso(moment: datetime.date | datetime.time) -> str:
    at_midnight = isinstance(moment, datetime.datetime) and moment.time() == datetime.time()
    return moment.isoformat()[:10] if at_midnight else moment.isoformat()


def _impossible_date(stored: float) -> str:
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
    if kind in ARROW_TEXT:
        text = array.cast(TEXT).fill_null("")
        return RawColumn(name, text=text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)
    return from_values(name, [_python(cell) for cell in array] if pa.types.is_temporal(kind) else array.to_pylist())


def _python(cell: pa.Scalar) -> Any:
    try:
        return cell.as_py()
    except (OverflowError, ValueError):
        return _impossible_date(cell.value)


def widen(numbers: np.ndarray) -> np.ndarray:
    """Single precision to the number that was typed: 0.1, as a text export shows it, and not 0.100000001."""
    exact = numbers.astype(float)
    typed = pa.array(numbers.astype(np.float32)).cast(TEXT).cast(pa.float64()).to_numpy()
    return np.where(exact == np.floor(exact), exact, typed)


def join_batches(name: str, parts: Sequence[RawColumn]) -> RawColumn:
    sizes = [len(part.text if part.numbers is None else part.numbers) for part in parts]  # type: ignore[arg-type]
    pairs = list(zip(parts, sizes, strict=True))
    numbers = text = None
    if any(part.numbers is not None for part in parts):
        numbers = np.concatenate([np.full(n, np.nan) if part.numbers is None else part.numbers for part, n in pairs])
    if numbers is None or any(part.text is not None for part in parts):
        pieces = [_blanks(n) if part.text is None else part.text for part, n in pairs]
        text = pa.chunked_array(pieces, TEXT).combine_chunks()
    return RawColumn(name, numbers, text)


def clock(seconds: float) -> str:
    """Like 08:30:00, and like 26:00:00 past a day."""
    if math.isinf(seconds):
        return str(seconds)
    whole, fraction = divmod(round(abs(seconds) % DAY * 1e6) + int(abs(seconds) // DAY) * DAY * 10**6, 10**6)
    text = f"{'-' if seconds < 0 else ''}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{fraction:06}" if fraction else text


def since_1970(seconds: float) -> datetime.datetime:
    """On Windows, `datetime.fromtimestamp` refuses any earlier time, such as most dates of birth."""
    return datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(seconds=seconds)
