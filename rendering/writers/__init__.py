"""A document to the bytes of one file format. No writer knows of trials, and none formats a number."""
