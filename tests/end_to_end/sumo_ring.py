"""The ring's two laps laid out straight and driven by SUMO's own IDM."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

_START_M = 100.0


def drive_in_sumo(scenario, folder, lap_m):
    """For each car, its rows of (t, metres driven, speed, acceleration)."""
    lines = [
        (_START_M + lap * lap_m + signal.at_m, signal)
        for lap in range(scenario.laps + 1)
        for signal in scenario.signals
    ]
    _write_network(folder, lines, scenario.speed_limit_mps)
    _write_cars(folder, scenario, edges=len(lines) + 1)
    options = ["--step-length", "0.1", "--end", "300", "--precision", "4", "--fcd-output.acceleration"]
    _call("sumo", folder, "-n", "net.xml", "-r", "cars.xml", "--fcd-output", "fcd.xml", *options)
    rows = [[] for _ in range(scenario.fleet.size)]
    for step in ElementTree.parse(folder / "fcd.xml").getroot():
        for car in step:
            number = int(car.get("id"))
            driven_m = float(car.get("x")) - _START_M - scenario.start_m(number)
            rows[number].append(
                (
                    float(step.get("time")),
                    driven_m,
                    *(float(car.get(key)) for key in ("speed", "acceleration")),
                )
            )
    return rows


def _write_network(folder, lines, limit_mps):
    nodes = [f'<node id="n{n}" x="{x_m}" y="0" type="traffic_light"/>' for n, (x_m, _) in enumerate(lines, 1)]
    nodes += ['<node id="n0" x="0" y="0"/>', f'<node id="n{len(lines) + 1}" x="{lines[-1][0] + 200}" y="0"/>']
    edges = [
        f'<edge id="e{n}" from="n{n}" to="n{n + 1}" speed="{limit_mps}"/>' for n in range(len(lines) + 1)
    ]
    plans = [
        f'<tlLogic id="n{n}" type="static" programID="0" offset="{signal.first_green_s}">'
        f'<phase duration="{signal.green_s}" state="G"/><phase duration="{signal.amber_s}" state="y"/>'
        f'<phase duration="{signal.red_s}" state="r"/></tlLogic>'
        for n, (_, signal) in enumerate(lines, 1)
    ]
    for name, items in {"nodes": nodes, "edges": edges, "tlLogics": plans}.items():
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(items)}</{name}>")
    files = ["-n", "nodes.xml", "-e", "edges.xml", "-i", "tlLogics.xml", "-o", "net.xml"]
    _call("netconvert", folder, *files, "--no-internal-links", "--precision", "4")


def _write_cars(folder, scenario, edges):
    cars = "".join(
        f'<vehicle id="{car}" type="idm" route="r" depart="0" departSpeed="0" '
        f'departPos="{_START_M + scenario.start_m(car)}"/>'
        for car in range(scenario.fleet.size)
    )
    (folder / "cars.xml").write_text(
        f'<routes><vType id="idm" carFollowModel="IDM" length="{scenario.car.length_m}" speedDev="0"/>'
        f'<route id="r" edges="{" ".join(f"e{n}" for n in range(edges))}"/>{cars}</routes>'
    )


def _call(program, folder, *words):
    sumo = pytest.importorskip("sumo", reason="eclipse-sumo is not installed")
    command = [Path(sumo.SUMO_HOME) / "bin" / program, *words, "--xml-validation", "never"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
