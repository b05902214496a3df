"""The formula of each derived variable, as the plan gives it."""

from ...schemas.plan.columns import formulas_used
from ...schemas.wording import tidy
from ..document import Column, Row, Table
from ..facts import Facts


def formulas(facts: Facts) -> list[Table]:
    rows = [Row([facts.column(name), tidy(formula)]) for name, formula in formulas_used(facts.plan).items()]
    note = "A test gives 1 if it is true and 0 if it is false. A result is missing if it depends on a missing value."
    columns = [Column("Variable", "left"), Column("Formula", "left")]
    return [Table("Derived variables", facts.population, columns, rows, [note])] if rows else []
