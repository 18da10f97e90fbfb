"""The record of frames and beliefs, against netem's own counts, the cars' inboxes and trajectories.csv."""

import re
import shutil
from collections import Counter, defaultdict

import numpy as np
import pytest

import platoonlab
from agents.vehicle import Vehicle
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import read_run
from tests.conftest import CHECKOUT
from tests.runs import open_ring, read_rows, run_ring
from v2x.codec import Codec, FrameError

SMALL = {
    "fleet.size": 3,
    "fleet.start_speed_kmh": 40,
    "max_time_s": 5,
    "signals": [{"at_m": 150}, {"at_m": 420}],
}
ROUGH = {"loss": 0.2, "burst": 3, "duplicate": 0.2, "corrupt": 0.2, "reorder": 0.1, "latency_ms": 150}
FAULTS = [
    {"at_s": 0.5, "for_s": 0.5, "loss": 1, "sender": 0, "messages": ["PCM"]},
    {"at_s": 1, "for_s": 0.5, "dead": [1]},
    {"at_s": 1.5, "for_s": 0.5, "jam": {"at_m": 0, "radius_m": 100}},
    {"at_s": 2, "for_s": 0.5, "range_m": 1},
    {"at_s": 2.5, "for_s": 0.5, "corrupt": 1},
    {"at_s": 3, "for_s": 0.5, "latency_ms": 1500, "jitter_ms": 0},
    {"at_s": 3.5, "for_s": 0.5, "duplicate": 1},
    {"at_s": 4.5, "latency_ms": 9000},
]
MODEL = """
import platoonlab
class Tunnel(platoonlab.ChannelModel):
    def fates(self, links):
        fates = [True, platoonlab.Fate(False, "tunnel"), platoonlab.Fate(False, "delivered")]
        return [link.random.choice(fates) for link in links]
"""


def recorded(folder, overrides):
    run_ring(SMALL | overrides, folder)
    return platoonlab.load_run(folder)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("faulty"), {"faults": FAULTS})


@pytest.mark.parametrize(
    "overrides",
    [
        {"channel": ROUGH, "faults": FAULTS},
        {"channel": ROUGH | {"latency_ms": 2600}, "roadside.relay": True, "fleet.humans": [1]},
        {"channel": {"model": "custom", "range_m": 100}, "step_s": 0.05, "max_time_s": 2},
    ],
    ids=["faults", "a relay and a human", "a user's model"],
)
def test_the_records_counts_equal_netems(tmp_path, overrides):
    (tmp_path / "model.py").write_text(MODEL)
    run = recorded(tmp_path / "run", overrides | {"channel.custom.file": tmp_path / "model.py"})
    channel, counts, marks = run.summary["channel"], defaultdict(Counter), Counter()
    for receiver in (0, 1, 2, "rsu-0", "rsu-1"):
        frames = run.frames(receiver)
        marks.update(duplicated=frames["duplicate"].sum(), corrupted=frames["corrupted"].sum())
        for kind, fate in zip(frames["type"], frames["fate"], strict=True):
            counts[kind][fate] += 1
    assert counts.keys() == channel["by_type"].keys()
    for kind, figures in channel["by_type"].items():
        dropped = {name.replace("delivered", "model_delivered"): n for name, n in figures["dropped"].items()}
        assert counts[kind] == Counter(
            dropped, delivered=figures["delivered"], in_flight=figures["in_flight"]
        )
        assert counts[kind].total() == figures["offered"]
    assert marks == Counter({name: channel[name] for name in ("duplicated", "corrupted")})
    assert len(sum(counts.values(), Counter())) >= 4


def test_deliveries_and_rejections_are_those_of_the_cars_inbox(tmp_path, monkeypatch):
    inboxes, sense = defaultdict(list), Vehicle.sense

    def overheard(vehicle, observation, inbox):
        inboxes[vehicle] += [(observation.ego.t_s, frame) for frame in inbox]
        sense(vehicle, observation, inbox)

    monkeypatch.setattr(Vehicle, "sense", overheard)
    run = recorded(tmp_path, {"channel": ROUGH})
    sent, codec = (
        (tmp_path / "capture.pcap").read_bytes(),
        Codec(platoonlab.load_scenario(tmp_path).reference),
    )
    frames, inbox = run.frames(1), list(inboxes.values())[-2]
    is_read = frames["fate"] == "delivered"
    assert Counter(frames["read"][is_read & frames["corrupted"]]) == Counter(
        t_s for t_s, frame in inbox if frame not in sent
    )
    intact = [frames[name][is_read & ~frames["corrupted"]] for name in ("read", "sent", "type", "sender")]
    headers = [(t_s, *codec.label(frame)[:3]) for t_s, frame in inbox if frame in sent]
    assert Counter(zip(*intact, strict=True)) == Counter(
        (t_s, sent_s, kind.name, f"vehicle-{station}" if station < 1000 else f"rsu-{station - 1000}")
        for t_s, kind, station, sent_s in headers
    )

    def cannot_be_decoded(frame):
        try:
            message = codec.decode(frame)
        except FrameError:
            return True
        return frame[8:12] != message.station_id.to_bytes(4)  # the sender's address

    is_undecodable = frames["rejected"] == "undecodable"
    assert frames["corrupted"][is_undecodable].all()
    assert Counter(frames["read"][is_undecodable]) <= Counter(
        t for t, frame in inbox if cannot_be_decoded(frame)
    )
    refused = np.isin(frames["rejected"], ["undecodable", "postdated"]).sum()
    assert refused == run.summary["vehicles"][1]["counters"]["frames_undecodable"] > 0
    assert "stale" in frames["rejected"][frames["duplicate"]]


def test_each_frame_names_the_fault_that_bore_on_it(faulty):
    frames = faulty.frames(1)
    of_leader = (frames["sender"] == "vehicle-0") & (frames["type"] == "PCM")
    rows = [frames[name][of_leader] for name in ("sent", "fate", "read", "fault", "corrupted", "duplicate")]
    told = {
        sent: (fate, np.nan_to_num([read, fault], nan=-1).tolist(), *marks)
        for sent, fate, read, fault, *marks in zip(*rows, strict=True)
    }
    assert [told[sent_s] for sent_s in (0.2, 0.7, 1.2, 1.7, 2.2, 2.7, 3.2, 3.7, 4.7)] == [
        ("delivered", [0.3, -1], False, False),
        ("loss", [-1, 0], False, False),
        ("dead_radio", [-1, 1], False, False),
        ("jammed", [-1, 2], False, False),
        ("range", [-1, 3], False, False),
        ("delivered", [2.8, 4], True, False),
        ("delivered", [4.8, 5], False, False),
        ("delivered", [3.8, 6], False, True),
        ("in_flight", [-1, 7], False, False),
    ]
    from_far = frames["sender"] == "rsu-1"
    assert set(frames["fate"][from_far]) == {"range"}
    assert np.isnan(frames["fault"][from_far]).all()


@pytest.mark.parametrize(
    ("overrides", "winners"),
    [
        ({"strategy": "robust"}, {"plan", "following", "script"}),
        ({"strategy": "robust", "follower.law": "acc", "fleet.spacing_m": 8}, {"following", "safety"}),
        ({"strategy": "paper", "fleet.size": 2}, {"plan", "following", "script"}),
        ({"strategy": "baseline", "signals": [{"at_m": 60, "first_green_s": 9}]}, {"signal", "following"}),
        ({"strategy": "baseline", "signals": [], "car.max_lateral_mps2": 0.5, "route.ring_m": 150}, {"bend"}),
    ],
)
def test_the_winner_asked_for_the_command_and_beliefs_are_near_the_truth(tmp_path, overrides, winners):
    run = recorded(tmp_path, {"script": [{"at_s": 2, "brake_mps2": 8}], "max_time_s": 3} | overrides)
    beliefs, truth = run.beliefs(), run.trajectories()
    assert winners <= set(beliefs["winner"])
    won_mps2 = [beliefs[f"ask_{winner}_mps2"][row] for row, winner in enumerate(beliefs["winner"])]
    car = platoonlab.load_scenario(tmp_path).car
    assert np.clip(won_mps2, -car.max_brake_mps2, car.max_accel_mps2) == pytest.approx(
        truth["command"], abs=0.006
    )
    for name in ("safety", "script"):
        assert ((beliefs["winner"] == name) == (truth["mode"] == name)).all()
    cruising = (truth["vehicle"] == 1) & (truth["t"] > 1) & (truth["t"] < 2)
    assert beliefs["gap_m"][cruising] == pytest.approx(truth["gap"][cruising], abs=0.5)
    assert beliefs["front_speed_mps"][cruising] == pytest.approx(truth["speed"][np.roll(cruising, -1)], abs=1)


def test_recording_changes_no_score_and_a_run_without_a_folder_gathers_nothing(faulty):
    class Nothing:
        def __call__(self, snapshot):
            assert not snapshot.fate_pages
            assert [control.insight for control in snapshot.controls] == [None] * 3

    summary = run_ring(SMALL | {"faults": FAULTS}, observers=[Nothing()])
    for key in ("fleet", "vehicles", "channel"):
        assert summary[key] == faulty.summary[key]


def test_delivery_over_the_last_second_is_what_netem_tells_the_dashboard(tmp_path):
    shares = []
    with open_ring(SMALL | {"channel": ROUGH}, tmp_path) as run:
        while not run.done:
            links = run.step(wants_channel=True).channel["links"]
            shares.append(next(share for *link, share in links if link == [0, 1]))
    [read] = Knowledge(read_run(tmp_path)).delivery([(0, 1)], np.arange(0, 51, 3), 1.0)
    assert read == pytest.approx(shares[::3], abs=0.001)


def test_a_killed_run_keeps_its_whole_blocks(tmp_path, faulty):
    class Kill:
        def __call__(self, snapshot):
            if snapshot.t_s == 4.3:
                shutil.copytree(tmp_path / "run", tmp_path / "killed")

    run_ring(SMALL | {"faults": FAULTS}, tmp_path / "run", [Kill()])
    with (tmp_path / "killed/frames.bin").open("ab") as file:
        file.write(b"\0\0\1\0half a block")
    assert Knowledge(read_run(tmp_path / "killed")).last_tick == 39
    kept, whole = platoonlab.load_run(tmp_path / "killed").frames(1), faulty.frames(1)
    by_then = np.where(whole["read"] > 3.95, "in_flight", whole["fate"])[whole["sent"] < 3.95]
    assert kept["fate"].tolist() == by_then.tolist()


def test_the_manuals_own_reader_reads_the_files(faulty):
    [source] = re.findall(r"```python\n(import zlib.*?)```", (CHECKOUT / "docs/outputs.md").read_text(), re.S)
    names = {}
    exec(source, names)
    blocks = list(names["blocks"](faulty.folder / "frames.bin"))
    assert (
        sum((tables["fates"]["fate"] == 0).sum() for *_, tables in blocks)
        == faulty.summary["channel"]["delivered"]
    )
    *_, (_, last_tick, _, _) = names["blocks"](faulty.folder / "beliefs.bin")
    assert last_tick / 10 == float(read_rows(faulty.folder)[-1]["t"])
