"""A plan and its files as read, to a valid trial."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..readers.sources import Source
from ..schemas.harms import HARMS
from ..schemas.plan.columns import derives_from, formulas_used, named_columns
from ..schemas.plan.notes import THE_PLAN
from ..schemas.plan.tables import Plan
from ..schemas.refusal import Problem, Refusal
from ..schemas.trial import Enrolment, Interpretation, Trial, TrialSummary
from ..schemas.wording import find_name, quote, quote_all, suggest, tidy, variable_table
from .cells.column import Findings
from .cells.labels import Levels
from .cells.print_order import print_order
from .derived import describe
from .fingerprint import fingerprint, in_standard_order, value_order
from .harms import ReadHarms, fingerprint_with, read_harms
from .ignored_keys import gaps_in, ignored_keys
from .imputed import count_imputed
from .patients.conditions import summarize_populations
from .patients.exclusions import enrolment, patient_flow
from .patients.identifiers import identifier_order
from .patients.selection import Selection, add_derived, select_patients
from .timing import check_timing
from .variables import Variables, read_variables, refuse_double_roles


def assemble(plan: Plan, sources: Sequence[Source]) -> Trial:
    """Select the patients, join their files, read each column for its role, and validate the result.

    Args:
        plan: The plan.
        sources: The main file, each join and the file of harms, as `read_sources` gives them.

    Raises:
        Refusal: With every problem in the data.
    """
    findings = Findings()
    selection = select_patients(plan, sources, findings)
    add_derived(plan, selection)
    refuse_double_roles(plan, sources[0], selection, findings)
    check_timing(plan, selection, findings)
    variables = read_variables(plan, selection, findings)
    harms = read_harms(selection, variables)
    enrolled = enrolment(plan, selection, variables.arms, findings)
    _account_for_keys(plan, sources, findings)
    _warn_of_outcomes_from_the_arm(plan, findings)
    if findings.problems:
        raise Refusal(*dict.fromkeys(findings.problems))
    findings.warnings += ignored_keys(plan, gaps_in(plan, variables))
    return _trial(plan, selection, variables, harms, enrolled, findings)


def _account_for_keys(plan: Plan, sources: Sequence[Source], findings: Findings) -> None:
    """A dictionary may describe more columns than the plan uses, but none that does not exist."""
    used = named_columns(plan)
    unused = [name for name in plan.variables if not find_name(name, used)]
    existing = [name for source in sources for name in source.header]
    existing += [name for join in plan.data.join for name in join.columns]
    for name in unused if all(source.header for source in sources) else ():
        if not find_name(name, existing) and not plan.formula_of(name):
            cure = suggest(name, [*used, *existing]) or " Correct the name, or remove the table."
            findings.problems.append(Problem(f"{variable_table(name)} describes a column that no file has.", cure))
    if unused:
        note = f"[variables] had no effect for {quote_all(unused)}, which the analysis does not use"
        findings.interpretations.append(Interpretation(THE_PLAN, "", note))
    for name in formulas_used(plan):
        if find_name(name, sources[0].header):
            note = "The file's column of this name was not used, since the plan gives a formula"
            findings.interpretations.append(Interpretation(sources[0].file.name, name, note))


def _warn_of_outcomes_from_the_arm(plan: Plan, findings: Findings) -> None:
    for outcome in plan.outcomes:
        if plan.treatment and any(derives_from(plan, name, plan.treatment.column) for name in outcome.columns):
            findings.warn_of_outcome(
                outcome,
                f"The formula of the outcome {quote(outcome.label or outcome.name)} uses the arm, so the formula "
                "itself may make the arms differ. Check that the protocol asks for it.",
            )


def _trial(
    plan: Plan,
    selection: Selection,
    variables: Variables,
    harms: ReadHarms | None,
    enrolled: Enrolment,
    findings: Findings,
) -> Trial:
    arms, ids = variables.arms, selection.ids
    outcomes = {name: own.value for name, own in variables.outcomes.items()}
    further = {
        f"{name} {key}": values for name, own in variables.outcomes.items() for key, values in own.columns.items()
    }
    populations = {name: members.flags for name, members in variables.populations.items()}
    # Numbers come first, so that an order by value seldom depends on what the levels are called.
    standard = in_standard_order(
        [
            ("outcome", outcomes),
            ("outcome column", further),
            ("numeric", variables.numeric),
            ("arm", {"": arms.levels} if arms else {}),
            ("categorical", variables.categorical),
            ("stratum", variables.strata),
            ("cluster", variables.cluster),
            ("population", {name: flags * 1.0 for name, flags in populations.items()}),
            ("disposition", variables.disposition),
        ]
    )
    order = value_order(standard) if ids is None else identifier_order(ids)
    index = pd.RangeIndex(len(order))

    def frame(numbers: dict[str, np.ndarray], labels: dict[str, Levels]) -> pd.DataFrame:
        columns = {name: values[order] for name, values in numbers.items()}
        columns |= {name: levels.categorical(order) for name, levels in labels.items()}
        return pd.DataFrame(columns, index=index, copy=False)

    factors = variables.strata | variables.categorical
    level_labels = {
        name: {text: label for text, label in zip(levels.spellings, levels.printed(), strict=True) if text != label}
        for name, levels in factors.items()
    }
    level_order = {
        name: tuple(levels.spellings[level] for level in print_order(selection.columns[name], levels))
        for name, levels in factors.items()
    }
    variable_labels = {name: tidy(cells.column.label) for name, cells in selection.read.items() if cells.column.label}
    names = named_columns(plan)
    variable_labels |= {name: label for name in names if (label := plan.label_of(name))}
    flow = patient_flow(plan, selection, arms)
    in_arm = {name: arms.levels.codes == level for level, name in arms.names.items()} if arms else {}
    in_arm[""] = np.ones(len(order), dtype=bool)
    cluster = next((levels.codes for levels in variables.cluster.values()), None)
    events, of_patients = harms.in_order(order) if harms else None, fingerprint(ids, standard, order)
    imputed = count_imputed(plan, selection, variables, findings)
    summary = TrialSummary(
        patients=len(order),
        arms=tuple(arms.names.values()) if arms else (),
        reference=arms.reference if arms else "",
        arm_labels=arms.labels if arms else {},
        variable_labels=variable_labels,
        level_labels={name: labels for name, labels in level_labels.items() if labels},
        flow=flow,
        interpretations=tuple(dict.fromkeys(findings.interpretations)),
        data_warnings=tuple(dict.fromkeys(findings.warnings)),
        fingerprint=fingerprint_with(of_patients, events) if events else of_patients,
        variable_units={name: unit for name in names if (unit := plan.variable(name).unit)},
        level_order=level_order,
        derived={name: describe(cells) for name, cells in selection.derived.items()},
        populations=summarize_populations(variables.populations, in_arm, arms.labels if arms else {}, cluster),
        enrolment=enrolled,
        records={HARMS: harms.summary} if harms else {},
        has_durations=any(cells.column.time_unit for cells in selection.read.values()),
        imputed=imputed,
    )
    clusters = [pd.Series(levels.categorical(order), name=name) for name, levels in variables.cluster.items()]
    return Trial(
        ids=None if ids is None else pd.Series(ids.take(order), dtype="str", name=plan.data.id),
        arm=pd.Series(arms.categorical(order), name=plan.treatment.column) if arms and plan.treatment else None,
        covariates=frame(variables.numeric, variables.categorical),
        outcomes=frame(outcomes, {}),
        strata=frame({}, variables.strata),
        cluster=clusters[0] if clusters else None,
        summary=summary,
        populations=frame(populations, {}),
        disposition=frame({}, variables.disposition),
        records={HARMS: events} if events else {},
        outcome_columns={name: frame(own.columns, {}) for name, own in variables.outcomes.items()},
    )
