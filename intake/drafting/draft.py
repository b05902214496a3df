"""A draft's parts, and its text. A doubt becomes a comment marked DECIDE, and a guess that could mislead stays off."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...schemas import limits
from ...schemas.plan.editions import LATEST_EDITION
from ...schemas.plan.formats import READING_KEYS
from ...schemas.plan.rules import UNSAFE_FOLDER
from ...schemas.plan.tables import Bootstrap
from ...schemas.wording import (
    Label,
    TomlValue,
    as_toml,
    count,
    label_key,
    quote,
    quote_all,
    tidy,
    variable_table,
)
from .guesses import BASELINE, STRATA, DataFile, Guess, control_level

Where = dict[str, str | list[str]]

# A column that a formula can name without backticks.
PLAIN_NAME = re.compile(r"(?!(?i:and|or|not|in|true|false)$)[^\W\d]\w*")
PREAMBLE = f"""\
# A draft plan, guessed from the names and types of the data's columns.
# Settle each line marked DECIDE from the protocol, not from the results. Then run:  trialflow check PLAN
format = 1
edition = {LATEST_EDITION}  # today's defaults, which this plan keeps in every later release
"""
CLOSING = f"""\
[bootstrap]
replicates = 10000
seed = {Bootstrap().seed}

[estimand]
# DECIDE: the five attributes of ICH E9(R1), in the protocol's words.
# population = ""
# treatments = ""
# variable = ""
# intercurrent_events = ""
# summary = ""
"""


@dataclass
class Draft:
    """Tables are lists of lines."""

    main: DataFile  # with only the rows that `where` keeps
    identifier: Guess | None
    arm: Guess | None
    where: Where = field(default_factory=dict)
    data: list[str] = field(default_factory=list)  # further lines of [data], above its `where`
    treatment: list[str] = field(default_factory=list)  # further lines of [treatment]
    joins: list[list[str]] = field(default_factory=list)
    # The columns to offer as covariates, and the names of those to switch on besides the usual ones.
    offered: list[Guess] = field(default_factory=list)
    baseline: set[str] = field(default_factory=set)
    outcomes: list[list[str]] = field(default_factory=list)
    described: list[Guess] = field(default_factory=list)  # other columns for the dictionary
    variables: list[list[str]] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)  # populations, disposition, harms and tables

    @property
    def without_arm(self) -> np.ndarray:
        """Flags for the rows of the patients who have no arm in any of their rows."""
        assert self.arm is not None
        if self.identifier is None:
            return ~self.arm.recorded
        patient = self.main.column(self.identifier.name).levels.codes
        return ~np.isin(patient, patient[self.arm.recorded])


def as_labels(levels: Iterable[str]) -> list[Label]:
    """Plain whole numbers need no quotes."""
    return [int(level) if re.fullmatch(r"0|-?[1-9]\d{0,8}", level) else level for level in levels]


def keys(**values: TomlValue | None) -> list[str]:
    return [f"{name} = {as_toml(value)}" for name, value in values.items() if value not in (None, {})]


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, 120, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def decide(text: str) -> list[str]:
    return comment(f"DECIDE: {text}")


def left_out_by(data: DataFile, where: Where) -> list[str]:
    """A doubt that counts the rows which each condition drops. It quotes their values, so they must be labels."""
    losses = []
    for name, value in where.items():
        dropped = data.where({}, ~data.rows_with({name: value}))
        if len(dropped.rows):
            column = dropped.column(name)
            values = [quote_all(column.levels.printed())] if column.levels.keys else []
            if not column.recorded.all():
                values.append("blank")
            losses.append(f"{count(len(dropped.rows), 'row')} in which {quote(name)} is {' or '.join(values)}")
        data = data.where({name: value})
    return decide(f"where leaves out {', and '.join(losses)}.") if losses else []


def off(lines: Iterable[str]) -> list[str]:
    return [line if line.startswith("#") else f"# {line}" for line in lines]


def file_keys(data: DataFile) -> list[str]:
    return keys(**{name: getattr(data.file, name) for name in ("path", *READING_KEYS)})


def join(data: DataFile, where: Where, columns: dict[str, str], visit: str | None = None) -> list[str]:
    return ["[[data.join]]", *file_keys(data), *keys(where=where, visit=visit, columns=columns)]


def formula(name: str, template: str, **columns: str) -> list[str]:
    """`template` has a slot for each column."""
    quoted = {slot: column if PLAIN_NAME.fullmatch(column) else f"`{column}`" for slot, column in columns.items()}
    return [variable_table(name), *keys(formula=template.format(**quoted))]


def written(draft: Draft) -> str:
    tables = [
        _study(draft.main),
        _data(draft),
        *draft.joins,
        _treatment(draft),
        _covariates(draft),
        *draft.others,
        *_outcomes(draft),
        comment(
            "The data dictionary, from the file's own labels and order. A column's table may have label, unit, levels "
            "(all that may occur, in print order), labels, merge and range. A formula derives a new variable."
        ),
        *draft.variables,
        *filter(None, map(_entry, dict.fromkeys([*filter(None, [draft.arm]), *draft.offered, *draft.described]))),
        *filter(None, [list(_analysis(draft))]),
    ]
    return "\n".join([PREAMBLE, *("\n".join(lines) + "\n" for lines in tables), CLOSING])


def _study(main: DataFile) -> Iterator[str]:
    study = main.find("studyid")
    name = study.levels.spellings[0] if study and len(study.levels.keys) == 1 else main.name.split(".")[0]
    name = re.sub(r"[^\w-]+", "-", name)[:33].strip("-")
    yield "[study]"
    yield f"id = {quote(name if name and not UNSAFE_FOLDER.search(name) else 'study')}"
    yield 'title = ""  # DECIDE'


def _data(draft: Draft) -> Iterator[str]:
    yield from ("[data]", *file_keys(draft.main))
    if draft.identifier:
        yield f"id = {quote(draft.identifier.name)}"
    else:
        yield '# id = ""  # DECIDE: the column that identifies a patient, if there is one.'
    yield from (*draft.data, *keys(where=draft.where))
    yield "# missing_values = { COLUMN = [999] }  # codes for missing, besides a blank, NA and the like"
    yield "lose_at_most = 5  # refuse a data cut that lacks more of the last cut's patients than this"


def _treatment(draft: Draft) -> Iterator[str]:
    yield "[treatment]"
    if (arm := draft.arm) is None:
        yield '# column = ""  # DECIDE: the column of the arm as randomized.'
        yield '# reference = ""  # DECIDE: the arm that the others are compared with.'
    else:
        names, control = arm.levels.spellings, control_level(arm)
        yield f"column = {quote(arm.name)}  # DECIDE: it must be the arm as randomized, not as treated."
        # With no sign of which arm is the control, a guess could reverse every effect.
        reference = '# reference = ""' if control is None else f"reference = {quote(names[control])}"
        yield f"{reference}  # DECIDE: the arm that the others are compared with."
        order = sorted(range(len(names)), key=lambda level: level != control)
        yield f"arms = [{quote_all((names[level] for level in order), limits.ARMS)}]  # in print order"
        if blank := np.count_nonzero(draft.without_arm):
            yield f"# The arm is blank in {blank:,} of the file's rows. [data] where must leave out anyone with no arm."
    yield from draft.treatment
    likely = [column.name for column in draft.offered if STRATA.fullmatch(column.simple_name)]
    yield from decide(
        "how patients were allocated. Use strata if each combination of the factors had its own randomization list. "
        "Use minimization if each factor was balanced separately: naming those factors as strata can make the "
        "intervals too narrow." + (f" Columns that may hold them: {quote_all(likely)}." if likely else "")
    )
    yield from ("# strata = []", "# minimization = []")
    yield '# cluster = ""  # DECIDE: the column of the clusters, if whole clusters were randomized.'


def _covariates(draft: Draft) -> Iterator[str]:
    yield "[covariates]"
    yield "# DECIDE: only what was measured before randomization, and named in advance."
    yield "# Those switched on merely have names that suggest a baseline value."
    for kind in ("numeric", "categorical"):
        yield f"{kind} = ["
        columns = [column for column in draft.offered if column.kind == kind]
        for column in columns:
            on = column.name in draft.baseline or BASELINE.fullmatch(column.simple_name)
            label = "".join(filter(str.isprintable, tidy(column.label)))
            remark = "; ".join(filter(None, (label, column.remark)))
            yield f"    {'' if on else '# '}{quote(column.name)}," + (f"  # {remark}" if remark else "")
        yield "]"


def _outcomes(draft: Draft) -> Iterator[list[str]]:
    opening = decide(
        "the outcomes, with one table for each. The type is continuous, binary, count, ordinal or time_to_event. An "
        'outcome is primary unless it has a role, such as role = "secondary".'
    )
    blank = off(["[[outcomes]]", *keys(name="primary", column="", type="continuous", label="", unit="")])
    for at, table in enumerate(draft.outcomes or [blank]):
        yield table if at else [*opening, *table]


def _analysis(draft: Draft) -> Iterator[str]:
    on = [table for table in draft.outcomes if "[[outcomes]]" in table]
    if not on or not all(any(line.startswith("primary =") for line in table) for table in on):
        yield "[analysis]"
        yield '# DECIDE: the primary estimator. "ps" weights by the propensity score; "reg" adjusts by regression.'
        yield 'primary = "ps"'


def _entry(column: Guess) -> list[str]:
    lines = keys(label=tidy(column.label) or None)
    if column.every_level and (column.from_file or BASELINE.fullmatch(column.simple_name)):
        listed = f"levels = {as_toml(as_labels(column.every_level))}"
        doubt = f"# {listed}  # DECIDE: `trialflow check` warns of how these were read."
        lines.append(doubt if column.doubtful else listed)
        given = column.levels.value_labels
        labels = {level: text for level in column.every_level if (text := tidy(given.get(label_key(level), "")))}
        lines += keys(labels=labels) if len(set(labels.values())) == len(labels) else []
    return [variable_table(column.name), *lines] if lines else []
