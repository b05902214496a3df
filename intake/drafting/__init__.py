"""A commented plan, drafted from a trial's files. It quotes levels, but no patient."""

from collections.abc import Sequence

from . import adam, plain, redcap
from .draft import written
from .guesses import DataFile


def draft_plan(main: DataFile, beside: Sequence[DataFile] = (), parameters: Sequence[str] = ()) -> str:
    """The text of a plan.

    Args:
        main: The file of the patients, with all its columns.
        beside: The ADaM files that go with it, with the columns in `adam.COLUMNS`.
        parameters: The ADaM parameters to draft as outcomes. By default, one of each file.
    """
    if parameters or adam.claims(main):
        return written(adam.make_draft(main, beside, parameters))
    return written(redcap.make_draft(main) if redcap.claims(main) else plain.make_draft(main))
