"""Prefect's own client and its retries, on a clock that only its waits move."""

from types import SimpleNamespace

import httpx
import pytest
from prefect import get_client
from prefect.client import base
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_CSRF_SUPPORT_ENABLED, temporary_settings

from trialflow.audit.store import Store
from trialflow.flows.server import session
from trialflow.flows.server.session import prefect_session
from trialflow.schemas.refusal import Failure
from trialflow.tasks import prefect_internals


@pytest.fixture
def server(monkeypatch):
    server = SimpleNamespace(now=100.0, answers=[])

    def sleep(seconds):
        server.now += seconds

    def answer(request):
        reply = server.answers.pop(0) if server.answers else httpx.Response(200)
        if isinstance(reply, Exception):
            raise reply
        return reply

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: server.now)
    monkeypatch.setattr(base, "time", clock)
    monkeypatch.setattr(prefect_internals, "time", clock)
    with base.PrefectHttpxSyncClient(transport=httpx.MockTransport(answer)) as client:
        prefect_internals.CircuitBreaker().guard(client)
        server.ask = lambda: client.get("http://127.0.0.1/api/health").status_code
        server.ask()
        yield server


@pytest.mark.parametrize("silence", [httpx.ConnectError("refused"), httpx.Response(503, text="No upstream")])
def test_a_lost_server_costs_seconds_for_all_requests_together_and_is_tried_again_later(server, silence):
    server.answers = [silence] * 100
    for _ in range(5):
        with pytest.raises(httpx.HTTPError):
            server.ask()
    assert server.now - 100 < 10
    server.answers, server.now = [], server.now + 10
    assert server.ask() == 200


def test_a_dropped_connection_is_retried(server):
    server.answers = [httpx.ReadError("reset")]
    assert server.ask() == 200


def test_a_busy_server_is_waited_for(server):
    server.answers = [httpx.Response(503, json={}), httpx.Response(429)] * 2
    assert server.ask() == 200


def test_a_proxy_that_says_when_to_come_back_is_waited_for(server):
    server.answers = [httpx.Response(503, text="Slow down", headers={"Retry-After": "10"})] * 3
    assert server.ask() == 200


@pytest.mark.parametrize("status", [429, 503])
def test_the_first_request_of_a_session_is_retried_and_a_server_that_stays_busy_is_called_so(
    server, monkeypatch, status
):
    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lambda *_: server.answers.pop(0))
    settings = {PREFECT_API_URL: "http://127.0.0.1/api", PREFECT_CLIENT_CSRF_SUPPORT_ENABLED: False}
    with temporary_settings(settings):
        server.answers = [*[httpx.Response(status, json={})] * 3, httpx.Response(200, json=[])]
        session._check_users_server()
        assert server.answers == []
        server.answers = [httpx.Response(status, json={})] * 100
        with pytest.raises(Failure, match=f"stayed busy or unavailable .status {status}"):
            session._check_users_server()


def test_every_client_of_a_session_is_the_guarded_one(tmp_path, prefect_server):
    with prefect_session(Store.create(tmp_path)):
        assert get_client(sync_client=True)._client.timeout.read == prefect_internals.TIMEOUT_SECONDS
