"""A deep copy of a plug-in goes on by itself, with its own deadline and its own record of usage."""

import copy
import gc
import threading
from pathlib import Path

import pytest

from platoonbase.errors import InputError
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import Deadline, HangError
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.plugins.settings import PluginSettings

POINT = ExtensionPoint("custom", "strategy", "strategy", "answer", "")
SOURCE = """import collections, functools, itertools, logging, random, threading, time
import numpy, beside
def counter():
    count = 0
    def add():
        nonlocal count
        count += 1
        return count
    return add
class Mine:
    def __init__(self):
        self.calls = 0
        {init}
    def answer(self):
        self.calls += 1
        return {answer}
    {more}
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("beside.py").write_text("GAIN = 3\n")
    Path("gain.txt").write_text("0.3\n")


def build(init="pass", answer="self.calls", more=""):
    """A plug-in, its deadline and its record, as a run holds them."""
    Path("mine.py").write_text(SOURCE.format(init=init, answer=answer, more=more))
    deadline = Deadline(0.3)
    with usage.recording() as used, deadline.for_new_plugins():
        return Plugin(POINT, PluginSettings(file=Path("mine.py").absolute())), deadline, used


def answers(plugin, count=3):
    return [plugin.ask(0.0, plugin.instance.answer) for _ in range(count)]


@pytest.mark.parametrize(
    ("init", "answer"),
    [
        ("pass", "self.calls"),
        ("self.modules = numpy, beside", "self.modules[1].GAIN * self.calls"),
        ("pass", "__import__('beside').GAIN * self.calls"),
        ("self.twice = lambda: 2 * self.calls", "self.twice()"),
        ("self.twice = {'a': [lambda own=self: 2 * own.calls]}", "self.twice['a'][0]()"),
        ("self.twice = functools.partial(lambda k: k * self.calls, 2)", "self.twice()"),
        ("self.seen = collections.defaultdict(lambda: self.calls)", "self.seen[self.calls]"),
        ("self.next = counter()", "self.next()"),
        ("self.draw = random.Random(1).random", "self.draw()"),
        ("self.draw = numpy.random.default_rng(1).normal", "self.draw()"),
        ("self.all = []; self.add = self.all.append", "self.add(1) or len(self.all)"),
        ("self.log = logging.getLogger('platoonlab')", "self.calls"),
    ],
)
def test_a_copy_answers_as_its_parent_would_have(init, answer):
    expected = answers(build(init, answer)[0], 5)[2:]
    parent, *_ = build(init, answer)
    answers(parent, 2)
    twin = copy.deepcopy(parent)
    assert type(twin.instance) is type(parent.instance)
    assert answers(twin) == expected
    assert answers(parent) == expected


@pytest.mark.parametrize(
    ("init", "cause"),
    [
        ("self.file = open('gain.txt'); self.file.close()", "TextIOWrapper"),
        ("self.lock = threading.Lock()", "lock"),
        ("self.numbers = (n for n in itertools.count())", "generator"),
    ],
)
def test_an_instance_that_cannot_be_copied_is_named_with_the_cause_and_the_cure(init, cause):
    parent, *_ = build(init)
    with pytest.raises(InputError, match=f"^The strategy Mine in .*mine.py cannot .*{cause}.*__deepcopy__"):
        copy.deepcopy(parent)
    assert answers(parent) == [1, 2, 3]


def test_the_cure_works():
    parent, *_ = build(
        "self.take = threading.Lock().acquire", more="def __deepcopy__(self, _): return Mine()"
    )
    assert answers(copy.deepcopy(parent)) == [1, 2, 3]


@pytest.mark.parametrize("closed", [0, 1])
def test_either_keeps_its_deadline_when_the_other_is_closed(closed):
    runs = [build(answer="self.calls if self.calls < 4 else time.sleep(2)")]
    runs.append(copy.deepcopy(runs[0]))
    answers(runs[closed][0])
    plugin = runs[1 - closed][0]
    answers(plugin, 1)
    runs[closed][1].close()
    assert answers(plugin, 2) == [2, 3]
    with pytest.raises(HangError, match="Mine"):
        answers(plugin, 1)


def test_a_file_that_only_the_copy_reads_is_only_in_its_record():
    parent = build(answer="numpy.loadtxt('gain.txt')")
    plugin, _, used = copy.deepcopy(parent)
    answers(plugin, 1)
    assert list(used.report()["files"]) == ["gain.txt"]
    assert "numpy" in used.report()["libraries"]
    assert "files" not in parent[2].report()


def test_a_copy_that_is_dropped_leaves_no_thread():
    parent, *_ = build()
    before = set(threading.enumerate())
    twin = copy.deepcopy(parent)
    answers(twin)
    (thread,) = set(threading.enumerate()) - before
    del twin
    for _ in range(50):
        gc.collect()
        thread.join(0.1)
        if not thread.is_alive():
            break
    assert not thread.is_alive()
