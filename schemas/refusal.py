"""The two ways in which a run stops short, a refusal and a failure, and which part of each may be logged."""

from typing import Self

PROBLEMS_LOGGED = 5
CHARACTERS_LOGGED = 240
UNMARKED = "A problem that may quote data"


class Problem(str):
    """One reason for a refusal: the text `summary + cells`, with the two parts kept apart.

        Problem(f"{file}: has no rows. Export it again.")
        Problem(f"{file}: has no arm ", f"{quote(arm)}. It holds {quote_all(levels)}.")

    Plain text serves as a problem too, but none of it is ever logged. Formatting or joining a `Problem` gives plain
    text, so a slip can withhold too much, and never too little.

    Attributes:
        summary: The opening, which may go to the ledger, Prefect and notifications. It may hold counts, row numbers,
            and the names of files, outcomes and the plan's columns.
        cells: The rest, from the first cell, level, identifier or other text out of a data file. It is only for the
            terminal and the store.
    """

    summary: str
    cells: str

    def __new__(cls, summary: str, cells: str = "") -> Self:
        problem = super().__new__(cls, summary + cells)
        problem.summary, problem.cells = summary, cells
        return problem

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.summary, self.cells


class Refusal(ValueError):
    """A plan or its data cannot be analysed. The command line exits with status 2.

    Its text may quote cells, so it is for the user's terminal alone. Log `summary` instead.

    Args:
        *problems: A message for each problem, which names the cause and the cure.

    Attributes:
        problems: Those messages, as a tuple of strings. `str(refusal)` joins them with blank lines.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(self.problems)

    @property
    def summary(self) -> str:
        """The first few problems in one line that quotes no cell."""
        lines = [_logged(problem) for problem in self.problems[:PROBLEMS_LOGGED]]
        if len(self.problems) > PROBLEMS_LOGGED:
            lines.append(f"and {len(self.problems) - PROBLEMS_LOGGED} more")
        return "; ".join(lines) + "."

    def prefixed(self, opening: str) -> "Refusal":
        """The same problems, each after `opening`, which may be logged: a file's name, say."""
        marked = (problem if isinstance(problem, Problem) else Problem("", problem) for problem in self.problems)
        return Refusal(*(Problem(opening + problem.summary, problem.cells) for problem in marked))


class Failure(RuntimeError):
    """A run could not finish, for a reason other than its plan or data. The command line exits with status 1.

    Its one argument is a message that names the cause and the cure. That holds no patient data, so it may be logged
    and sent anywhere.
    """


def _logged(problem: str) -> str:
    if not isinstance(problem, Problem):
        return UNMARKED
    line = problem.summary.partition("\n")[0]
    if len(line) > CHARACTERS_LOGGED:
        return line[:CHARACTERS_LOGGED].rstrip(" .:") + "…"
    # A summary that ends in a space breaks off within a sentence.
    return f"{line}…" if line.endswith(" ") else line.rstrip(".:")


def stems_from_ctrl_c(error: BaseException | None, *alike: type[BaseException]) -> bool:
    """Some libraries wrap whatever is raised inside them, Ctrl-C too. Numba wraps it several times over."""
    stops: tuple[type[BaseException], ...] = (KeyboardInterrupt, *alike)
    seen = set()
    while error is not None and not isinstance(error, stops) and id(error) not in seen:
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return isinstance(error, stops)
