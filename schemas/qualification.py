"""What `trialflow qualify` found: each value beside R's, each step's ending, and the installation that it tried."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

# In units of R's standard error for an estimate or a limit, and of R's value for any other number.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Value:
    """One of R's numbers, and ours. `tolerance` is the largest difference allowed, in their own unit."""

    expected: float
    found: float | None  # None if we have no such row
    tolerance: float

    @property
    def agrees(self) -> bool:
        if self.found is None:
            return False
        return self.found == self.expected or abs(self.found - self.expected) <= self.tolerance < math.inf


@dataclass(frozen=True)
class ComparedRow:
    key: Mapping[str, str]  # by column, the text that tells it from the table's other rows
    values: Mapping[str, Value]  # by column, where R has a number

    @property
    def differences(self) -> dict[str, Value]:
        return {column: value for column, value in self.values.items() if not value.agrees}


@dataclass(frozen=True)
class ComparedTable:
    name: str  # the result table's
    rows: Sequence[ComparedRow]


@dataclass(frozen=True)
class ComparedCase:
    """A simulated trial that was analysed."""

    name: str
    title: str
    patients: int
    kinds: Mapping[str, str]  # of each outcome, by its name
    types: Sequence[str]  # of its outcomes, each once
    tables: Sequence[ComparedTable]

    @property
    def values(self) -> list[Value]:
        return [value for table in self.tables for row in table.rows for value in row.values.values()]


@dataclass
class Step:
    """Something that has to work, apart from the numbers."""

    name: str
    findings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Installation:
    user: str
    host: str
    system: str
    threads: int
    interpreter: str
    package_folder: str
    version: str
    source_sha256: str
    libraries: Mapping[str, str]


@dataclass
class Qualification:
    started: str  # ISO 8601
    installation: Installation
    cases: list[ComparedCase] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    @property
    def values(self) -> list[Value]:
        return [value for case in self.cases for value in case.values]

    @property
    def failed_steps(self) -> list[Step]:
        return [step for step in self.steps if step.problems]

    @property
    def passed(self) -> bool:
        return bool(self.values) and all(value.agrees for value in self.values) and not self.failed_steps
