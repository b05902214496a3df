"""Which rows of which files belong to which patient, which patients are in the trial, and their variables."""
