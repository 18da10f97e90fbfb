"""Every bound that SPaT announces holds against what SUMO then shows, whatever the kind of program."""

import contextlib
import subprocess

import pytest

from orchestrator.extras import find_netconvert
from orchestrator.worlds.sumo.configuration import read_configuration
from orchestrator.worlds.sumo.factory import survey_network
from orchestrator.worlds.sumo.messages import (
    LightProgram,
    LightState,
    LoadRequest,
    ProgramSwitch,
    Scene,
    Stage,
    StepRequest,
    Survey,
)
from orchestrator.worlds.sumo.process import SumoProcess
from orchestrator.worlds.sumo.signals import SumoProgram, SumoSignal
from v2x.messages import Colour, Phase

STEP_S, BEGIN_S, SPAN_S = 0.5, 1000, 500
SHOWN = {"G": Colour.GREEN, "y": Colour.AMBER, "r": Colour.RED, "s": Colour.RED, "O": Colour.GREEN}
RANGE = 'minDur="6" maxDur="14"'


def logic(kind, cross=RANGE, ours=RANGE, amber="", more="", name="p", red="r"):
    """Link 0 is the cross street's, and link 1 the fleet's."""
    return f"""<tlLogic id="#" type="{kind}" programID="{name}">
        <phase duration="11" state="G{red}" {cross}/><phase duration="3" state="yr" {amber}/>
        <phase duration="7" state="rr"/><phase duration="17" state="rG" {ours}/>
        <phase duration="4" state="ry"/>{more}</tlLogic>"""


def timetable(switches, waut="", junction="", kind="static"):
    other = """<tlLogic id="#" type="static" programID="q" offset="5"><param key="GSP" value="9"/>
        <phase duration="31" state="rG"/><phase duration="3" state="ry"/><phase duration="9" state="Gr"/>
        </tlLogic>"""
    times = "".join(f'<wautSwitch time="{time}" to="{to}"/>' for time, to in switches)
    return f"""{logic(kind, more='<param key="GSP" value="30"/>')}{other}
        <WAUT id="w#" startProg="p" {waut}>{times}</WAUT>
        <wautJunction wautID="w#" junctionID="#" {junction}/>"""


PROGRAMS = {
    "static with next": logic("static", amber='next="3"'),
    "stop, then turn on red": logic("static", red="s"),
    "actuated with next": logic("actuated", amber='next="3"'),
    "actuated with a choice": logic("actuated", cross=f'{RANGE} next="0 1"'),
    "delay-based ignores next": logic("delay_based", amber='next="3"'),
    "delay-based beyond maxDur": logic("delay_based", more='<param key="extendMaxDur" value="true"/>'),
    "linkMinDur of the cross street": logic("actuated", more='<param key="linkMinDur:0" value="33"/>'),
    "linkMinDur of a fixed green": logic("actuated", ours="", more='<param key="linkMinDur:1" value="29"/>'),
    "linkMaxDur": logic("actuated", more='<param key="linkMaxDur:1" value="3"/>'),
    "minDur alone": logic("actuated", cross='minDur="4"'),
    "durations by condition": logic(
        "actuated",
        ours='minDur="-1" maxDur="-1"',
        more='<condition id="minDur:3" value="22"/><condition id="maxDur:3" value="41"/>',
    ),
    "maxDur by condition": logic(
        "actuated", cross='minDur="5" maxDur="-1"', more='<condition id="maxDur:0" value="37"/>'
    ),
    "ends in the cycle": logic(
        "actuated",
        cross=f'{RANGE} earliestEnd="40" latestEnd="45"',
        more='<param key="cycleTime" value="70"/>',
    ),
    "switching rules": logic("actuated", cross=f'{RANGE} next="1"', amber='earlyTarget="g:0 > 9"'),
    "timetable": timetable([(1093.3, "q"), ("0:20:31", "p"), (1400, "off")]),
    "timetable of an actuated one": timetable([(1071, "q"), (1188, "p")], kind="actuated"),
    "timetable from a reference time": timetable([(60, "q"), (215, "p")], 'refTime="1017"'),
    "repeating timetable": timetable([(20, "q"), (95, "p")], 'period="170"'),
    "gradual change": timetable([(1040, "q"), (1300, "p")], junction='procedure="GSP"'),
}


def build_avenue(folder):
    """A road with one signal for each program, and traffic along and across."""
    count, nodes, edges, links, flows = len(PROGRAMS), "", "", "", ""
    for n in range(count + 1):
        nodes += f'<node id="{n}" x="{n * 150}" y="0" type="traffic_light"/>'
        edges += f'<edge id="e{n}" from="{n - 1}" to="{n}"/>'
        if n < count:
            nodes += f'<node id="n{n}" x="{n * 150}" y="99"/><node id="s{n}" x="{n * 150}" y="-30"/>'
            edges += f'<edge id="in{n}" from="n{n}" to="{n}"/><edge id="out{n}" from="{n}" to="s{n}"/>'
            links += f'<connection from="e{n}" to="e{n + 1}"/><connection from="in{n}" to="out{n}"/>'
            for start, end in ((f"in{n}", f"out{n}"), (f"e{n}", f"e{n + 1}")):
                flows += f'<flow id="{start}" from="{start}" to="{end}" begin="{BEGIN_S}" probability="0.1"/>'
    programs = "".join(text.replace("#", str(n)) for n, text in enumerate(PROGRAMS.values()))
    for name, text in {
        "n.xml": f'<nodes><node id="-1" x="-150" y="0"/>{nodes}</nodes>',
        "e.xml": f"<edges>{edges}</edges>",
        "x.xml": f"<connections>{links}</connections>",
        "r.xml": f"<routes>{flows}</routes>",
        "a.xml": f"<additional>{programs}</additional>",
        "c.sumocfg": f'<c><n v="net.xml"/><r v="r.xml"/><a v="a.xml"/><begin v="{BEGIN_S}"/></c>',
    }.items():
        (folder / name).write_text(text)
    words = "-n n.xml -e e.xml -x x.xml -o net.xml".split()  # noqa: SIM905
    subprocess.run([find_netconvert(), *words], cwd=folder, check=True, capture_output=True)
    return folder / "c.sumocfg", [f"e{n}" for n in range(count + 1)]


@pytest.fixture(scope="module")
def histories(tmp_path_factory):
    """By program: its signal, and at each step the colour shown and the phases announced."""
    config, edges = build_avenue(tmp_path_factory.mktemp("avenue"))
    signals = [
        SumoProgram(line, 90, STEP_S).start() for line in survey_network(config, tuple(edges), 0, 60).lines
    ]
    steps = [[] for _ in signals]
    with contextlib.closing(SumoProcess(60)) as sumo:
        arguments = sumo.folder.arguments(read_configuration(config), STEP_S, seed=3, scale=1.0)
        sumo.ask(LoadRequest(arguments, edges, 0, closed=False), Survey)
        for step in range(round(SPAN_S / STEP_S)):
            for signal, lamp, past in zip(
                signals, sumo.ask(StepRequest([], []), Scene).lights, steps, strict=True
            ):
                signal.update(lamp, step * STEP_S, BEGIN_S)
                past.append((SHOWN[lamp.state.replace("o", "O")], signal.phases()))
    return dict(zip(PROGRAMS, zip(signals, steps, strict=True), strict=True))


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_announced_phase_ends_within_its_bounds(histories, program):
    signal, steps = histories[program]
    changes = [step for step in range(1, len(steps)) if steps[step][0] is not steps[step - 1][0]]
    bounded = 0
    for step, (_, phases) in enumerate(steps):
        for phase, end in zip(phases, (change for change in changes if change > step), strict=False):
            assert phase.colour is steps[end - 1][0], (step, phases)
            assert (phase.min_end_s or 0) <= end * STEP_S <= (phase.max_end_s or SPAN_S), (step, phases)
            bounded += phase.max_end_s is not None
    assert len(changes) > 5
    assert bounded > 20
    assert signal.broken_bounds == 0


def test_a_change_of_program_that_cuts_a_green_short_is_noticed():
    red = LightProgram("night", [Stage("r", 30, 30, 0)], True)
    signal = SumoSignal(
        [LightProgram("day", [Stage("G", 99, 99, 0)], True), red], 90, 0.1, [ProgramSwitch(20, 0)]
    )
    signal.update(LightState("G", "day", 0, 0, 99, 0), 0.0, start_s=0)
    assert signal.phases() == (Phase(Colour.GREEN, 20, None),)
    signal.update(LightState("r", "night", 0, 20, 50, 0), 20.0, start_s=0)
    assert (signal.cut_to_red_s, signal.broken_bounds) == ([20], 0)
