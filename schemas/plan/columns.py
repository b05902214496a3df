"""Which columns a plan uses, for what, and from which file."""

import posixpath
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

from ..wording import Label, as_tuple, find_name, fold, quote
from .formats import READING_KEYS
from .formulas import lineage_by
from .tables import File, Harms, Join, Plan, Report

IDENTIFIER, ARM, STRATUM, CLUSTER = "the identifier", "the arm", "a stratum", "the cluster"
NUMERIC, CATEGORICAL, OUTCOME = "a numeric covariate", "a categorical covariate", "an outcome"
RECEIVED, AUXILIARY = "the treatment received", "an auxiliary column"
# A column that a condition tests may play any other role too.
CONDITION = "a condition"
# The roles of what was recorded before randomization.
BASELINE = (STRATUM, CLUSTER, NUMERIC, CATEGORICAL)
COMPATIBLE_ROLES = (
    *({OUTCOME}, {STRATUM, NUMERIC}, {STRATUM, CATEGORICAL}, {IDENTIFIER, CLUSTER}, {RECEIVED, OUTCOME}),
    *({AUXILIARY, role} for role in (AUXILIARY, OUTCOME, RECEIVED, *BASELINE)),
)


@dataclass(frozen=True)
class FileRequest:
    """What the plan asks of one file."""

    file: File
    columns: dict[str, str]  # the plan's name -> the file's
    id: str | None
    derived: tuple[str, ...] = ()  # those of the file's `row_columns` that a formula gives
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of those of `names` that have any
    records: tuple[str, ...] = ()  # those of `Plan.records` that take their rows from it
    optional: tuple[str, ...] = ()  # further headings, which are read if the file has them

    @property
    def table(self) -> str:
        if self.records:
            return f"[{self.records[0]}]"
        return "[[data.join]]" if isinstance(self.file, Join) else "[data]"

    @property
    def role(self) -> str:
        """As the manifest records it."""
        return {Join: "join", Harms: "harms"}.get(type(self.file), "records" if self.records else "data")

    @property
    def headings(self) -> list[tuple[str, str]]:
        """Each column to read, as the plan's name and the heading that the plan expects. Only a join's can differ."""
        identifier = () if self.id is None else (self.id,)
        tested = [name for name in self.file.row_columns if name not in self.derived]
        return [*((name, name) for name in (*identifier, *tested)), *self.columns.items()]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(heading for _, heading in self.headings))


def roles(plan: Plan) -> list[tuple[str, str]]:
    """Each use of a column, as its name and its role."""
    uses = [] if plan.data.id is None else [(plan.data.id, IDENTIFIER)]
    if treatment := plan.treatment:
        uses += [(name, ARM) for name in treatment.columns]
        uses += [(name, STRATUM) for name in treatment.strata]
        uses += [] if treatment.cluster is None else [(treatment.cluster, CLUSTER)]
        uses += [] if treatment.received is None else [(treatment.received, RECEIVED)]
    uses += [(name, STRATUM) for name in plan.stratifiers]
    uses += [(name, NUMERIC) for name in plan.covariates.numeric]
    uses += [(name, CATEGORICAL) for name in plan.covariates.categorical]
    uses += [(column, OUTCOME) for outcome in plan.outcomes for column in outcome.columns]
    uses += [(name, AUXILIARY) for table in (plan.analysis, *plan.outcomes) for name in table.auxiliary]
    uses += [(name, CONDITION) for event in plan.events.values() for name in event.columns]
    uses += [(plan.study.randomized, CONDITION)] if plan.study.randomized else []
    if disposition := plan.disposition:
        uses += [(name, CONDITION) for name in (disposition.column, disposition.screening) if name]
    if plan.harms and plan.harms.arm and not plan.report.blind:
        uses.append((plan.harms.arm, CONDITION))
    if plan.harms and plan.harms.exposure:
        uses.append((plan.harms.exposure, CONDITION))
    uses += [(name, CONDITION) for file in plan.records.values() if not file.path for name in file.source_columns]
    return uses + [(name, CONDITION) for population in plan.populations.values() for name in population.where]


def lineage(plan: Plan, names: Iterable[str]) -> list[str]:
    """The names and all that they derive from, each after whatever its formula uses."""
    return lineage_by(plan.formula_of, names)


def origins(plan: Plan, names: Iterable[str]) -> list[str]:
    """The files' columns that the names are, or derive from."""
    return [name for name in lineage(plan, names) if not plan.formula_of(name)]


def behind_the_arm(plan: Plan) -> set[str]:
    """The folded names of the columns that tell the arm, and of all that they derive from."""
    return set(map(fold, lineage(plan, plan.arm_columns)))


def derives_from(plan: Plan, name: str, other: str) -> bool:
    """Whether `name` uses all the columns behind `other`, as `y > 5` does those of `y` and of `log(y)`."""
    if not (plan.formula_of(name) or plan.formula_of(other)):
        return False
    return set(map(fold, origins(plan, [other]))) <= set(map(fold, origins(plan, [name])))


def reveals(plan: Plan, name: str, outcome: str) -> bool:
    """Whether `name` uses all that lies behind an outcome's column but the baseline, as `y1 > 5` does for `y1 - y0`."""
    baseline = set(map(fold, baseline_columns(plan)))
    later = [column for column in origins(plan, [outcome]) if fold(column) not in baseline]
    through_formula = plan.formula_of(name) or plan.formula_of(outcome)
    return bool(through_formula and later) and set(map(fold, later)) <= set(map(fold, origins(plan, [name])))


def _read_roles(plan: Plan) -> list[str]:
    # What was recorded after randomization, such as a drug's level, may give the arm away.
    unread = (IDENTIFIER, ARM, RECEIVED, AUXILIARY) if plan.report.blind else (IDENTIFIER,)
    return [name for name, role in roles(plan) if role not in unread]


def _row_columns(plan: Plan) -> list[str]:
    return [name for file in (plan.data, *plan.data.join) for name in file.row_columns]


def analysed_names(plan: Plan) -> list[str]:
    """What a run reads or derives for a role or a filter. A blind run does not read the arm."""
    return list(dict.fromkeys(_read_roles(plan) + _row_columns(plan)))


def formulas_used(plan: Plan) -> dict[str, str]:
    """By the name of its table, each formula that a run applies, after those that it uses."""
    entries = list(plan.variables)
    derived = filter(plan.formula_of, lineage(plan, analysed_names(plan)))
    return {entries[find_name(name, entries)[0]]: plan.formula_of(name) or "" for name in derived}


def baseline_columns(plan: Plan) -> set[str]:
    return set(lineage(plan, (name for name, role in roles(plan) if role in (ARM, *BASELINE))))


def patient_columns(plan: Plan) -> set[str]:
    """The columns of which the plan needs one value for each patient, and not only the values at visits."""
    by_visit = Counter((name, OUTCOME) for outcome in plan.outcomes for name in outcome.columns_by_visit)
    return set(lineage(plan, (name for name, _ in Counter(roles(plan)) - by_visit)))


def role_conflicts(plan: Plan, identity: Callable[[str], Hashable]) -> Iterator[str]:
    """`identity` tells when two names are one column, which only the data can finally say."""
    by_column: dict[Hashable, list[tuple[str, str]]] = {}
    for name, role in dict.fromkeys(use for use in roles(plan) if use[1] != CONDITION):
        by_column.setdefault(identity(name), []).append((name, role))
    for uses in by_column.values():
        for (name, role), (other, other_role) in combinations(uses, 2):
            if {role, other_role} not in COMPATIBLE_ROLES:
                alias = "" if name == other else f", as {quote(other)},"
                yield f"column {quote(name)} is both {role} and{alias} {other_role}. Remove one of the two uses."
    if any(entry.formula for entry in plan.variables.values()):
        yield from _late_baselines(plan, identity)


def _late_baselines(plan: Plan, identity: Callable[[str], Hashable]) -> Iterator[str]:
    """What is taken for baseline must not derive from the arm or an outcome, or hold all that an outcome does."""
    uses = list(dict.fromkeys(roles(plan)))
    behind = {name: set(map(identity, lineage(plan, [name]))) for name, _ in uses}
    baseline = [(name, role) for name, role in uses if role in BASELINE]
    behind_baseline = {column for name, _ in baseline for column in behind[name]}
    after_baseline = [(name, role) for name, role in uses if role in (ARM, RECEIVED, OUTCOME)]
    for later, its_role in after_baseline:
        barred = behind[later] if its_role == ARM else {identity(later)}
        sharing = [use for use in baseline if barred & behind[use[0]] and identity(use[0]) != identity(later)]
        for name, role in sharing:
            yield (
                f"{quote(name)} is {role}, but a formula ties it to {quote(later)}, which is {its_role}. Use only what "
                "was recorded before randomization."
            )
        sources = set(map(identity, origins(plan, [later])))
        if sources and plan.formula_of(later) and not sharing and sources <= behind_baseline:
            yield (
                f"{quote(later)} is {its_role}, but every column in its formula is also used for a covariate or a "
                "stratum. Use for those only what was recorded before randomization."
            )


def requests(plan: Plan) -> tuple[FileRequest, ...]:
    """The main file, each join, then the records. A blind plan skips the arm, and a join that brings nothing else."""
    used = origins(plan, [*_read_roles(plan), *filter(plan.formula_of, _row_columns(plan))])
    joined = [(number, name) for number, join in enumerate(plan.data.join, 1) for name in join.columns]
    joined_names = [name for _, name in joined]
    columns: list[dict[str, str]] = [{} for _ in range(len(plan.data.join) + 1)]
    for name in used:
        if find_name(name, plan.invented_columns):
            continue
        if positions := find_name(name, joined_names):
            number, new_name = joined[positions[0]]
            columns[number][name] = plan.data.join[number - 1].columns[new_name]
        else:
            columns[0][name] = name
    hidden = _behind_unread(plan)
    ordered = [name for file in plan.records.values() if not file.path for name in file.ordered_columns]
    wanted = []
    for file, brought in zip((plan.data, *plan.data.join), columns, strict=True):
        unblinds = isinstance(file, Join) and any(find_name(name, list(file.columns)) for name in hidden)
        if brought or not unblinds:
            derived = tuple(filter(plan.formula_of, file.row_columns))
            orders = tuple(order_column(brought[name]) for name in ordered if name in brought)
            wanted.append(FileRequest(file, brought, plan.data.id, derived, optional=orders))
    wanted += _files_of_records(plan)
    if any(entry.aliases for entry in plan.variables.values()):
        return tuple(_with_aliases(plan, request) for request in wanted)
    return tuple(wanted)


def _behind_unread(plan: Plan) -> list[str]:
    """The files' columns from which a run that hides the arms would have had them."""
    if not plan.hides_arms:
        return []
    # By the formulas as they are written, which a rehearsal sets aside.
    return lineage_by(lambda name: plan.variable(name).formula, [*plan.arm_columns, *plan.invented_columns])


def order_column(heading: str) -> str:
    """ADaM's numeric twin of a column of labels, as AVISITN is of AVISIT."""
    return f"{heading}N"


def records_request(plan: Plan, name: str) -> FileRequest:
    """What one of `Plan.records` asks of its rows."""
    file = plan.records[name]
    named = dict.fromkeys((*file.where, *file.used_columns))
    derived = tuple(column for column in named if find_name(column, list(file.formulas)))
    columns = {column: column for column in origins(plan, file.source_columns)}
    orders = tuple(order_column(column) for column in file.ordered_columns if column in columns)
    return FileRequest(file, columns, plan.data.id, derived, records=(name,), optional=orders)


def _files_of_records(plan: Plan) -> Iterable[FileRequest]:
    """One request for each file, however many tables use it, so that it is read and stored once."""
    by_file: dict[tuple[object, ...], FileRequest] = {}
    for name, file in plan.records.items():
        if not file.path:
            continue
        request = records_request(plan, name)
        identity = posixpath.normpath(file.path.replace("\\", "/")), *(getattr(file, key) for key in READING_KEYS)
        if earlier := by_file.get(identity):
            columns, orders = earlier.columns | request.columns, (*earlier.optional, *request.optional)
            request = replace(earlier, columns=columns, records=(*earlier.records, name), optional=orders)
        by_file[identity] = request
    return by_file.values()


def _with_aliases(plan: Plan, request: FileRequest) -> FileRequest:
    aliases: dict[str, tuple[str, ...]] = {}
    for name, heading in request.headings:
        if listed := plan.variable(name).aliases:
            aliases[heading] = tuple(dict.fromkeys((*aliases.get(heading, ()), *listed)))
    return replace(request, aliases=aliases)


def aliases_in_use(plan: Plan) -> dict[str, tuple[str, ...]]:
    """By the plan's name, the other headings under which an unblinded run would read a column."""
    unblinded = plan.model_copy(update={"report": Report()})
    aliases: dict[str, tuple[str, ...]] = {}
    for request in requests(unblinded):
        for name, heading in request.headings:
            if listed := request.aliases.get(heading):
                aliases[name] = tuple(dict.fromkeys((*aliases.get(name, ()), *listed)))
    return aliases


def named_columns(plan: Plan) -> list[str]:
    """The names that `missing_values` and `[variables]` may use."""
    of_records = [name for file in plan.records.values() for name in (*file.source_columns, *file.formulas)]
    return lineage(plan, [name for name, _ in roles(plan)] + _row_columns(plan) + of_records)


def renamed_columns(plan: Plan) -> dict[str, str]:
    """The plan's name for each joined column, by the folded name that it has in its file."""
    return {fold(old): new for join in plan.data.join for new, old in join.columns.items()}


def missing_codes(plan: Plan) -> dict[str, tuple[Label, ...]]:
    names = named_columns(plan)
    codes: dict[str, tuple[Label, ...]] = {}
    for key, labels in plan.data.missing_values.items():
        for position in find_name(key, names):
            codes[names[position]] = codes.get(names[position], ()) + as_tuple(labels)
    return codes


def numeric_columns(plan: Plan) -> set[str]:
    return {*plan.covariates.numeric, *(column for outcome in plan.outcomes for column in outcome.number_columns)}
