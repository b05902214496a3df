"""A plan as a rehearsal runs it: whatever a blind run leaves unread is invented."""

from collections.abc import Iterator
from typing import ClassVar

from pydantic import Field

from ..refusal import Problem, Refusal
from ..wording import Label, find_name, fold, label_key, quote, variable_table
from .columns import AUXILIARY, analysed_names, behind_the_arm, lineage, role_conflicts, roles
from .rules.records import CDISC_ARM
from .tables import Plan

_NEVER_READ = "which a rehearsal never reads"


class RehearsedPlan(Plan):
    """A class of its own, so that no key of a plan's file can make one."""

    is_rehearsal: ClassVar[bool] = True
    invented: tuple[str, ...] = Field(exclude=True)

    @property
    def invented_columns(self) -> tuple[str, ...]:
        return self.invented

    def formula_of(self, name: str) -> str | None:
        return None if find_name(name, self.invented) else super().formula_of(name)


def rehearsed(plan: Plan, name: str) -> RehearsedPlan:
    """Or a `Refusal` whose problems begin with `name`. The plan is valid, and not blind."""
    blind = plan.model_copy(update={"report": plan.report.model_copy(update={"blind": True})})
    always_read = lineage(plan, analysed_names(blind))
    auxiliary = [column for column, role in roles(plan) if role == AUXILIARY and not find_name(column, always_read)]
    invented = tuple(dict.fromkeys([*plan.arm_columns, *auxiliary]))
    rehearsal = RehearsedPlan.model_construct(plan.model_fields_set, **dict(plan), invented=invented)
    if problems := [*_lacking(plan), *_unblinding(plan, rehearsal)]:
        raise Refusal(*(Problem(f"{name}: {problem}") for problem in dict.fromkeys(problems)))
    return rehearsal


def levels_to_draw(plan: Plan, column: str) -> tuple[Label, ...]:
    """The arms, or a factor's levels. Empty if the plan does not list them."""
    assert plan.treatment is not None
    if not plan.treatment.is_factorial:
        return plan.treatment.arms or ()
    variable = plan.variable(column)
    if variable.levels is None:
        return ()
    merged = {label_key(old): new for old, new in variable.replaced}
    levels = (merged.get(label_key(level), level) for level in variable.levels)
    return tuple({label_key(level): level for level in levels}.values())


def _lacking(plan: Plan) -> Iterator[str]:
    assert plan.treatment is not None
    for column, reference in plan.treatment.references.items():
        if len(levels_to_draw(plan, column)) > 1:
            continue
        example = f'[{quote(reference)}, "..."]'
        if plan.treatment.is_factorial:
            yield f"a rehearsal draws each factor from its levels. Add to {variable_table(column)}: levels = {example}"
        else:
            yield f"a rehearsal draws the arms from [treatment] arms. List them there: arms = {example}"


def _unblinding(plan: Plan, rehearsal: RehearsedPlan) -> Iterator[str]:
    """The patients' own formulas and conditions get the invented arms. A file's rows cannot."""
    yield from role_conflicts(plan, fold)
    hidden = behind_the_arm(plan)
    for file in (plan.data, *plan.data.join):
        for column in file.row_columns:
            if not hidden.isdisjoint(map(fold, lineage(plan, [column]))):
                yield (
                    f"{quote(column)} chooses the rows of {quote(file.path)} by the arm, {_NEVER_READ}. Choose them by "
                    "another column, or select the patients with [populations]."
                )
    still_hidden = hidden - set(map(fold, rehearsal.invented))
    for column in lineage(rehearsal, analysed_names(rehearsal)):
        if fold(column) in still_hidden:
            yield f"{quote(column)} could reveal the arm, {_NEVER_READ}. Use the arm's own column in its place."
    for table, records in plan.records.items():
        for column in records.source_columns:
            is_invented = not records.path and find_name(column, rehearsal.invented)
            if not is_invented and (fold(column) in hidden or CDISC_ARM.fullmatch(fold(column))):
                yield f"[{table}] uses {quote(column)}, which could reveal the arm, {_NEVER_READ}. Remove it."
