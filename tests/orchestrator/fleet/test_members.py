"""Who is blamed for a late tick, with nodes whose every word is scripted."""

import contextlib
import threading

import msgpack
import pytest
import zmq

from netem.process import Transmitted
from orchestrator.fleet.members import Admission, Members
from orchestrator.node_names import node_names, split_name
from platoonbase.errors import RunError
from platoonbase.transport.messages import PROTOCOL, Hello, Ready, Waiting, pack
from platoonbase.transport.sockets import LOOPBACK, Address
from platoonbase.version import exact_version

NAMES = node_names(vehicles=2, roadside_units=0)
KINDS = {"netem": Transmitted}
SENT = pack(Transmitted([], [], None, []))


def blame(answers, netem_misses=()):
    """Each node sends its answer, if it has one, and then replies to every probe."""
    over = threading.Event()
    with contextlib.closing(Admission(Address(LOOPBACK, 0))) as admission, zmq.Context() as context:
        dealers = {name: context.socket(zmq.DEALER) for name in NAMES}
        admission.wanted = NAMES
        for name, dealer in dealers.items():
            dealer.connect(admission.hub.address.endpoint)
            dealer.send(pack(Hello(PROTOCOL, exact_version(), *split_name(name))))
        while admission.missing():
            admission.attend()

        def play():
            for name, answer in answers.items():
                dealers[name].send(answer)
            while not over.is_set():
                for dealer in zmq.select(list(dealers.values()), [], [], 0.05)[0]:
                    dealer.recv()
                    dealer.send(pack(Waiting(list(netem_misses))))
            for dealer in dealers.values():
                dealer.close(0)

        def end_the_run(name, fate):
            raise RunError(f"{name} {fate}")

        (player := threading.Thread(target=play)).start()
        try:
            with pytest.raises(RunError) as failure:
                Members(admission, NAMES).gather(KINDS, 3, end_the_run)
        finally:
            over.set()
            player.join()
    return str(failure.value)


def test_a_station_that_answers_but_is_cut_off_from_netem_is_blamed_and_not_netem():
    assert blame({}, netem_misses=[1, 99]) == "vehicle-1 cannot reach netem"


@pytest.mark.parametrize(
    "nonsense",
    [{"netem": msgpack.packb(["Transmitted", ["all", 0]])}, {"netem": pack(Ready())}, {"vehicle-1": SENT}],
    ids=["wrong type", "out of turn", "posing as netem"],
)
def test_nonsense_from_a_member_is_logged_and_is_no_answer(caplog, nonsense):
    assert blame(nonsense).startswith("netem gave no valid")
    assert "malformed" in caplog.text
