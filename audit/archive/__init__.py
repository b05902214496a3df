"""A study in one zip, with the software that made it."""
