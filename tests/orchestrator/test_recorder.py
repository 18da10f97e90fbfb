import itertools

from orchestrator import recorder
from tests.runs import open_ring, read_rows

PAIR = {"fleet.size": 2, "max_time_s": 5}


def ticks_on_disk(folder, monkeypatch, tick_s):
    """After each tick of a run whose ticks take this long."""
    now_s, counts = 0.0, []
    monkeypatch.setattr(recorder, "time", type("Clock", (), {"monotonic": lambda: now_s}))
    with open_ring(PAIR, folder) as run:
        run.start()
        for tick in itertools.takewhile(lambda _: not run.done, itertools.count(1)):
            now_s = tick * tick_s
            run.step()
            counts.append(len(read_rows(folder)) // 2)
    assert len(read_rows(folder)) == 2 * 51
    return counts


def test_a_run_in_real_time_writes_every_tick_at_once(tmp_path, monkeypatch):
    assert ticks_on_disk(tmp_path, monkeypatch, 0.1) == list(range(1, 52))


def test_the_quickest_run_is_less_than_a_block_behind(tmp_path, monkeypatch):
    assert ticks_on_disk(tmp_path, monkeypatch, 0.0) == [tick // 20 * 20 for tick in range(1, 52)]
