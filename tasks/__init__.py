"""Prefect tasks: one step each, with its cache key and its log line."""
