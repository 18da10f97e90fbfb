import socket

import pytest

from platoonbase.errors import InputError
from platoonlab.dashboard import discovery
from platoonlab.dashboard.server import serve_live
from tests.platoonlab.dashboard.served import ask, ring_plan


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        yield holder.getsockname()[1]


def test_a_run_whose_default_port_is_taken_prints_another(taken_port, monkeypatch, capsys):
    monkeypatch.setattr(discovery, "DEFAULT_PORT", taken_port)
    with serve_live(ring_plan()) as live:
        assert capsys.readouterr().out == f"Dashboard: {live.url}\n"
        assert not live.url.endswith(f":{taken_port}")
        assert b"<title>platoonlab</title>" in ask(live.url, "/").content


def test_the_address_printed_is_the_published_one(capsys):
    with serve_live(ring_plan(), port=0, published_port=9123):
        assert capsys.readouterr().out == "Dashboard: http://127.0.0.1:9123\n"


def test_a_chosen_port_that_is_taken_is_bad_input(taken_port):
    with (
        pytest.raises(InputError, match=f"Port {taken_port} is taken"),
        serve_live(ring_plan(), port=taken_port),
    ):
        pass


def test_a_speed_of_zero_is_bad_input():
    with pytest.raises(InputError, match="speed"), serve_live(ring_plan(), port=0, speed=0):
        pass


def test_the_one_live_run_is_found_and_two_are_both_named():
    with discovery.announced("http://127.0.0.1:1"):
        assert discovery.find_dashboard() == "http://127.0.0.1:1"
        with (
            discovery.announced("http://127.0.0.1:2"),
            pytest.raises(InputError, match=r":1, .*:2\. .*--url"),
        ):
            discovery.find_dashboard()
    assert discovery.find_dashboard() == "http://127.0.0.1:8050"


def test_with_no_live_run_the_port_given_to_compose_is_taken(monkeypatch):
    monkeypatch.setenv("PLATOONLAB_PORT", "8051")
    assert discovery.find_dashboard() == "http://127.0.0.1:8051"


def test_a_killed_run_is_not_found_and_its_entry_is_removed(runtime_folder):
    with discovery.announced("http://127.0.0.1:1"):
        [entry] = runtime_folder.rglob("*.url")
    entry.write_text("http://127.0.0.1:1\n")
    assert discovery.live_runs() == []
    assert not entry.exists()


def test_a_folder_that_others_can_write_to_is_not_believed(runtime_folder):
    with discovery.announced("http://127.0.0.1:1"):
        next(runtime_folder.iterdir()).chmod(0o777)
        assert discovery.live_runs() == []


def test_a_run_with_nowhere_to_announce_itself_still_serves(runtime_folder):
    runtime_folder.rmdir()
    with serve_live(ring_plan(), port=0) as live:
        assert ask(live.url, "/api/state").status == 200
