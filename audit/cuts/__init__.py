"""A study as a sequence of cuts: which is the latest, which are void, and what each has lost."""
