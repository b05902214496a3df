"""The plan's own `[tables]`: summaries, shifts and occurrences, and the figures of their means."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...schemas.descriptive import NOT_RECORDED, SEPARATOR, TableRow
from ...schemas.displays import figure_of_table, of_table
from ...schemas.plan.tables import table_heading
from ..charts.over_time import Series, draw_over_time
from ..document import Block, Column, Figure, Row, Table
from ..facts import Facts
from ..formatting import NOT_ESTIMABLE, count, decimals_for, extended, number, share
from ..names import distinct, level_name, with_unit
from ..text import Text, fill, join
from ..writers.layout import fitted_to_pages
from . import records, warnings
from .notes import MARGINS, WITHHELD, part_of

# The lines of a numeric column: the statistics that may share each, and their names.
_LINES = (
    {"n": "n"},
    {"mean": "Mean", "sd": "SD"},
    {"median": "Median", "q1": "Q1", "q3": "Q3"},
    {"min": "Min", "max": "Max"},
)
_ABBREVIATIONS = {"sd": "SD: standard deviation.", "q1": "Q1: first quartile.", "q3": "Q3: third quartile."}
_ACROSS_KEY = (
    "Each cell has the patients (%) and [events]. A patient counts once in each cell, and may count in several "
    "columns of their arm."
)
# Cells whose spreads are within this factor of each other are printed with the same decimals.
_ALIKE = 10

Values = tuple[str, ...]  # of the columns of `by`
Place = tuple[str, str]  # a column of the table: its arm, and its level of `across` or a blank


def descriptive_displays(facts: Facts, part: str) -> list[Block]:
    """Those of one part of the report, in the plan's order."""
    blocks: list[Block] = []
    for name, table in facts.plan.tables.items():
        if table.place == part:
            view = _View(facts, name)
            displays: list[Block] = [*view.tables(), *view.figures()]
            blocks += warnings.beside(displays, warnings.about_records(facts, table_heading(name)))
    return blocks


class _View:
    def __init__(self, facts: Facts, name: str) -> None:
        self.name = name
        self.plan = table = facts.plan.tables[name]
        self.facts = facts.within(table.population or "")
        self.summary = facts.summary.records[table_heading(name)]
        self.title = table.title or name
        self.arms = [arm for arm in facts.arms if self.facts.members.patients[arm]]
        self.margins = [margin for margin in facts.margins if set(facts.arms_in(margin)) & set(self.arms)]
        self.across = list(self.summary.levels[table.across]) if table.across else [""]
        self.labels = distinct((column, self._label(column)) for column in (*table.dividers, *table.described))
        self.levels = {column: self._level_names(column) for column in self.summary.levels}
        # By the values of `by`, then by variable and level, then by column: each statistic.
        self.numbers: dict[Values, dict[tuple[str, str], dict[Place, dict[str, float]]]] = {}
        for row in facts.rows(TableRow, table=name):
            values = row.by.split(SEPARATOR) if len(table.dividers) > 1 else [row.by] * len(table.dividers)
            place = row.arm, values.pop() if table.across else ""
            lines = self.numbers.setdefault(tuple(values), {})
            lines.setdefault((row.variable, row.level), {}).setdefault(place, {})[row.statistic] = row.value

    def _label(self, column: str) -> str:
        label = self.facts.plan.label_of(column) or self.summary.column_labels.get(column, column)
        return with_unit(label, self.facts.plan.variable(column).unit)

    def _level_names(self, column: str) -> dict[str, str]:
        names = distinct((level, level_name(label)) for level, label in self.summary.levels[column].items())
        return names | {NOT_RECORDED: "Missing" if column == self.plan.across else f"{self.labels[column]} missing"}

    def named(self, values: Values) -> Text:
        """A bare number or letter would say little without its column's name."""
        names = ((column, self.levels[column][value]) for column, value in zip(self.plan.by, values, strict=False))
        return join(" · ", (name if _is_word(name) else f"{self.labels[column]}: {name}" for column, name in names))

    def cell(self, values: Values, variable: str, level: str, place: Place, **fields: object) -> Any:
        """A row to print from, under the names of ard.csv's columns. A cell with no rows counts nobody."""
        arm, across = place
        statistics = self.numbers[values].get((variable, level), {}).get(place, {})
        return extended(
            context="tables",
            model=self.name,
            case=SEPARATOR.join([*values, across] if self.plan.across else values),
            arm=arm,
            arm_column=self.arm_column,
            variable=variable,
            level=level,
            variable_label=self.labels.get(variable, variable),
            level_label=self.levels.get(variable, {}).get(level, level),
            **{"n": 0, "events": 0} | statistics | fields,
        )

    @property
    def is_as_treated(self) -> bool:
        return self.facts.plan.is_as_received(self.plan.population)

    @property
    def arm_column(self) -> str | None:
        treatment = self.facts.plan.treatment
        return treatment.received if treatment and self.is_as_treated else None

    def size(self, arm: str) -> int:
        return sum(self.facts.members.patients[within] for within in self.facts.arms_in(arm))

    # Tables

    def tables(self) -> Iterator[Table]:
        yield from self._tables("", [*self.arms, ""], "")
        if self.margins:
            yield from self._tables(", by factor", self.margins, MARGINS)

    def _tables(self, qualifier: str, arms: Sequence[str], remark: str) -> Iterator[Table]:
        # A table of no rows has no levels to go across.
        places = [(arm, level) for arm in arms for level in self.across or [""]]
        stub, rows, key = self._occurrences(places) if self.plan.term else self._summaries(places)
        columns = [Column(stub, "left"), *map(self._column, places)]
        if not rows:
            rows = [Row(["No patient has a value" if self.plan.described else "None", *[""] * len(places)])]
        across = f"Each arm's columns are by “{self.labels[self.plan.across]}”." if self.plan.across else ""
        notes = [join(" ", [across, key, remark]), *self._notes()]
        whole = Table("", self.facts.population, columns, rows, list(filter(str, notes)), self.plan.number or "")
        parts = fitted_to_pages(whole, together=len(places) // len(arms))
        for index, part in enumerate(parts):
            yield replace(part, title=self.title + qualifier + part_of(index, len(parts)), key=of_table(self.name))

    def _column(self, place: Place) -> Column:
        arm, level = place
        if self.plan.across and level:
            return Column(self.levels[self.plan.across][level], over=self.facts.arm_with_size(arm, "\n"))
        return Column(self.facts.arm_with_size(arm, "\n"))

    def _notes(self) -> list[Text]:
        """Where the numbers came from, and then the plan's own footnotes."""
        plan = self.plan
        chosen = records.selection(self.facts, table_heading(self.name), "tables_flow")
        picks = [
            f"Of a patient's rows in a cell, that with the {end} “{name}” is used." for end, name in plan.pick.items()
        ]
        formulas = records.formula_sentences(plan.formulas)
        if any(set(self.summary.levels.get(name, "-")) <= {"0", "1"} for name in plan.formulas):
            formulas.append("A test gives 1 if it is true, and 0 if it is false.")
        source = join(" ", [records.counted_by(self.facts, self.is_as_treated), chosen, *picks, *formulas])
        return [source, *plan.footnotes]

    def _summaries(self, places: Sequence[Place]) -> tuple[str, list[Row], Text]:
        plan = self.plan
        is_alone = len(plan.described) == 1 and bool(plan.by or plan.across)
        decimals = {variable: self.decimals(variable) for variable in plan.numeric}
        rows = []
        for values in self.numbers:
            for variable in plan.described:
                if not any(cell["n"] for cell in self.numbers[values][variable, ""].values()):
                    continue
                heading = join(": ", [self.named(values), "" if is_alone else self.labels[variable]])
                rows += [Row([heading], "heading")] if str(heading) else []
                cells = [self.cell(values, variable, "", place) for place in places]
                if variable in plan.numeric:
                    rows += _numeric_rows(cells, plan.statistics, decimals[variable][values])
                else:
                    rows += self._level_rows(values, variable, places, cells)
        key = ["n: patients with a value." + (" Percentages are of n." if plan.categorical else "")]
        key += [words for statistic, words in _ABBREVIATIONS.items() if plan.numeric and statistic in plan.statistics]
        if any(NOT_ESTIMABLE in str(cell) for row in rows for cell in row.cells[1:]):
            key.append(WITHHELD)
        return self.labels[plan.described[0]] if is_alone else "", rows, join(" ", key)

    def _level_rows(self, values: Values, variable: str, places: Sequence[Place], totals: list[Any]) -> Iterator[Row]:
        yield Row(["n", *(count(total, "n") for total in totals)])
        for level in self.summary.levels[variable]:
            cells = (
                self.cell(values, variable, level, place, observed=total.n)
                for place, total in zip(places, totals, strict=True)
            )
            yield Row([self.levels[variable][level], *(_share(cell) for cell in cells)])

    def decimals(self, variable: str) -> dict[Values, int]:
        """Two digits of the spread. The visits of one parameter share theirs, and parameters on other scales do not."""
        spreads: dict[Values, dict[Values, float]] = {}
        for values, lines in self.numbers.items():
            cells = lines[variable, ""].values()
            spread = max((cell["sd"] for cell in cells if cell["sd"] > 0), default=0)
            size = max((abs(cell["mean"]) / _ALIKE for cell in cells if abs(cell["mean"]) > 0), default=0)
            spreads.setdefault(values[:-1], {})[values] = spread or size
        decimals = {}
        for alike in spreads.values():
            varying = [spread for spread in alike.values() if spread] or [1]
            for values, spread in alike.items():
                shown = min(varying) if max(varying) <= _ALIKE * min(varying) or not spread else spread
                decimals[values] = max(decimals_for(shown), 1 if shown < 100 else 0)
        return decimals

    def _occurrences(self, places: Sequence[Place]) -> tuple[str, list[Row], Text]:
        plan = self.plan
        rows = []
        terms = listed = 0
        for values, lines in self.numbers.items():
            risks = partial(self._risks, values)
            ranked = records.commonest([line for line in lines if line[1]], risks)
            reaching = records.reaching(ranked, risks, plan.at_least_percent)
            by_group: dict[str, list[tuple[str, str]]] = {}
            for group, term in reaching:
                by_group.setdefault(group, []).append((group, term))
            groups = records.commonest([(group, "") for group in sorted(by_group) if group], risks)
            shown = [line for group in groups for line in (group, *by_group[group[0]])] if groups else reaching
            rows += [Row([self.named(values)], "heading")] if values else []
            for group, term in [("", ""), *shown]:
                cells = (self.cell(values, group, term, place, patients=self.size(place[0])) for place in places)
                counts = (records.patients_and_events(cell, "n") for cell in cells)
                rows.append(Row([term or group or "Any", *counts], "plain" if term else "strong"))
            terms += len(ranked)
            listed += len(reaching)
        key = [_ACROSS_KEY if plan.across else records.OCCURRENCES_KEY, "Percentages are of N."]
        if plan.at_least_percent and listed != terms:
            where = " within one column" if plan.across else ""
            key.append(records.threshold_note(self.facts, plan.at_least_percent, listed, terms, "tables.csv", where))
            key += ["A term is judged apart under each heading."] if plan.by else []
            key.append("The rows in bold count the terms that are not listed too.")
        return "Group and term" if plan.group else "Term", rows, join(" ", key)

    def _risks(self, values: Values, line: tuple[str, str]) -> records.Risks:
        cells = self.numbers[values][line]
        arms = self.arms or [""]
        return {f"{arm} {level}": (cell["n"], self.size(arm)) for (arm, level), cell in cells.items() if arm in arms}

    # Figures

    def figures(self) -> Iterator[Figure]:
        if not self.plan.figure:
            return
        panels: dict[Values, list[Values]] = {}
        for values in self.numbers:
            if values[-1] != NOT_RECORDED:
                panels.setdefault(values[:-1], []).append(values)
        decimals = {variable: self.decimals(variable) for variable in self.plan.numeric}
        for panel, steps in panels.items():
            for variable in self.plan.numeric:
                seen = [at for at in steps if any(cell["n"] for cell in self.numbers[at][variable, ""].values())]
                if seen:
                    yield self._figure(panel, seen, variable, decimals[variable])

    def _figure(self, panel: Values, steps: list[Values], variable: str, decimals: dict[Values, int]) -> Figure:
        """The bars are the mean ± SE, with SE = SD / √n."""
        last = self.plan.by[-1]
        series, printed = [], []
        for arm in self.arms or [""]:
            cells = [self.cell(values, variable, "", (arm, "")) for values in steps]
            errors = [cell.sd / math.sqrt(cell.n or 1) for cell in cells]
            bars = [(cell.mean, cell.mean - se, cell.mean + se) for cell, se in zip(cells, errors, strict=True)]
            label = self.facts.arm_with_size(arm)
            series.append(Series(label, [int(cell.n) for cell in cells], [math.nan] * len(cells), bars))
            printed.append(label)
            for values, cell, se in zip(steps, cells, errors, strict=True):
                error = number(extended(cell, se=se), "se", decimals[values] + 1)
                printed += [count(cell, "n"), number(cell, "mean", decimals[values]), error]
        subject = join(": ", [self.named(panel), self.labels[variable] if len(self.plan.numeric) > 1 else ""])
        ticks = [self.levels[last][values[-1]] for values in steps]
        # The plan may replace the title, which alone would otherwise say what is drawn.
        drawn = join(": ", [self.named(panel), self.labels[variable]])
        key = (
            f"{drawn}. Means by {self.labels[last]}, with bars of one standard error each way, of the patients with "
            "a value."
        )
        if any(math.isnan(mean) and n for arm in series for n, (mean, *_) in zip(arm.seen, arm.estimated, strict=True)):
            key += " A mean of so few values that it would give them away is left out."
        return Figure(
            str(join(", ", [f"{self.title}: means", subject])),
            self.facts.population,
            f"The mean of {drawn} at each of {', '.join(ticks)}.",
            partial(draw_over_time, ticks, series, f"Mean {self.labels[variable]}"),
            list(filter(str, [key, *self._notes()])),
            printed,
            key=figure_of_table(self.name),
        )


def _is_word(name: str) -> bool:
    return sum(map(str.isalpha, name)) > 1 and name.casefold() not in ("yes", "no", "true", "false")


def _share(cell: Any) -> Text:
    """A percentage of 0 would only crowd a table of shifts."""
    return share(cell, "n", "observed") if cell.n else count(cell, "n")


def _numeric_rows(cells: list[Any], statistics: Sequence[str], decimals: int) -> Iterator[Row]:
    # Extremes are values as they were recorded, so whole ones need no decimals.
    extremes = [getattr(cell, end) for cell in cells if cell.n for end in ("min", "max")]
    are_whole = all(math.isnan(value) or value.is_integer() for value in extremes)
    digits = {"n": 0} | dict.fromkeys(("min", "max"), 0 if are_whole else decimals)
    for line in _LINES:
        chosen = [statistic for statistic in line if statistic in statistics]
        if not chosen:
            continue
        texts: list[Text] = []
        for cell in cells:
            if not cell.n and chosen != ["n"]:
                texts.append("")
                continue
            numbers = [number(cell, statistic, digits.get(statistic, decimals)) for statistic in chosen]
            texts.append(numbers[0] if math.isnan(numbers[0].value) else _together(chosen, numbers))
        yield Row([str(_together(chosen, [line[statistic] for statistic in chosen])), *texts])


def _together(statistics: Sequence[str], texts: Sequence[Text]) -> Text:
    """`75.2 (8.6)`, `76 (69; 82)` or `52; 89`."""
    if statistics[0] in ("mean", "median") and len(texts) > 1:
        return fill("{} ({})", texts[0], join("; ", texts[1:]))
    return join("; ", texts)
