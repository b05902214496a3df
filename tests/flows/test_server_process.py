import shutil
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from support.pipeline import ask
from trialflow.audit.store import Store
from trialflow.flows.server.process import _copy_template
from trialflow.flows.server.session import Server, own_server

AGEING = (
    "UPDATE flow_run SET end_time = :then WHERE name = :name",
    "UPDATE artifact SET created = :then WHERE description = :name",
    """INSERT INTO log (name, level, message, timestamp, flow_run_id)
       SELECT name, 20, '', :then, id FROM flow_run WHERE name = :name""",
    """INSERT INTO events (event, occurred, received, recorded, resource_id, resource, related_resource_ids,
                           related, payload)
       VALUES (:name, :then, :then, :then, '', '{}', '[]', '[]', '{}')""",
)


@pytest.mark.parametrize(("lost", "copied"), [(0, True), (4096, False), (10**6, False)])
def test_only_a_sound_template_becomes_the_database(tmp_path, monkeypatch, lost, copied):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    template, database = tmp_path / "trialflow" / "prefect-3.0.db", tmp_path / "prefect.db"
    template.parent.mkdir()
    with closing(sqlite3.connect(template)) as connection:
        connection.executescript("CREATE TABLE alembic_version AS SELECT 1 version_num; CREATE TABLE flow (name)")
    content = template.read_bytes()
    template.write_bytes(content[: max(0, len(content) - lost)].ljust(len(content), b"\0"))
    assert (_copy_template("3.0", database), database.exists()) == (copied, copied)


@pytest.mark.parametrize(
    ("free", "status", "cause"),
    [
        (10**10, None, ""),
        (4096, 1, " The disk is full, or nearly so. Free some space."),
        (10**10, -signal.SIGKILL, " It was killed. Was the machine short of memory?"),
    ],
)
def test_the_disk_is_blamed_only_when_it_is_full(tmp_path, monkeypatch, free, status, cause):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))
    failure = Server("", tmp_path, SimpleNamespace(poll=lambda: status)).failure("has stopped")
    assert str(failure) == f"trialflow's Prefect server has stopped.{cause} Its log is {tmp_path}/server.log"


@pytest.mark.slow
def test_a_server_for_one_run_deletes_old_runs_with_all_their_rows_but_a_studys_latest_results(study, prefect_server):
    def record_run(name, key):
        flow_run = ask(prefect_server, "/flow_runs/", flow_id=flow["id"], name=name, state={"type": "COMPLETED"})
        ask(prefect_server, "/task_runs/", flow_run_id=flow_run["id"], task_key=name, dynamic_key="0", name=name)
        ask(prefect_server, "/artifacts/", flow_run_id=flow_run["id"], key=key, description=name)

    def names(table, column="name"):
        return {name for (name,) in study.query(f"SELECT {column} FROM {table} WHERE {column} LIKE 'aged %'")}

    flow = ask(prefect_server, "/flows/", name="ageing")
    days_old = {"aged first": 200, "aged last": 91, "aged recent": 6}
    for name, key in zip(days_old, ["ended-study", "ended-study", "live-study"], strict=True):
        record_run(name, key)
    store = Store.create(study.out)
    shutil.copy(prefect_server.home / "migrated-for", store.folder("prefect"))
    with closing(sqlite3.connect(prefect_server.home / "prefect.db")) as shared:
        shared.execute("VACUUM INTO ?", [str(store.folder("prefect") / "prefect.db")])
    with closing(sqlite3.connect(store.folder("prefect") / "prefect.db")) as database, database:
        for name, days in days_old.items():
            row = {"name": name, "then": f"{datetime.now(UTC) - timedelta(days):%Y-%m-%d %H:%M:%S.%f}"}
            for statement in AGEING:
                database.execute(statement, row)

    with own_server(store) as server:
        server.wait_until_ready()
    assert names("flow_run") == names("task_run") == names("log") == names("events", "event") == {"aged recent"}
    assert names("artifact", "description") == {"aged last", "aged recent"}
    assert study.query("SELECT id FROM flow_run_state WHERE flow_run_id NOT IN (SELECT id FROM flow_run)") == []
