"""Prefect flows and deployments: runs, schedules and data drops."""
