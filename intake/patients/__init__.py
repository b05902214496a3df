"""Which rows of which files belong to which patient, and which patients are in the trial."""
