"""A file to a table, or to a plan."""
