"""`trialflow init`: draft a plan from a data file's columns."""

import argparse
import io
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..intake.drafting import adam, draft_plan
from ..intake.drafting.guesses import DataFile
from ..readers.deliveries import read_file
from ..readers.formats import read_table
from ..readers.sources import select_columns
from ..readers.table import Wanted
from ..schemas.plan.checks import build_file
from ..schemas.plan.formats import READING_KEYS, format_by_name
from ..schemas.refusal import Refusal
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="the trial's main data file, or a folder of ADaM files")
    parser.add_argument(
        "--out", default="plan.toml", metavar="PLAN", help="the file to create, or - to print (default: plan.toml)"
    )
    parser.add_argument(
        "--parameter",
        action="append",
        default=[],
        metavar="PARAMCD",
        help="an ADaM parameter to draft as an outcome; repeat it for more",
    )
    reading = parser.add_argument_group("to overrule detection, as the plan's keys of the same names do")
    reading.add_argument("--encoding", metavar="NAME")
    reading.add_argument("--separator", metavar="CHARACTER")
    reading.add_argument("--decimal", metavar="MARK")
    reading.add_argument("--header-row", type=int, metavar="ROW")
    reading.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, or an R file's data frame")


def execute(arguments: argparse.Namespace) -> int:
    out = Path(arguments.out)
    keys = {key: getattr(arguments, key) for key in READING_KEYS}
    text = draft_plan(*_files(arguments.data, out.parent, keys), arguments.parameter)
    if arguments.out == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            # It is to be saved as a plan.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
        print(text, end="")
        return 0
    try:
        with out.open("x", encoding="utf-8", newline="\n") as plan:
            plan.write(text)
    except FileExistsError:
        raise Refusal(f"{out} exists already, and was left as it is. Name another file with --out.") from None
    except OSError as error:
        raise Refusal(f"{out}: cannot be written: {error.strerror}. Name another file with --out.") from None
    print(f"Drafted a plan. Settle each line marked DECIDE, then try it with `trialflow check`.\n{out}")
    return 0


def _files(path: Path, folder: Path, keys: dict[str, Any]) -> tuple[DataFile, list[DataFile]]:
    """The main file, and the ADaM files that go with it. `folder` is the plan's."""
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises for a name that is too long)
        if (subjects := _adam_files(path).get("adsl")) is None:
            raise Refusal(f"{path} is a folder with no ADSL file. Name the trial's main data file.")
        path = subjects
    given = _read(path, folder, keys)
    if not adam.claims(given) and not (given.find("usubjid") and given.find("aedecod")):
        return given, []
    others = _adam_files(path.parent, path.suffix)
    others.pop(_stem(path), None)

    def read(paths: Sequence[Path | None], columns: Sequence[str]) -> Iterator[DataFile]:
        for other in filter(None, paths):
            try:
                # The reading keys that were given suit only files of the same format.
                yield _read(other, folder, keys if other.suffix == path.suffix else {}, columns)
            except Refusal as refusal:
                print(printable(f"Left out of the draft: {refusal}"), file=sys.stderr)

    if adam.is_subject_level(given):
        return given, list(read(list(others.values()), adam.COLUMNS))
    # ADSL has the patients who never came back, so it makes the better main file.
    main = next(filter(adam.is_subject_level, read([others.get("adsl")], ())), None)
    return (main, [given, *read([others.get("adae")], adam.COLUMNS)]) if main else (given, [])


def _stem(path: Path) -> str:
    return path.name.lower().split(".")[0]


def _adam_files(folder: Path, suffix: str = ".xpt") -> dict[str, Path]:
    """By the name of the data set. Of one that is there in several formats, that with the suffix is preferred."""
    paths = sorted(folder.glob("[aA][dD]*"), key=lambda path: (path.suffix == suffix, path.name))
    return dict(sorted({_stem(path): path for path in paths if format_by_name(path.name)}.items()))


def _read(path: Path, folder: Path, keys: dict[str, Any], columns: Sequence[str] = ()) -> DataFile:
    file, content = read_file(path)
    options = build_file({"path": _as_seen_from(folder, path), **keys})
    table = read_table(content, file.name, options, Wanted(columns))
    return DataFile(select_columns(file, table, [column.name.strip() for column in table.columns.values()]), options)


def _as_seen_from(folder: Path, data: Path) -> str:
    place = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # on another of Windows' drives
        return place.as_posix()
