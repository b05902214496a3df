"""A run that could not finish, for a reason other than its plan or data."""


class Failure(RuntimeError):
    """Its message names the cause and the cure, and holds no patient data: it may be logged and sent anywhere."""
