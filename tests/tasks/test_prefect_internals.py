"""What happens when a release of Prefect changes a part that it does not document."""

import re
import sys
from pathlib import Path
from uuid import uuid4

import pytest

import trialflow
from trialflow.schemas.refusal import Failure
from trialflow.tasks import prefect_internals

UNDOCUMENTED = (
    "prefect.events.worker",
    "prefect.logging.handlers",
    "prefect.server",
    "prefect.flow_engine",
    "prefect.main",
    "prefect_dask.client",
)


@pytest.fixture
def changed_prefect(monkeypatch):
    for module in (
        *UNDOCUMENTED,
        "prefect.server.api.server",
        "prefect.context",
        "prefect.events.clients",
        "prefect.states",
    ):
        monkeypatch.setitem(sys.modules, module, None)


@pytest.mark.filterwarnings("error")
def test_a_session_goes_on_without_what_only_makes_it_tidier(changed_prefect):
    prefect_internals.send_events_to("http://127.0.0.1/api")
    prefect_internals.start_log_sender()
    with prefect_internals.guarded_client() as client:
        prefect_internals.finish_sending()
    assert client is None
    assert prefect_internals.states_of([str(uuid4())]) == []


def test_a_server_that_cannot_be_made_names_the_release_to_install(changed_prefect):
    constraints = (Path(trialflow.__file__).parent / "constraints.txt").read_text()
    (tested,) = re.findall(r"(?m)^prefect==\S+", constraints)
    with pytest.raises(Failure, match=f"cannot work with Prefect .* pip install {tested}$"):
        prefect_internals.server_app(ephemeral=True)


def test_no_other_module_imports_them():
    root = Path(trialflow.__file__).parent
    sources = [path for folder in ("flows", "tasks", "cli") for path in (root / folder).rglob("*.py")]
    imports = re.compile(f"(from|import) ({'|'.join(UNDOCUMENTED)})")
    users = {path.name for path in sources if imports.search(path.read_text())}
    assert users == {"prefect_internals.py"}
