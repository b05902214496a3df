"""The time that a visit's name states, as in Week 6, 3 months or pain_d28."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...schemas.wording import fold


@dataclass(frozen=True)
class Unit:
    """Its lengths are in days. Protocols count a month as anything from four weeks to a calendar month."""

    spellings: str
    shortest: float
    usual: float
    longest: float


DAY = Unit("days?|d", 1, 1, 1)
UNITS = (
    Unit("minutes?|mins?", 1 / 1440, 1 / 1440, 1 / 1440),
    Unit("hours?|hrs?|h", 1 / 24, 1 / 24, 1 / 24),
    DAY,
    Unit("weeks?|wks?|w", 7, 7, 7),
    Unit("months?|mths?|mon|mos?|m", 28, 365.25 / 12, 31),
    Unit("years?|yrs?|y", 12 * 28, 365.25, 366),
)
# The hyphen of "V-2" is no minus sign, but that of "Day -7" is.
NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
NUMERALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")
END_OF = (
    r"\b(end.?of.?(treat|trt|therap|dos|study|trial|particip|follow)[a-z]*|end.?point|eo[ts]|et"
    r"|early.(term|with|disc)[a-z]*)\b"
)

_UNIT = rf"(?<![a-z])(?P<unit>{'|'.join(unit.spellings for unit in UNITS)})(?![a-z])"
_UNIT_FIRST = re.compile(rf"{_UNIT}[ .-]*?(?P<number>{NUMBER.pattern})")
_NUMBER_FIRST = re.compile(rf"(?P<number>{NUMBER.pattern})[ -]?{_UNIT}")
_FILLER = re.compile(r"\b(visit|v|t) ?\d+\b|\b(visit|at|the|pre.?dose)\b")


@dataclass(frozen=True)
class VisitTime:
    number: float
    unit: Unit
    # The name's other words. "Follow-up week 4" may count from another start than "Week 24" does.
    clock: tuple[str, ...] = ()

    @property
    def days(self) -> float:
        return self.number * self.unit.usual

    @property
    def span(self) -> list[float]:
        """The earliest and the latest day that it may mean. Day 1 is often the day of the start itself."""
        if self.unit is DAY:
            return [self.number - 1, self.number]
        return sorted([self.number * self.unit.shortest, self.number * self.unit.longest])

    def is_after(self, other: "VisitTime") -> bool:
        """Beyond doubt."""
        return self.clock == other.clock and self.span[0] > other.span[1]


def words_of(name: str) -> str:
    """In lower case, with spaces for underscores and digits for numerals."""
    words = fold(name).replace("_", " ").replace("−", "-")
    return re.sub(rf"\b({'|'.join(NUMERALS)})\b", lambda numeral: str(NUMERALS.index(numeral[0]) + 1), words)


def stated_times(names: Sequence[str]) -> list[VisitTime | None]:
    """The time in each name of one schedule, where it has one."""
    texts = [words_of(name) for name in names]
    times = [_stated_time(text) for text in texts]
    if any(time and time.unit.usual < 1 for time in times):
        # Beside hours, "30m" may be minutes.
        return [
            None if re.search(r"(?<![a-z])m(?![a-z])", text) else time for text, time in zip(texts, times, strict=True)
        ]
    return times


def _stated_time(text: str) -> VisitTime | None:
    if text == "baseline":
        return VisitTime(0, DAY)
    # The unit comes first where it can, since the 3 of "Visit 3 week 6" is no number of weeks.
    match = _UNIT_FIRST.search(text) or _NUMBER_FIRST.search(text)
    if match is None:
        return None
    unit = next(unit for unit in UNITS if re.fullmatch(unit.spellings, match["unit"]))
    # "Week 24 (end of treatment)" is week 24, but "End of treatment, day 30" counts from that end.
    rest = f"{text[: match.start()]} {re.sub(END_OF, ' ', text[match.end() :])}"
    return VisitTime(float(match["number"]), unit, tuple(re.findall(r"\w+|\+", _FILLER.sub(" ", rest))))


def numbered(name: str) -> tuple[tuple[str, ...], list[float]]:
    """A name's words and its numbers. Names with the same words run in the order of their numbers."""
    text = fold(name)
    return tuple(NUMBER.split(text)), [float(number) for number in NUMBER.findall(text)]
