"""The warning that text was taken for Windows-1252. It shows a value, so that the user can tell if that was right."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from ..schemas.plan.columns import ARM, CATEGORICAL, CLUSTER, IDENTIFIER, STRATUM, FileRequest, lineage, roles
from ..schemas.plan.formats import PARQUET, format_by_name
from ..schemas.plan.tables import Plan
from ..schemas.wording import fold, quote
from .table import TEXT, RawColumn, RawTable

LONGEST_SHOWN = 60


def identifying_columns(plan: Plan) -> list[str]:
    """Those whose values the report never prints."""
    return lineage(plan, (name for name, role in roles(plan) if role in (IDENTIFIER, CLUSTER)))


def guess_warning(text: str, is_private: bool) -> str:
    """Follows the name of what holds `text`. Of text that may say who a patient is, it shows only one character."""
    if is_private:
        example = f"the character {quote(next(char for char in text if not char.isascii()))}"
    else:
        example = quote(text if len(text) <= LONGEST_SHOWN else text[: LONGEST_SHOWN - 1] + "…")
    return f"has text that is not UTF-8 and was taken for Windows-1252, such as {example}."


def warn_of_guess(plan: Plan, request: FileRequest, table: RawTable, columns: dict[str, RawColumn]) -> tuple[str, ...]:
    """One warning for a file, if any of the `columns` that the plan uses has such text."""
    if not table.guessed:
        return ()

    def in_file(names: list[str]) -> set[str]:
        return {fold(request.columns.get(name, name)) for name in names}

    identifying = in_file(identifying_columns(plan))
    printed = in_file([name for name, role in roles(plan) if role in (ARM, STRATUM, CATEGORICAL)])
    examples = [
        (fold(name) in identifying or (is_unique and fold(name) not in printed), column.name, text)
        for name, column in columns.items()
        for text, is_unique in _guessed_texts(column, table.guessed)
    ]
    if not examples:
        return ()
    is_private, name, text = min(examples, key=lambda example: example[0])
    if format_by_name(request.file.path) is PARQUET:
        advice = "Save it as UTF-8, the only encoding that Parquet allows."
    elif table.mixes_encodings:
        advice = f"Save it as UTF-8 or, if all of it is in one other code page, set encoding in {request.table}."
    else:
        advice = f'If that is right, set encoding = "windows-1252" in {request.table}, and otherwise the true one.'
    return (f"column {quote(name)} {guess_warning(text, is_private)} {advice}",)


def _guessed_texts(column: RawColumn, guessed: frozenset[str]) -> Iterator[tuple[str, bool]]:
    """Its commonest such cell, and its name and labels. With each, whether it is one row's alone, as free text is."""
    if column.text is not None:
        counts = column.text.filter(pc.is_in(column.text, pa.array(list(guessed), TEXT))).value_counts()
        if len(counts):
            commonest = counts[int(counts.field("counts").to_numpy().argmax())].as_py()
            yield commonest["values"], commonest["counts"] == 1
    for text in (*column.value_labels.values(), column.label, column.name):
        if text in guessed:
            yield text, False
