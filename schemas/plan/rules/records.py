"""The rules of every table that takes many rows for a patient: its file, its population and its own formulas."""

import re

from ...keys import PlanProblem, Problems
from ...wording import find_name, fold, quote, repeats
from ..columns import behind_the_arm, lineage
from ..formats import READING_KEYS
from ..formulas import columns_of
from ..tables import Plan, RecordsFile
from .design import named_population
from .variables import cycle_among

# CDISC's names for the treatment, which its files of records repeat on every row under other names than ADSL's.
CDISC_ARM = re.compile(r"trt(\d\d|seq)?[ap]n?|(trt|tr\d\d|tseq)[ap]g\d+n?|(act)?arm(cd)?|extrt|ectrt")


def records_rules(plan: Plan) -> Problems:
    for name, file in plan.records.items():
        table = f"[{name}]"
        yield from _source(plan, table, file)
        yield from named_population(plan, table, file.population)
        yield from _formulas(plan, table, file)
        if plan.report.blind:
            yield from _blind(plan, table, file)


def _source(plan: Plan, table: str, file: RecordsFile) -> Problems:
    if not file.path:
        for key in READING_KEYS:
            if getattr(file, key) is not None:
                yield PlanProblem(f"{table} {key} says how to read a file. Name one in path, or remove it.", "path")
        return
    if plan.data.id is None:
        noun = "events" if file is plan.harms else "rows"
        yield PlanProblem(
            f"{table} matches {noun} to patients by their identifier. Name its column in [data] id.", "id"
        )
    for column in filter(plan.formula_of, file.source_columns):
        yield PlanProblem(
            f"{table} reads its file's own columns, and {quote(column)} has a formula. Name a column, or derive it "
            f"from that file's columns in {table} formulas.",
            "formulas",
        )


def _formulas(plan: Plan, table: str, file: RecordsFile) -> Problems:
    def place_of(name: str) -> str:
        return f"{table} formulas: {quote(name)}"

    identifier = [] if plan.data.id is None else [plan.data.id]
    used = lineage(plan.with_formulas(file.formulas), (*file.where, *file.used_columns))
    yield from map(PlanProblem, cycle_among(file.formulas, place_of))
    for repeat in repeats(file.formulas, fold):
        yield PlanProblem(f"{table} formulas has {quote(repeat)} twice. Rename one.")
    for name, formula in file.formulas.items():
        if find_name(name, identifier) or plan.formula_of(name):
            yield PlanProblem(f"{place_of(name)} is the name of the identifier or of a derived variable. Rename it.")
        if not columns_of(formula):
            yield PlanProblem(f"{place_of(name)} uses no column. A column's name goes in backticks, and not in quotes.")
        if any(find_name(column, identifier) for column in columns_of(formula)):
            yield PlanProblem(
                f"{place_of(name)} uses the identifier. The report prints each formula, and must identify no patient. "
                "Use another column, or list the patients in a where."
            )
        if not find_name(name, used):
            rests_on = " ".join(type(file).model_fields)
            yield PlanProblem(f"{place_of(name)} is used by nothing in that table. Use it, or remove it.", rests_on)


def _blind(plan: Plan, table: str, file: RecordsFile) -> Problems:
    """A `where` on the plan's own arm has a rule of its own."""
    unblinding = behind_the_arm(plan)
    for name in file.source_columns:
        is_planned_arm = fold(name) in unblinding
        if (is_planned_arm and name not in file.where) or (not is_planned_arm and CDISC_ARM.fullmatch(fold(name))):
            yield PlanProblem(
                f"{table} uses {quote(name)}, which could reveal the arm, and a blind report never reads it. Remove it."
            )
