"""A strategy is one class and one entry."""

import subprocess
import sys

from tests.conftest import CHECKOUT

PROGRAM = """
import platoonlab
from agents import strategy_table

class Coast:
    def __init__(self, car):
        pass

    def drive(self, ego):
        return platoonlab.Decision(0.5, "coast")

# The table's source with one more entry, since the choice of names is fixed when it is imported.
source, entry = open(strategy_table.__file__).read(), '"coast": StrategyKind("__main__:Coast"),'
exec(source.replace("STRATEGIES = {", "STRATEGIES = {" + entry), vars(strategy_table))

run = platoonlab.run("ring", {"strategy": "coast", "max_time_s": 2, "fleet.size": 2, "mpc.steps": 9})
from platoonlab.report.drawing import STRATEGY_COLOURS
sent = run.summary["vehicles"][0]["counters"]["frames_sent"]
print(run.summary["warnings"], sent, "coast" in STRATEGY_COLOURS)
"""


def test_a_new_entry_can_be_chosen_has_a_radio_and_a_colour_and_reads_no_keys_of_the_others():
    told = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True, cwd=CHECKOUT)
    assert told == "['mpc.steps has no effect without strategy=paper.'] 21 True\n"
