import asyncio

import pytest
from starlette.responses import Response

from platoonlab.dashboard.server import OriginGuard


def answer(bound_host, **headers):
    """Straight through ASGI, with no socket."""
    sent = []

    async def send(message):
        sent.append(message)

    raw = [(name.replace("_", "-").encode(), value.encode()) for name, value in headers.items()]
    asyncio.run(OriginGuard(Response(), bound_host)({"type": "http", "headers": raw}, None, send))
    return sent[0]


@pytest.mark.parametrize("bound_host", ["127.0.0.1", "0.0.0.0"])
@pytest.mark.parametrize(
    "host", ["127.0.0.1:8050", "127.0.0.1:49152", "LOCALHOST:9", "localhost", "[::1]:8050"]
)
def test_the_own_page_passes_at_whichever_port_it_is_published(bound_host, host):
    assert answer(bound_host, host=host)["status"] == 200
    assert (
        answer(bound_host, host=host, origin=f"http://{host}", sec_fetch_site="same-origin")["status"] == 200
    )


@pytest.mark.parametrize("bound_host", ["127.0.0.1", "0.0.0.0"])
@pytest.mark.parametrize(
    "host",
    ["rebound.example:8050", "127.0.0.1.example", "localhost.example", "a@127.0.0.1", "127.0.0.1:x", ""],
)
def test_a_name_rebound_to_this_machine_is_refused(bound_host, host):
    assert answer(bound_host, host=host, origin=f"http://{host}")["status"] == 403


def test_an_outside_address_passes_only_where_the_server_listens_beyond_loopback():
    assert answer("127.0.0.1", host="192.0.2.7:8050")["status"] == 403
    assert answer("0.0.0.0", host="192.0.2.7:8050")["status"] == 200


@pytest.mark.parametrize(
    "origin", ["https://other.example", "null", "", "http://127.0.0.1:8051", "https://127.0.0.1:8050"]
)
def test_another_origin_is_refused(origin):
    assert answer("127.0.0.1", host="127.0.0.1:8050", origin=origin)["status"] == 403


@pytest.mark.parametrize(
    ("use", "status"), [("document", 200), ("iframe", 403), ("script", 403), ("empty", 403)]
)
def test_another_page_may_link_to_the_dashboard_and_no_more(use, status):
    headers = {"host": "127.0.0.1:8050", "sec_fetch_site": "cross-site", "sec_fetch_dest": use}
    assert answer("127.0.0.1", **headers)["status"] == status


def test_the_page_may_load_nothing_from_elsewhere_and_may_not_be_framed():
    policy = dict(answer("127.0.0.1", host="localhost")["headers"])[b"content-security-policy"].decode()
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert set(rules.values()) == {"'none'", "'self'"}
