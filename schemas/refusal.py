"""The one way to say no."""


class Refusal(ValueError):
    """A plan or its data cannot be analysed. Each problem names its cause and its cure.

    A problem may quote cells, so it is for the user's terminal alone: never for a log, the ledger or Prefect.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(self.problems)
