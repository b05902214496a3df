"""Simulated trials, and summaries of how the estimators behave in them."""
