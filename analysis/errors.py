"""What an analysis can raise or warn of, besides a refusal."""


class Disagreement(RuntimeError):
    """The independent check found another answer, so no result is given. The message holds no patient data."""


class AnalysisWarning(UserWarning):
    """Something that should change how a result is read."""
