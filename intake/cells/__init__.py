"""The cells of one column, to numbers, labels or dates."""
