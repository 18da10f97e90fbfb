"""OpenDRIVE lanes that give their outer border, rewritten to give their width: CARLA reads only that."""

from xml.etree.ElementTree import Element, SubElement

from numpy.polynomial import Polynomial

Pieces = list[tuple[float, Polynomial]]
"""Cubics in the distance from where each begins, by rising start."""

_NOTHING: Pieces = [(0.0, Polynomial([0.0]))]


def borders_to_widths(root: Element) -> bool:
    """Returns whether any lane was changed."""
    sides = [side for side in root.iterfind("road/lanes/laneSection/*") if any(map(_has_only_borders, side))]
    for side in sides:
        inner = _NOTHING
        for lane in sorted(side.iterfind("lane"), key=lambda lane: abs(int(lane.get("id", 0)))):
            if _has_only_borders(lane):
                for start_m, width in _sum(_outwards(_pieces(lane, "border")), inner, sign=-1):
                    terms = [*map(str, width.coef.tolist()), "0", "0", "0"]
                    SubElement(lane, "width", dict(zip("abcd", terms, strict=False)), sOffset=str(start_m))
            inner = _sum(inner, _pieces(lane, "width") or _NOTHING)
    return bool(sides)


def _has_only_borders(lane: Element) -> bool:
    return lane.find("border") is not None and lane.find("width") is None


def _pieces(lane: Element, tag: str) -> Pieces:
    pieces = [
        (float(record.get("sOffset", 0)), Polynomial([float(record.get(term, 0)) for term in "abcd"]))
        for record in lane.iterfind(tag)
    ]
    return sorted(pieces, key=lambda piece: piece[0])


def _outwards(border: Pieces) -> Pieces:
    """On the right, some exporters give a border as a negative t, and others as a distance."""
    is_negative = sum(cubic(1.0) for _, cubic in border) < 0
    return [(start_m, -cubic) for start_m, cubic in border] if is_negative else border


def _sum(first: Pieces, second: Pieces, sign: int = 1) -> Pieces:
    starts_m = sorted({start_m for start_m, _ in first + second})
    return [(start_m, _from(first, start_m) + sign * _from(second, start_m)) for start_m in starts_m]


def _from(pieces: Pieces, s_m: float) -> Polynomial:
    start_m, cubic = next((piece for piece in reversed(pieces) if piece[0] <= s_m), pieces[0])
    shifted: Polynomial = cubic(Polynomial([s_m - start_m, 1.0]))
    return shifted
