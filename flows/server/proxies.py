"""The user's proxy, which is for notifications and for the user's own server. trialflow's server is on loopback."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

LOOPBACK = "127.0.0.1"
# What no_proxy is to be while a notification is sent. It is a variable so that a child process has it too.
_KEPT_EXCEPTIONS = "TRIALFLOW_NO_PROXY"


def switched_off() -> dict[str, str]:
    """Variables to add to the environment. Unless no_proxy is *, httpx sets up every proxy, and fails on a bad one."""
    exceptions = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    return {"no_proxy": "*", _KEPT_EXCEPTIONS: ",".join(filter(None, [exceptions, LOOPBACK]))}


@contextmanager
def switched_on() -> Iterator[None]:
    if _KEPT_EXCEPTIONS not in os.environ:
        yield
        return
    # urllib honours * only when it stands alone.
    exceptions = os.environ[_KEPT_EXCEPTIONS]
    os.environ["no_proxy"] = "*" if "*" in exceptions.split(",") else exceptions
    try:
        yield
    finally:
        os.environ["no_proxy"] = "*"


def advice(error: Exception) -> str:
    """Sentences to add to the message of a request that failed. They quote no value, since that may hold a password."""
    import httpx

    suspects = ["http_proxy", "https_proxy", "all_proxy"]
    if isinstance(error, httpx.InvalidURL):
        suspects.append("no_proxy")
    variables = {name: value for name, value in os.environ.items() if value and name.lower() in suspects}
    if not variables:
        return ""
    sentences = f" The cause may be the proxy settings in {', '.join(sorted(variables))}."
    if any(value.lower().startswith("socks") for value in variables.values()):
        sentences += " A SOCKS proxy needs more packages: pip install socksio python-socks PySocks"
    return sentences
