"""Reads a page's charts back as a reader would: by the numbers at their ticks."""

import base64
import re
from xml.etree import ElementTree

import numpy as np

from platoonlab.report.drawing import INK, MUTED


def charts_in(page):
    images = re.findall(r'<img src="(data:image/svg[^"]*)" alt="(?!Timeline)([^"]*)"', page.read_text())
    return {title: DrawnChart(source) for source, title in images}


class DrawnChart:
    def __init__(self, source):
        self.root = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
        self.texts = [each.text for each in self.root.findall(".//{*}text")]
        self.keys = self.labels(INK, "start")
        self.legend = [each.text for each in self.keys]

    def labels(self, colour, anchor):
        return self.root.findall(f".//{{*}}text[@fill='{colour}'][@text-anchor='{anchor}']")

    def ticks(self, axis):
        return self.labels(MUTED, {"x": "middle", "y": "end"}[axis])

    def values(self, axis, places_pt):
        ticks = [(each.get(axis), each.text.replace("\N{MINUS SIGN}", "-")) for each in self.ticks(axis)]
        return np.polyval(np.polyfit(*np.array(ticks, float).T, 1), places_pt)

    def spans(self, colour):
        boxes = self.root.findall(f"{{*}}rect[@fill='{colour}']")
        edges_pt = (np.cumsum([float(box.get("x")), float(box.get("width"))]) for box in boxes)
        return [tuple(self.values("x", each)) for each in edges_pt]

    def curves(self, colour):
        """Each unbroken stretch of a colour, as rows of x and y in the units of the axes."""
        curves = []
        for path in self.root.findall(f"{{*}}g/{{*}}path[@stroke='{colour}'][@transform='scale(.1)']"):
            stretches = [np.array(each.split(), int).reshape(-1, 2) for each in path.get("d").split("m")[1:]]
            x_pt, y_pt = np.concatenate(stretches).cumsum(axis=0).T / 10
            points = np.column_stack([self.values("x", x_pt), self.values("y", y_pt)])
            curves += np.split(points, np.cumsum([len(each) for each in stretches])[:-1])
        return curves
