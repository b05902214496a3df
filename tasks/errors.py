"""Turning any error into words that may be logged: a library's message can quote the values that it choked on."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..analysis.errors import Disagreement
from ..audit.software import FOLDERS, PACKAGE
from ..schemas.refusal import Failure, Refusal, stems_from_ctrl_c
from ..schemas.wording import valid_text
from .prefect_internals import raised_on_sigterm


class Unexpected(Failure):
    """A fault in trialflow or a library. `details` is the traceback, which is for the store alone."""

    details = ""


class Withheld(Failure):
    """A refusal on its way out through Prefect, which would store its text."""

    problems: tuple[str, ...] = ()


@contextmanager
def loggable_errors() -> Iterator[None]:
    """Around the body of a flow: Prefect keeps the text of whatever leaves it."""
    try:
        yield
    except Exception as error:
        raise as_failure(error) from None


def as_failure(error: Exception, doing: str = "The run") -> Failure:
    if isinstance(error, Failure):
        return error
    if stems_from_ctrl_c(error, *raised_on_sigterm()):
        raise KeyboardInterrupt from None
    if isinstance(error, Refusal):
        withheld = Withheld("The plan or its data was refused.")
        withheld.problems = error.problems
        return withheld
    if isinstance(error, Disagreement):
        loggable = without_levels(str(error))
        return Failure(loggable) if loggable == str(error) else _with_traceback(loggable, error)
    if isinstance(error, MemoryError):
        return Failure(f"{doing} ran out of memory. Use fewer threads (TRIALFLOW_THREADS) or a larger machine.")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return Failure("The disk is full. Free some space and run again: OUT/.store/cache may be deleted at any time.")
    if isinstance(error, OSError) and error.errno:
        file = f" ({valid_text(str(error.filename))})" if error.filename else ""
        return Failure(f"{doing} failed: {error.strerror}{file}.")
    return _with_traceback(f"{doing} met an unexpected {type(error).__name__}{_where(error)}.", error)


def without_levels(text: str) -> str:
    """Text that names an analysis, up to any subgroup's level. That is a cell, and always follows an equals sign."""
    before, equals, _ = text.partition("=")
    return f"{before}=…" if equals else text


def _with_traceback(message: str, error: Exception) -> Unexpected:
    failure = Unexpected(message)
    failure.details = "".join(traceback.format_exception(error))
    return failure


def _where(error: Exception) -> str:
    """The last line of trialflow's own that the error passed. A checkout also holds tests, and libraries in .venv."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename).resolve()
        if path.is_file() and (path.parent == PACKAGE or any(path.is_relative_to(PACKAGE / name) for name in FOLDERS)):
            return f" in {path.relative_to(PACKAGE).as_posix()}, line {frame.lineno}"
    return ""
