"""The service: it waits for the schedule and for drops, and has Prefect run each."""

import os
import re
import secrets
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from filelock import Timeout

from ...audit.attempts import enter_abandoned
from ...audit.ledger import Ledger
from ...audit.records import sha256
from ...audit.store import Store
from ...readers.deliveries import read_logo_bytes
from ...readers.plan_file import parse_plan, read_plan_bytes
from ...rendering.writers.pdf import no_pdf_warning
from ...schemas.modes import REHEARSAL, Mode, mode_of
from ...schemas.plan.tables import Plan
from ...schemas.refusal import Failure, Refusal
from ...tasks.executors import refuse_missing_dask
from ..run.admission import check_report
from ..run.index import write_index
from ..server.session import prefect_session, shown_address, users_server
from .drops import Watcher
from .study import Expectation


@dataclass(frozen=True)
class Service:
    """The arguments of `trialflow serve`, under the names of its flags. The paths are absolute."""

    plan: Path
    data: Path | None
    out: Path
    cron: str | None
    timezone: str
    watch: Path | None
    settle: float
    port: int
    dask: str | None
    notify: tuple[str, ...]
    latest_drop: bool = False
    expect_every: float | None = None
    blind: bool = False
    rehearsal: bool = False
    unblind: bool = False

    @property
    def mode(self) -> Mode:
        return mode_of(self.blind, self.rehearsal)


def serve(service: Service, say: Callable[[str], None]) -> None:
    """Returns only by an interruption or a failure. `say` gets a line for each thing that happens."""
    plan = _checked_plan(service, say)
    store = Store.create(service.out)
    identity = sha256(os.fsencode(f"{service.plan} {store.out}"))[:6]
    ledger = Ledger(store.out / plan.study.id)
    with ExitStack() as stack:
        try:
            stack.enter_context(store.lock(f"service-{identity}").acquire(blocking=False))
        except Timeout:
            raise Failure(
                f"Another trialflow serve is running {service.plan} into {store.out}. Stop it first."
            ) from None
        _guard_the_blind(service, plan, store)
        password, password_place = (None, "") if users_server() else _password(store)
        preload = [f"{__package__}.dispatcher"]
        server = stack.enter_context(prefect_session(store, preload, service.port, password, full=True))
        from prefect import get_client

        from ..run.notices import unusable_blocks
        from .deployments import Deployments, cron_schedule, next_times
        from .dispatcher import Dispatcher, Messenger

        schedule = cron_schedule(service.cron, service.timezone) if service.cron is not None else None
        times = next_times(schedule) if schedule else []
        messenger = Messenger(plan.study.id, service.notify, say)
        watcher = None
        if service.watch:
            held = partial(messenger.alert, "has drops that are held")
            watcher = Watcher(service.watch, service.plan, store, service.settle, say, alert=held, mode=service.mode)
        expectation = Expectation(ledger, service.expect_every) if service.expect_every else None
        client = stack.enter_context(get_client(sync_client=True))
        name = re.sub(r"[/%&><]", "-", f"{plan.study.id} {identity}")
        deployments = Deployments(client, plan.study.id, name, _parameters(service, store), schedule)
        deployments.close_leftovers()
        enter_abandoned(store)
        write_index(ledger)
        say(f"Prefect's UI: {server.address}, with the password in {password_place}" if server else _users_ui())
        for problem in unusable_blocks(service.notify):
            say(problem)
        say("\n".join([_purpose(service, plan), *_schedule(service, plan, times)]))
        Dispatcher(ledger, deployments, watcher, expectation, server, messenger).run()


def _checked_plan(service: Service, say: Callable[[str], None]) -> Plan:
    """Refuse now what would otherwise fail at the first run, when nobody is looking."""
    problems = []
    try:
        ZoneInfo(service.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        problems.append(f'--timezone "{service.timezone}" is not known. Give a name like Europe/London or UTC.')
    if service.watch and not service.watch.is_dir():
        problems.append(f"--watch {service.watch} is not a folder. Make it first.")
    elif service.watch and service.watch.resolve().is_relative_to(service.out.resolve()):
        problems.append(f"--watch {service.watch} is within --out, which is trialflow's alone. Choose another folder.")
    if not all(re.fullmatch(r"[a-z0-9-]+/[a-z0-9-]+", name) for name in service.notify):
        problems.append("--notify takes a block that is saved in Prefect, as TYPE/NAME: slack-webhook/statistics, say.")
    if service.unblind and service.mode:
        problems.append(f"--unblind reads the true arms, and --{service.mode} does not. Give one of the two.")
    if problems:
        raise Refusal(*problems)
    refuse_missing_dask(service.dask)
    plan = parse_plan(read_plan_bytes(service.plan), service.plan.name, service.mode)
    if check_report(plan, read_logo_bytes(plan, service.plan.parent)):
        say("Warning: " + no_pdf_warning("report.pdf in this service's runs"))
    return plan


def _guard_the_blind(service: Service, plan: Plan, store: Store) -> None:
    """A service runs with nobody asking, so a flag that is forgotten at a restart must not unblind the study."""
    mark = store.root / "watch" / f"blind-{sha256(plan.study.id.encode())[:16]}"
    if service.mode:
        store.write(mark, service.mode.encode())
    elif service.unblind:
        mark.unlink(missing_ok=True)
    elif mark.exists() and not plan.report.blind:
        flag = f"--{mark.read_bytes().decode()}"
        raise Refusal(
            f"Study {plan.study.id} was last served with {flag}. Without it, the service would analyse the true arms, "
            f"which cannot be undone. Give {flag} again or, to unblind on purpose, give --unblind once."
        )


def _password(store: Store) -> tuple[str, str]:
    """It lasts across restarts, and is never printed: a service's output is a log."""
    if chosen := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        return chosen, "PREFECT_SERVER_API_AUTH_STRING"
    path = store.root / "prefect" / "password"
    with store.lock("password"):
        if not path.exists() or not path.read_bytes().strip():
            store.write(path, f"trialflow:{secrets.token_urlsafe(18)}\n".encode())
    return path.read_text(encoding="utf-8").strip(), str(path)


def _parameters(service: Service, store: Store) -> dict[str, Any]:
    from ..deployed import as_parameter

    return {
        "plan": as_parameter(service.plan),
        "data": service.data and as_parameter(service.data),
        "out": as_parameter(store.out),
        "latest_drop": service.latest_drop,
        "blind": service.blind,
        "rehearsal": service.rehearsal,
        "dask": service.dask,
        "notify": list(service.notify),
    }


def _users_ui() -> str:
    from prefect.settings import get_current_settings

    return f"Prefect's UI: {shown_address(str(get_current_settings().ui_url))}"


def _purpose(service: Service, plan: Plan) -> str:
    causes = [
        *([f'at "{service.cron}" ({service.timezone})'] if service.cron else []),
        *([f"on each drop in {service.watch}"] if service.watch else []),
        "when asked in the UI",
    ]
    manner = {"": "", "blind": " Its reports are blind.", "rehearsal": f" {REHEARSAL}."}[service.mode]
    return f"Serving {plan.study.id}: it runs {', and '.join(causes)}.{manner}"


def _schedule(service: Service, plan: Plan, times: list[datetime]) -> list[str]:
    if not times:
        return []
    named = service.data or service.plan.parent / plan.data.path
    if service.latest_drop:
        reads = f"The schedule reads the study's latest cut or, while there is none, {named}."
    else:
        reads = f"The schedule reads {named}."
        reads += " It does not read the drops: add --latest-drop for that." if service.watch else ""
    return [reads, f"Its next times: {', '.join(f'{time:%a %Y-%m-%d %H:%M}' for time in times)} ({service.timezone})."]
