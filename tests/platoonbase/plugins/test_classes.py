"""A class from a notebook becomes a file that does what the class does."""

import pytest

from platoonbase.plugins.notebook import NoSourceError, transcribe
from tests.platoonbase.plugins.cells import run_cells


def answering(expression, base="object"):
    return f"class Mine({base}):\n    def answer(self):\n        return {expression}\n"


NOTEBOOKS = {
    "imports": [
        "import numpy as np, os.path\nfrom math import hypot as h",
        answering("h(np.pi, len(os.sep))"),
    ],
    "a submodule": ["import xml.dom.minidom", answering("xml.dom.minidom.Text.nodeType")],
    "a helper that was defined anew": [
        "K = 1\ndef gain(): return K",
        answering("gain()"),
        "import functools\n@functools.cache\ndef gain(n=3):\n    return n and K + gain(n - 1)",
        "K *= 7",
    ],
    "data": [
        "import numpy as np, pathlib",
        "D = {'a': (np.eye(2, dtype='f4'),), 2: [float('inf'), np.int8(3), {1}]}",
        "P = pathlib.Path('x')\ntwice = lambda x: 2 * x",
        answering("repr((D, P, twice(2)))"),
    ],
    "objects": [
        "import collections, dataclasses, random, re, numpy as np\n@dataclasses.dataclass\nclass G:\n"
        "    k: float\n    def twice(self): return 2 * self.k",
        "class Pid:\n    def __init__(self, k): self.k = k",
        "g, pid, q, r = G(2.0), Pid(5), collections.deque([1, 2], 3), random.Random(1)",
        "word, rng = re.compile('a+'), np.random.default_rng(4)",
        answering("g.twice(), pid.k, q, r.random(), word.pattern, rng.random()"),
    ],
    "a default from a constant that has changed since": [
        "K = 1\nclass Mine:\n    j = K\n    def answer(self, k=K): return k, self.j, self.later, K",
        "K = 2\nMine.later = 3",
    ],
    "likewise in a dataclass": [
        "import dataclasses\nK = 1\n@dataclasses.dataclass\nclass Mine:\n    k: int = K\n"
        "    def answer(self): return self.k",
        "K = 2",
    ],
    "a base that has been defined anew": [
        "class Base:\n    def k(self): return 1",
        answering("super().k()", "Base"),
        "class Base:\n    def k(self): return 2",
    ],
    "a subclass that its base uses": [answering("Sub().k()"), "class Sub(Mine):\n    def k(self): return 4"],
    "a factory": [
        "def make(k):\n    class Mine:\n        def answer(self):\n"
        "            return k, '''a\n        b'''\n    return Mine",
        "Mine = make(5)",
    ],
}


@pytest.mark.parametrize("cells", NOTEBOOKS.values(), ids=list(NOTEBOOKS))
def test_the_file_answers_as_the_class_does(cells):
    own = run_cells(*cells, "UNUSED = open")["Mine"]
    text = transcribe(own)
    assert run_cells(text)["Mine"]().answer() == own().answer()
    assert "UNUSED" not in text
    assert "platoonbase" not in text


def test_our_types_are_imported_by_their_public_names_and_comments_are_kept():
    own = run_cells("from agents.types import Decision", answering("Decision  # why"))["Mine"]
    assert {"from platoonlab import Decision", "        return Decision  # why"} < set(
        transcribe(own).split("\n")
    )


def test_what_cannot_be_written_down_is_named():
    own = run_cells("import threading\nLOCK = threading.Lock()", answering("LOCK"))["Mine"]
    with pytest.raises(NoSourceError, match="it uses LOCK, and a lock cannot be written as source"):
        transcribe(own)
