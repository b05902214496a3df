"""A valid trial and a plan to result tables. No Prefect, no files."""
