"""Figures. Each function takes plain values and returns a matplotlib figure; none formats a result."""
