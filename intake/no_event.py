"""Rows in the file of harms that may stand for a patient to whom nothing happened."""

import re

import numpy as np

from ..schemas.plan.tables import OtherThan
from ..schemas.wording import Label, as_tuple, count, fold, is_number, label_key, quote, quote_all, quote_key
from .cells.column import Cells
from .cells.labels import Levels
from .cells.row_numbers import rows_of
from .patients.filters import is_identifier

# Without spaces or punctuation. "No therapeutic response" is an event, so the whole term must match.
_EVENT = (
    r"(any|other|new|further|serious|treatmentemergent|adverse|side|drug)*"
    r"(s?aes?|teaes?|adrs?|(event|effect|reaction|experience|complication|complaint|symptom|harm|problem|issue)s?"
    r"|toxicity|toxicities)"
)
_REPORTED = r"(was|were)?(reported|recorded|observed|noted|occurred|experienced|seen|known|happened|toreport)"
NO_EVENT = re.compile(
    rf"(no|none|nil|nothing|without|zero)({_REPORTED})?({_EVENT})?({_REPORTED})?|{_EVENT}(none|nil|no|free)"
    r"|notapplicable|na|keine?|aucune?|ningun[oa]|nessuno?|nenhum|geen"
)


def means_no_event(term: str) -> bool:
    """A term of nothing but dashes does too."""
    return bool(NO_EVENT.fullmatch(re.sub(r"[\W_]+", "", fold(term))) or re.fullmatch(r"[-–—]+", term))


def warn_of_no_event(cells: Cells, terms: Levels) -> None:
    """Such rows are counted all the same, since only the plan may leave a row out."""
    printed = terms.printed()
    # Among words 0 is none, but among numbers it may be a code like any other.
    only_number_is_zero = [name for name in printed if is_number(name)] == ["0"]
    empty = [at for at, name in enumerate(printed) if means_no_event(name) or (name == "0" and only_number_is_zero)]
    if not empty:
        return
    rows = terms.among(empty)
    cells.warn(
        f"has {quote_all(printed[level] for level in empty)} in {rows_of(cells, rows)}, counted as "
        f"{count(int(rows.sum()), 'event')}. If such a row stands for a patient with no event, "
        + leaving_out(cells, [terms.spellings[level] for level in empty], rows)
    )


def leaving_out(cells: Cells, terms: list[str], rows: np.ndarray) -> str:
    """Advice that ends with the `where` to paste, on a line of its own. `rows` flags the cells that hold the terms."""
    if rows.all():
        return "no event is left to count: remove [harms] until there is one."
    where = dict(cells.request.file.where)
    condition = where.get(cells.name, OtherThan(()))
    if isinstance(condition, OtherThan):
        where[cells.name] = OtherThan((*as_tuple(condition.other_than), *terms))
    else:
        unwanted = set(map(label_key, terms))
        kept: list[Label] = [label for label in as_tuple(condition) if label_key(label) not in unwanted]
        where[cells.name] = tuple(kept)
    if any(is_identifier(cells.request, name) for name in where):
        # The other conditions list patients, whom no warning may name.
        return f"leave it out by adding this to [harms] where:\n  {_as_toml(cells.name, where[cells.name])}"
    conditions = ", ".join(_as_toml(name, each) for name, each in where.items())
    return f"leave it out with this line in [harms]:\n  where = {{ {conditions} }}"


def _as_toml(name: str, condition: Label | tuple[Label, ...] | OtherThan) -> str:
    if isinstance(condition, OtherThan):
        return f"{quote_key(name)} = {condition}"
    value = f"[{quote_all(condition, len(condition))}]" if isinstance(condition, tuple) else quote(condition)
    return f"{quote_key(name)} = {value}"
