"""A user's SUMO scenario, built with SUMO's own tools.

A two-lane road runs east: `a` to a signal at 500 m, `b` to a main road at 900 m, and then `c`.
Only its left lane turns into `north`, and `slow` at its end has a limit of 30 km/h.
"""

import subprocess

from orchestrator.extras import find_netconvert

NODES = """<nodes>
  <node id="W" x="0" y="0"/><node id="A" x="500" y="0" type="traffic_light" tlType="{kind}"/>
  <node id="B" x="900" y="0" type="priority"/><node id="C" x="1900" y="0"/><node id="E" x="2100" y="0"/>
  <node id="AS" x="500" y="-200"/><node id="AN" x="500" y="200"/>
  <node id="BS" x="900" y="-300"/><node id="BN" x="900" y="200"/>
</nodes>"""
EDGES = """<edges>
  <edge id="a" from="W" to="A" numLanes="2" speed="13.89" priority="2"/>
  <edge id="b" from="A" to="B" numLanes="2" speed="13.89" priority="2"/>
  <edge id="c" from="B" to="C" numLanes="2" speed="13.89" priority="2"/>
  <edge id="slow" from="C" to="E" numLanes="2" speed="8.33" priority="2" length="260"/>
  <edge id="south" from="AS" to="A" speed="13.89" priority="1"/>
  <edge id="north" from="A" to="AN" speed="13.89" priority="1"/>
  <edge id="main1" from="BS" to="B" speed="13.89" priority="9"/>
  <edge id="main2" from="B" to="BN" speed="13.89" priority="9"/>
</edges>"""
CONNECTIONS = """<connections>
  <connection from="a" to="b" fromLane="0" toLane="0"/><connection from="a" to="b" fromLane="1" toLane="1"/>
  <connection from="a" to="north" fromLane="1" toLane="0"/><connection from="south" to="north"/>
  <connection from="b" to="c" fromLane="0" toLane="0"/><connection from="b" to="c" fromLane="1" toLane="1"/>
  <connection from="main1" to="main2"/>
</connections>"""
CONFIGURATION = """<?xml version="1.0" encoding="UTF-8"?>
<configuration>
  <input>
    <net-file value="net/town.net.xml"/>
    <route-files value="cars.rou.xml"/>
    <additional-files value="more.add.xml"/>
  </input>
  <output><tripinfo-output value="results/trips.xml"/></output>
  <report><log value="log.txt"/></report>
</configuration>
"""


def build_town(folder, cars="", additional="", kind="static"):
    """Returns the keys of a scenario that drives `a` and `b`."""
    (folder / "net").mkdir(parents=True)
    words = [find_netconvert(), "-o", "town.net.xml", "--no-turnarounds", "--tls.green.time", "20"]
    for option, text in (("-n", NODES.format(kind=kind)), ("-e", EDGES), ("-x", CONNECTIONS)):
        (folder / "net" / f"plain{option}.xml").write_text(text)
        words += option, f"plain{option}.xml"
    subprocess.run(words, cwd=folder / "net", check=True, capture_output=True)
    (folder / "cars.rou.xml").write_text(f"<routes>{cars}</routes>")
    (folder / "more.add.xml").write_text(f"<additional>{additional}</additional>")
    (folder / "town.sumocfg").write_text(CONFIGURATION)
    world = {"kind": "sumo", "config": str(folder / "town.sumocfg"), "warm_up_s": 0, "scored_s": 100}
    return {"world": world, "route": {"edges": ["a", "b"], "lane": 0}, "signals": [], "fleet.size": 3}


def flow(edges, per_hour, more=""):
    name = edges.replace(" ", "")
    return f"""<flow id="{name}" begin="0" end="900" period="exp({per_hour / 3600})" departSpeed="max" {more}>
        <route edges="{edges}"/></flow>"""
