"""Prefect tasks, which `pipeline` lists, with their cache and their log lines."""
