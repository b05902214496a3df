"""Harms: the overview, the commonest terms, their grades and rates, and the first page's line."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ...schemas.descriptive import NOT_RECORDED
from ...schemas.displays import display_name
from ...schemas.plan.tables import Harms
from ...schemas.rows import HarmRow
from ...schemas.trial import HARMS
from ...schemas.wording import label_key
from ..charts.dots import MOST_ARMS, Dots, draw_dots
from ..document import Block, Column, Figure, Paragraph, Row, Section, Table
from ..facts import Facts, Rows
from ..formatting import (
    NOT_ESTIMABLE,
    count,
    extended,
    number,
    planned_percent,
    share,
    with_limits,
    with_size,
)
from ..text import Text, fill, join, listing
from . import records, warnings
from .notes import ARMS_PER_TABLE, MARGINS, in_parts

TERMS_PLOTTED = 15
# All of MedDRA's 27 system organ classes fit.
_GROUPS_LISTED = 30
_COUNTS = ("patients", "affected", "events")

Line = dict[str, HarmRow]  # the rows of one kind, group and term, by arm


def harms(facts: Facts) -> Section:
    if (plan := facts.plan.harms) is None:
        return Section("Harms", [])
    view = _View(facts, plan)
    blocks: list[Block] = [*view.overview(), *view.dot_plots()]
    for kind in ["", *view.detailed]:
        blocks += view.terms(kind)
    blocks += [*view.grades(), *view.rates()]
    return Section("Harms", warnings.beside(blocks, warnings.about_records(facts, HARMS)), "14.3")


def harms_summary(facts: Facts) -> list[Block]:
    """For the first page."""
    if (plan := facts.plan.harms) is None:
        return []
    view = _View(facts, plan)

    def in_arm(row: HarmRow) -> Text:
        affected = fill("{affected} of {size}", affected=view.share(row), size=view.size(row.arm))
        return join(" with ", [affected, facts.arm(row.arm) if row.arm else ""])

    def by_arm(kind: str) -> Text:
        return listing(in_arm(view.lines[kind]["", ""][arm]) for arm in view.arms)

    sentences = [fill("{harms}: at least one was recorded for {patients}.", harms=plan.label, patients=by_arm(""))]
    sentences += [fill("{}: {}.", kind, by_arm(kind)) for kind in view.detailed]
    return [Paragraph(join(" ", sentences), f"Harms [population: {view.facts.population_name}]", finding=True)]


def _risk(row: HarmRow) -> float:
    return row.affected / row.patients if row.patients else math.nan


def _risks(line: Line) -> records.Risks:
    return {arm: (row.affected, row.patients) for arm, row in line.items()}


def _pooled_risk(line: Line, arms: Sequence[str]) -> records.Risks:
    return {"": (sum(line[arm].affected for arm in arms), sum(line[arm].patients for arm in arms))}


def _with_total(line: Line, arms: Sequence[str], exposure: float) -> Line:
    """With all arms together under a blank. A patient is in one arm, so the counts add up."""
    patients, affected, events = (sum(getattr(line[arm], stat) for arm in arms) for stat in _COUNTS)
    rate = 100 * events / exposure if exposure else math.nan
    total = replace(_any(line), arm="", patients=patients, affected=affected, events=events, rate=rate)
    return line | {"": replace(total, difference=math.nan, ci_low=math.nan, ci_high=math.nan)}


def _any(line: Line) -> HarmRow:
    return next(iter(line.values()))


class _View:
    def __init__(self, facts: Facts, plan: Harms) -> None:
        self.facts = facts.within(plan.population or "")
        self.plan = plan
        self.exposure = facts.summary.records[HARMS].exposure
        self.arms = list(facts.arms or [""])
        self.lines: dict[str, dict[tuple[str, str], Line]] = {
            kind: {key: {row.arm: row for row in of_term} for key, of_term in rows.by("group", "term").items()}
            for kind, rows in facts.rows(HarmRow).by("kind").items()
        }
        self.total = self.whole(self.lines[""]["", ""])
        self.references = dict.fromkeys(self.arms, facts.reference)
        self.references |= {name: margin.reference for name, margin in facts.margins.items()}
        serious = [kind for kind in plan.kinds if kind.casefold().startswith("serious")]
        self.detailed = serious if plan.by_term is None else list(dict.fromkeys(plan.by_term))
        interval = "" if facts.cluster else f" ({planned_percent(facts.plan.analysis.confidence)} CI)"
        self.difference_label = f"Difference, percentage points{interval}"

    def whole(self, line: Line) -> Line:
        return _with_total(line, self.arms, sum(self.exposure.values()))

    def printed(self, row: HarmRow, **fields: object) -> object:
        """The row under the names of ard.csv's columns."""
        key = {"case": row.kind, "model": row.grade, "variable": row.group, "level": row.term, "group": "", "term": ""}
        return extended(row, arm_column=self.plan.arm or self.received, **key, **fields)

    @property
    def received(self) -> str | None:
        plan = self.facts.plan
        return plan.treatment.received if plan.treatment and plan.is_as_received(self.plan.population) else None

    def size(self, arm: str) -> Text:
        return count(self.printed(self.total[arm]), "patients")

    def share(self, row: HarmRow) -> Text:
        return share(self.printed(row), "affected", "patients")

    def difference(self, row: HarmRow) -> Text:
        if row.arm == self.references.get(row.arm, ""):
            return ""
        if math.isnan(row.difference):
            return NOT_ESTIMABLE
        contrast = self.printed(row, estimate=row.difference, measure="difference", comparator=self.references[row.arm])
        estimate, low, high = (number(contrast, stat, 1, times=100) for stat in ("estimate", "ci_low", "ci_high"))
        return estimate if math.isnan(row.ci_low) else with_limits(estimate, low, high)

    def heading(self, arm: str, separator: str = "\n") -> Text:
        return with_size(self.facts.arm(arm), self.size(arm), separator)

    def columns(self, stub: str, arms: Sequence[str]) -> list[Column]:
        return [Column(stub, "left"), *(Column(self.heading(arm)) for arm in arms)]

    @property
    def counted_by(self) -> str:
        return records.counted_by(self.facts, bool(self.plan.arm or self.received))

    @property
    def coding(self) -> str:
        return f"Terms are coded in {self.plan.dictionary}." if self.plan.dictionary else ""

    def parts(self) -> Iterator[tuple[str, Sequence[str]]]:
        """The columns of each table, after what its title gains: the arms and all together, then any margins."""
        yield from in_parts([*self.facts.arms, ""], ARMS_PER_TABLE + 1)
        for part, margins in in_parts(list(self.facts.margins), ARMS_PER_TABLE):
            yield f", by factor{part}", margins

    def key(self, name: str, arms: Sequence[str], kind: str = "") -> str:
        return display_name(f"{name}_by_factor" if arms[0] in self.facts.margins else name, kind)

    def method(self, arms: Sequence[str]) -> str:
        if self.facts.blind:
            return ""
        words = f"A difference is the arm's risk minus that of {self.facts.arm(self.facts.reference)}. "
        if arms[0] in self.facts.margins:
            words = f"{MARGINS} A difference is the level's risk minus that of its factor's first level. "
        if self.facts.cluster:
            return f"{words}It has no interval, since the usual one would ignore the randomization of clusters."
        return f"{words}CI: Newcombe's confidence interval, not adjusted for multiplicity or for time at risk."

    def overview(self) -> Iterator[Table]:
        for part, arms in self.parts():
            rows = []
            for kind, lines in self.lines.items():
                totals = [self.whole(lines["", ""])[arm] for arm in arms]
                rows += [Row([kind or "Any"], "heading"), Row(["Patients [events]", *map(self.cell, totals)])]
                if not self.facts.blind:
                    rows.append(Row([self.difference_label, *map(self.difference, totals)]))
            notes = [
                join(" ", ["A patient counts once in each row.", self.counted_by, self.method(arms)]),
                records.selection(self.facts, HARMS, "harms_flow"),
            ]
            yield Table(
                f"{self.plan.label}: overview{part}",
                self.facts.population,
                self.columns("Kind", arms),
                rows,
                notes,
                key=self.key("harms", arms),
            )

    def cell(self, row: HarmRow) -> Text:
        return records.patients_and_events(self.printed(row), "affected")

    def ranked_terms(self, kind: str, risks: Callable[[Line], records.Risks] = _risks) -> list[Line]:
        return records.commonest([line for (_, term), line in self.lines[kind].items() if term], risks)

    def listed_terms(self, kind: str, risks: Callable[[Line], records.Risks] = _risks) -> list[Line]:
        """The threshold is for all events together: a rare serious one is still listed."""
        terms = self.ranked_terms(kind, risks)
        if kind or self.plan.at_least_percent is None:
            return terms[: self.plan.most_terms]
        reaching = records.reaching(terms, risks, self.plan.at_least_percent)
        return reaching[: self.plan.most_terms] if "most_terms" in self.plan.model_fields_set else reaching

    def outline(self, kind: str) -> tuple[str, list[Line], list[Text]]:
        """The stub's heading, the body systems with their listed terms, and the notes on what is left out."""
        terms, listed = self.ranked_terms(kind), self.listed_terms(kind)
        groups = [line for (group, term), line in self.lines[kind].items() if group and not term]
        groups = records.commonest(groups, _risks)
        by_group = Rows(map(_any, listed)).by("group")
        # The groups that reach the threshold are the commonest.
        leading = min(
            len(records.reaching(groups, _risks, None if kind else self.plan.at_least_percent)), _GROUPS_LISTED
        )
        shown = [line for rank, line in enumerate(groups) if rank < leading or _any(line).group in by_group]
        lines = [] if groups else listed
        for line in shown:
            lines += [line, *(self.lines[kind][row.group, row.term] for row in by_group.get(_any(line).group, ()))]
        notes: list[Text] = [self.counted_by, self.coding]
        if len(listed) < len(terms):
            notes += [self.left_out(kind, terms, len(listed)), self.common_in_all(kind, listed)]
            notes.append("A body system's row counts all of its terms." if groups else "")
        if len(shown) < len(groups):
            notes.append(f"{len(shown):,} of {len(groups):,} body systems are listed.")
        return "Body system and term" if groups else "Term", lines, notes

    def common_in_all(self, kind: str, listed: Sequence[Line]) -> Text:
        """The further terms that a blind report lists, so that this one never mentions less."""
        pooled = self.listed_terms(kind, partial(_pooled_risk, arms=self.arms))
        totals = [self.whole(line)[""] for line in pooled if line not in listed]
        terms = join("; ", (fill("{}, {}", row.term, self.share(row)) for row in totals))
        return fill("Also among the commonest in all arms together: {terms}.", terms=terms) if totals else ""

    def left_out(self, kind: str, terms: Sequence[Line], listed: int) -> Text:
        threshold = None if kind else self.plan.at_least_percent
        if threshold and listed == len(records.reaching(terms, _risks, threshold)):
            return records.threshold_note(self.facts, threshold, listed, len(terms), "harms.csv")
        highest = max((row for row in terms[listed].values() if row.patients), key=_risk)
        words = f"The {listed:,} commonest of {len(terms):,} terms are listed, and harms.csv has them all."
        percent = number(self.printed(highest, affected_percent=100 * _risk(highest)), "affected_percent", 1)
        return join(" ", [words, fill("No other term affected more than {percent}% of an arm.", percent=percent)])

    def term_row(self, line: Line, arms: Sequence[str], cell: Callable[[HarmRow], Text]) -> Row:
        first, whole = _any(line), self.whole(line)
        cells = [first.term or first.group or "Any", *(cell(whole[arm]) for arm in arms)]
        return Row(cells, "plain" if first.term else "strong")

    def terms(self, kind: str) -> Iterator[Table]:
        if not self.ranked_terms(kind):
            return
        stub, lines, notes = self.outline(kind)
        title = f"{self.plan.label}{f' ({kind})' if kind else ''} by {stub.lower()}"
        for part, arms in self.parts():
            yield Table(
                title + part,
                self.facts.population,
                self.columns(stub, arms),
                [self.term_row(line, arms, self.cell) for line in lines or [self.lines[kind]["", ""]]],
                [join(" ", [records.OCCURRENCES_KEY, *notes])],
                key=self.key("harms_terms", arms, kind),
            )

    def grades(self) -> Iterator[Table]:
        if not self.plan.grade:
            return
        stub, lines, notes = self.outline("")
        labels = {label_key(code): label for code, label in self.facts.plan.variable(self.plan.grade).labels.items()}
        labels[NOT_RECORDED] = "Not recorded"
        graded = self.facts.graded_harms("").by("group", "term")
        key = (
            "Each cell has the patients (%). A patient counts once for each term, body system and any event, at their "
            "worst recorded grade. Under a body system or a term, a grade at which nobody counts is left out."
        )

        def affected(row: HarmRow) -> Text:
            return self.share(row) if row.affected else count(self.printed(row), "affected")

        for part, arms in self.parts():
            rows = []
            for line in [self.lines[""]["", ""], *lines]:
                first = _any(line)
                rows.append(Row([first.term or first.group or "Any"], "heading"))
                for grade, of_grade in graded[first.group, first.term].by("grade").items():
                    whole = self.whole({row.arm: row for row in of_grade})
                    if whole[""].affected or not (first.group or first.term):
                        cells = [labels.get(label_key(grade), grade), *(affected(whole[arm]) for arm in arms)]
                        rows.append(Row(cells, "plain" if first.term else "strong"))
            title, columns = f"{self.plan.label} by worst grade{part}", self.columns(f"{stub}, and worst grade", arms)
            yield Table(title, self.facts.population, columns, rows, [join(" ", [key, *notes])], key="harms_grades")

    def rates(self) -> Iterator[Table]:
        if not self.plan.exposure:
            return
        stub, lines, notes = self.outline("")
        unit = self.facts.plan.variable(self.plan.exposure).unit or "units"
        totals = self.exposure | {"": sum(self.exposure.values())}
        key = (
            f"Each cell has the events per 100 {unit} of exposure, and [events]. Exposure is the sum of "
            f"{self.facts.column(self.plan.exposure)} over the patients. Repeated events in a patient all count."
        )

        def exposure(arm: str) -> Text:
            total = sum(totals[within] for within in self.facts.arms_in(arm))
            return number(self.printed(self.total[arm], exposure=total), "exposure", 1)

        def rate(row: HarmRow) -> Text:
            printed = self.printed(row, events_rate=row.rate)
            events = count(printed, "events")
            return fill("{} [{}]", number(printed, "events_rate", 1), events) if row.events else events

        for part, arms in self.parts():
            rows = [Row([f"Exposure ({unit})", *map(exposure, arms)])]
            for kind, of_kind in self.lines.items():
                whole = self.whole(of_kind["", ""])
                rows.append(Row([kind or "Any", *(rate(whole[arm]) for arm in arms)], "strong"))
            # Straight under the last kind, the terms would read as that kind's.
            rows += [Row([f"Events of any kind, by {stub.lower()}"], "heading")] if self.plan.kinds and lines else []
            rows += [self.term_row(line, arms, rate) for line in lines]
            title = f"{self.plan.label} per 100 {unit} of exposure{part}"
            columns = self.columns(f"Kind, {stub.lower()}" if self.plan.kinds else stub, arms)
            yield Table(title, self.facts.population, columns, rows, [join(" ", [key, *notes])], key="harms_rates")

    def dot_plots(self) -> Iterator[Figure]:
        lines = self.ranked_terms("")[: min(TERMS_PLOTTED, self.plan.most_terms)]
        if not lines:
            return
        names = [_any(line).term for line in lines]
        labels = [
            name if names.count(name) == 1 else f"{name} ({_any(line).group})"
            for name, line in zip(names, lines, strict=True)
        ]
        order = f"Terms run from the highest risk{'' if self.facts.blind else ' in any arm'}."
        # A blind report has no arm to compare, and one plot.
        others = [arm for arm in self.facts.arms if arm != self.facts.reference]
        parts = list(in_parts(others, MOST_ARMS - 1)) or [("", [])]
        for part, compared in parts:
            arms = [self.facts.reference, *compared]
            dots = [_dots(label, [line[arm] for arm in arms]) for label, line in zip(labels, lines, strict=True)]
            headings = [self.heading(arm, " ") for arm in arms]
            values = [
                text for line in lines for arm in arms for text in (self.share(line[arm]), self.difference(line[arm]))
            ]
            yield Figure(
                f"{self.plan.label}: the commonest terms{part}",
                self.facts.population,
                f"Dot plot of the percentage of patients with each of these terms: {', '.join(labels)}.",
                partial(draw_dots, dots, headings, self.difference_label),
                [join(" ", [order, self.counted_by, self.method(arms)])],
                [*headings, *values],
                key="harms_plot",
            )


def _dots(label: str, rows: Sequence[HarmRow]) -> Dots:
    differences = [(100 * row.difference, 100 * row.ci_low, 100 * row.ci_high) for row in rows[1:]]
    return Dots(label, [100 * _risk(row) for row in rows], differences)
