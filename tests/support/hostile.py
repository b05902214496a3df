"""Surroundings that must have no effect on a run with trialflow's own server."""

import os

# Each part means something in a URL, a template or a shell, and the last is not UTF-8.
ODD_NAME = os.fsdecode(b"Which dose? #2 %41 {x} $PREFECT_HOME \xff")


def broken_proxies():
    """httpx cannot even set up a client with any one of them."""
    return {"ALL_PROXY": "socks9://127.0.0.1", "http_proxy": "http://127.0.0.1:port", "NO_PROXY": "::1/128,[::1]"}


def spoil_settings_files(folder):
    (folder / ".env").write_text("SITE=Besançon\n", encoding="windows-1252")
    (folder / "prefect.toml").write_text("api = [")
    (folder / "pyproject.toml").write_text("tool = 3")
