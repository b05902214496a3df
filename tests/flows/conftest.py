from support.pipeline import prefect_server, study

__all__ = ["prefect_server", "study"]
