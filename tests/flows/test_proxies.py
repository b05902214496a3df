"""Notifications and the user's own server go through the proxy, which here is a listener on loopback."""

import os
import socket

import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock, MattermostWebhook

from support.hostile import broken_proxies, spoil_settings_files
from support.pipeline import listener
from trialflow.audit.store import Store
from trialflow.flows.run import notices
from trialflow.flows.server import proxies
from trialflow.flows.server.session import prefect_session, users_server
from trialflow.schemas.refusal import Failure


@pytest.fixture
def set_proxies(monkeypatch):
    """Sets these variables in place of the machine's own."""

    def replace(**variables):
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return replace


@pytest.fixture
def notify_beside_own_server(monkeypatch):
    def notify(block):
        for name, value in proxies.switched_off().items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(notices, "_load", lambda _: block)
        problems = notices.notify(["some/block"], "subject", "a stray byte: \udcff")
        assert os.environ["no_proxy"] == "*"
        return problems

    return notify


def webhook(address):
    """By the name localhost, since 127.0.0.1 is never proxied."""
    url = address.replace("127.0.0.1", "localhost") + "/hook"
    return CustomWebhookNotificationBlock(name="team", url=url, json_data={"body": "{{body}}"})


@pytest.mark.slow
@pytest.mark.parametrize("exceptions", ["", "localhost", "*"])
def test_a_notification_goes_through_the_proxy_unless_the_user_excepts_it(
    set_proxies, notify_beside_own_server, exceptions
):
    with listener() as (address, received):
        set_proxies(HTTP_PROXY=address, NO_PROXY=exceptions)
        block = webhook(address)
        problems = notify_beside_own_server(block)
    # A proxy is given the whole address, and this one answers 502.
    assert [line.split()[1] for line, _ in received] == ["/hook" if exceptions else block.url]
    assert ["HTTP_PROXY" in problem for problem in problems] == ([] if exceptions else [True])


@pytest.mark.slow
def test_a_chat_message_that_the_proxy_turns_away_is_reported(set_proxies, notify_beside_own_server):
    with listener() as (address, received):
        set_proxies(http_proxy=address)
        port = int(address.rpartition(":")[2])
        [problem] = notify_beside_own_server(MattermostWebhook(hostname="localhost", port=port, token="secret"))
    assert received[0][0].startswith("POST http://localhost")
    assert "http_proxy" in problem
    assert "secret" not in problem


@pytest.mark.parametrize(("name", "value"), broken_proxies().items())
def test_a_broken_proxy_variable_is_named_to_a_notification(set_proxies, notify_beside_own_server, name, value):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        set_proxies(**{name: value})
        [problem] = notify_beside_own_server(webhook(f"http://127.0.0.1:{unused.getsockname()[1]}"))
    assert name in problem


def failure_of_a_session(folder):
    with pytest.raises(Failure) as raised, prefect_session(Store.create(folder)):
        pass
    return str(raised.value)


@pytest.mark.parametrize(("name", "value"), [*broken_proxies().items(), ("all_proxy", "socks9://me:hunter2@127.0.0.1")])
def test_a_broken_proxy_variable_is_named_to_the_users_server(prefect_server, set_proxies, tmp_path, name, value):
    set_proxies(**{name: value})
    message = failure_of_a_session(tmp_path)
    assert f"the proxy settings in {name}." in message
    assert "hunter2" not in message


def test_the_users_server_is_reached_through_the_proxy(prefect_server, set_proxies, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_CLIENT_MAX_RETRIES", "0")
    with listener() as (address, received):
        set_proxies(HTTP_PROXY=address)
        assert "HTTP_PROXY" in failure_of_a_session(tmp_path)
    assert f" {prefect_server.address}/api/" in received[0][0]


@pytest.mark.parametrize("name", [".env", "prefect.toml", "pyproject.toml"])
def test_a_settings_file_that_keeps_prefect_from_the_users_server_is_named(prefect_server, tmp_path, monkeypatch, name):
    spoil_settings_files(tmp_path)
    (tmp_path / "work").mkdir()
    (tmp_path / name).rename(tmp_path / "work" / name)
    monkeypatch.chdir(tmp_path / "work")
    assert f"settings from {name} in the working folder" in failure_of_a_session(tmp_path)


def test_a_child_of_the_service_knows_the_server_for_trialflows_own(prefect_server, set_proxies, tmp_path, monkeypatch):
    from prefect import get_client

    spoil_settings_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    set_proxies(**broken_proxies())
    for name, value in prefect_server.client_environment().items():
        monkeypatch.setenv(name, value)
    with prefect_session(Store.create(tmp_path)) as started:
        assert (started, users_server()) == (None, None)
        assert get_client(sync_client=True).hello().status_code == 200
