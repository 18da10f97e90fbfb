"""Small OpenDRIVE maps with known lengths, written without the product's generator."""

import math

LANE_M = 3.5
RADIUS_M = 40.0
STRAIGHT_M = 100.0
STADIUM_LAP_M = 2 * STRAIGHT_M + math.tau * (RADIUS_M + LANE_M / 2)
"""Along lane -1, the outer one."""


def opendrive(*parts):
    header = '<header revMajor="1" revMinor="4"><geoReference>+lat_0=0 +lon_0=0</geoReference></header>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<OpenDRIVE>\n{header}\n{"".join(parts)}</OpenDRIVE>\n'


def road(
    id_, start, length_m, curvature=0.0, before=None, after=None, junction=-1, signals="", z_m=0, grade=0
):
    """Two lanes, one each way. A neighbour is a road's id, or ("junction", id)."""
    links = ""
    for tag, other, contact in (("predecessor", before, "end"), ("successor", after, "start")):
        if other is not None:
            kind, other_id = other if isinstance(other, tuple) else ("road", other)
            links += f'<{tag} elementType="{kind}" elementId="{other_id}" contactPoint="{contact}"/>'
    left, right = (
        f'<lane id="{lane}" type="driving"><link><predecessor id="{lane}"/><successor id="{lane}"/></link>'
        f'<width sOffset="0" a="{LANE_M}" b="0" c="0" d="0"/></lane>'
        for lane in (1, -1)
    )
    shape = f'<arc curvature="{curvature}"/>' if curvature else "<line/>"
    return f"""<road id="{id_}" length="{length_m}" junction="{junction}"><link>{links}</link>
<planView><geometry s="0" x="{start[0]}" y="{start[1]}" hdg="{start[2]}" length="{length_m}">
{shape}</geometry></planView>
<elevationProfile><elevation s="0" a="{z_m}" b="{grade}" c="0" d="0"/></elevationProfile>
<lanes><laneSection s="0"><left>{left}</left><center><lane id="0" type="none"/></center><right>{right}</right>
</laneSection></lanes><signals>{signals}</signals></road>
"""


def light(id_, s_m, lane, t_m):
    return (
        f'<signal id="{id_}" s="{s_m}" t="{t_m}" dynamic="yes" orientation="{"+" if lane < 0 else "-"}" '
        f'type="1000001" subtype="-1"><validity fromLane="{lane}" toLane="{lane}"/></signal>'
    )


def stadium(z_m=0):
    """Anticlockwise from (0, 0). At s = 80 m the nearer pole belongs to the oncoming lane."""
    lights = light("oncoming", 80, 1, -4) + light("ours", 82, -1, 9)
    bend = math.pi * RADIUS_M, 1 / RADIUS_M
    return opendrive(
        road(1, (0, 0, 0), STRAIGHT_M, before=4, after=2, signals=lights, z_m=z_m),
        road(2, (STRAIGHT_M, 0, 0), *bend, before=1, after=3, z_m=z_m),
        road(3, (STRAIGHT_M, 2 * RADIUS_M, math.pi), STRAIGHT_M, before=2, after=4, z_m=z_m),
        road(4, (0, 2 * RADIUS_M, math.pi), *bend, before=3, after=1, z_m=z_m),
    )


def circle(roads):
    return opendrive(
        *(
            road(
                index + 1,
                (RADIUS_M * math.sin(angle), RADIUS_M * (1 - math.cos(angle)), angle),
                math.tau * RADIUS_M / roads,
                1 / RADIUS_M,
                before=(index - 1) % roads + 1,
                after=(index + 1) % roads + 1,
            )
            for index, angle in ((index, math.tau * index / roads) for index in range(roads))
        )
    )


def fork():
    """Road 5 meets a junction at (100, 0): straight on to road 2, or left to road 3."""
    connections = "".join(
        f'<connection id="{id_}" incomingRoad="{incoming}" connectingRoad="{way}" contactPoint="{contact}">'
        f'<laneLink from="{lane}" to="{lane}"/></connection>'
        for id_, (incoming, way, contact, lane) in enumerate(
            [(5, 10, "start", -1), (5, 11, "start", -1), (2, 11, "end", 1), (3, 10, "end", 1)]
        )
    )
    junction = ("junction", 100)
    return opendrive(
        road(5, (0, 0, 0), 100, after=junction),
        road(10, (100, 0, 0), 10 * math.pi, 1 / 20, before=5, after=3, junction=100),
        road(11, (100, 0, 0), 20, before=5, after=2, junction=100),
        road(2, (120, 0, 0), 100, before=junction),
        road(3, (120, 20, math.pi / 2), 100, before=junction),
        f'<junction id="100">{connections}</junction>',
    )


def straight(sections, header="", x_m=0, y_m=0):
    """One road of 200 m, eastwards, without any link."""
    geometry = f'<geometry s="0" x="{x_m}" y="{y_m}" hdg="0" length="200"><line/></geometry>'
    return (
        f'<OpenDRIVE><header revMajor="1" revMinor="6">{header}</header>'
        f'<road id="1" length="200" junction="-1"><planView>{geometry}</planView>'
        f"<lanes>{sections}</lanes></road></OpenDRIVE>"
    )


def section(s_m, *widths):
    """Driving lanes on the right, from the inside."""
    lanes = "".join(f'<lane id="{-n}" type="driving">{text}</lane>' for n, text in enumerate(widths, 1))
    centre = '<center><lane id="0" type="none"/></center>'
    return f'<laneSection s="{s_m}">{centre}<right>{lanes}</right></laneSection>'


def width(width_m, slope=0, from_m=0, tag="width"):
    return f'<{tag} sOffset="{from_m}" a="{width_m}" b="{slope}" c="0" d="0"/>'
