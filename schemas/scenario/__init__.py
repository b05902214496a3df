"""A simulation scenario: its tables, the rules between their keys, and its results."""
