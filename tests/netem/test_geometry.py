import math

import numpy as np
import pytest

from netem.geometry import Buildings, DistanceMeasure, Positions
from netem.settings import Building


@pytest.mark.parametrize("reach_m", [0, 50, 300, 999.5, 5000])
@pytest.mark.parametrize(
    "measure", [DistanceMeasure(False, None), DistanceMeasure(True, None), DistanceMeasure(True, 2000.0)]
)
def test_the_index_finds_the_same_pairs_as_trying_them_all(measure, reach_m):
    # On a 50 m grid, many pairs are exactly in reach.
    x_m, y_m, s_m = np.random.default_rng(1).integers([[-9], [-9], [-60]], [[9], [9], [60]], (3, 70)) * 50.0
    sources, targets = np.arange(70).repeat(2), np.arange(5, 60)

    def distance_m(one, other):
        if not measure.along_route:
            return math.dist((x_m[one], y_m[one]), (x_m[other], y_m[other]))
        return abs(math.remainder(s_m[one] - s_m[other], measure.lap_m or math.inf))

    expected = [
        (row, target, pytest.approx(distance_m(source, target)))
        for row, source in enumerate(sources)
        for target in targets
        if source != target and distance_m(source, target) <= reach_m
    ]
    assert (
        sorted(zip(*measure.within(Positions(x_m, y_m, s_m), sources, targets, reach_m), strict=True))
        == expected
    )


SQUARE = [(0, 0), (10, 10)]
COURTYARD = [(0, 0), (0, 10), (3, 10), (3, 3), (7, 3), (7, 10), (10, 10), (10, 0)]


@pytest.mark.parametrize(
    ("corners_m", "one", "other", "walls", "indoors_m"),
    [
        (SQUARE, (-5, 5), (15, 5), 2, 10),
        (SQUARE, (-5, -5), (15, 15), 2, 200**0.5),
        (SQUARE, (5, 4), (5, 50), 1, 6),
        (SQUARE, (-5, 8), (2, 15), 0, 0),
        (SQUARE, (-5, 5), (5, 15), 0, 0),
        (SQUARE, (-5, 0), (15, 0), 0, 0),
        (SQUARE, (5, 5), (5, 5), 0, 0),
        (COURTYARD, (-5, 5), (15, 5), 4, 6),
        (COURTYARD, (5, 5), (5, 50), 0, 0),
    ],
)
def test_a_line_of_sight_crosses_the_same_walls_either_way(corners_m, one, other, walls, indoors_m):
    x_m, y_m = np.array([one, other], float).T
    buildings = Buildings([Building(corners_m=corners_m)])
    found_walls, found_m = buildings.crossings(Positions(x_m, y_m, x_m), np.array([0, 1]), np.array([1, 0]))
    assert found_walls.tolist() == [walls] * 2
    assert found_m.tolist() == pytest.approx([indoors_m] * 2)
