"""The route that the paper's authors drove in CARLA, as they saved it and as other people would."""

import csv

import numpy as np
import pytest

from tests.runs import platoonlab, read_rows, read_summary, run_ring

SHORT = {"strategy": "baseline", "fleet.size": 1, "max_time_s": 30}
RESAVED = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "upper-case headers": lambda text: text.upper().encode(),
    "a title row": lambda text: f"Route through the town, two laps\n{text}".encode(),
}


@pytest.fixture(scope="module")
def authors_route(shared_data):
    return shared_data / "ecolead-route.csv"


@pytest.fixture(scope="module")
def short_run(authors_route, tmp_path_factory):
    folder = tmp_path_factory.mktemp("route") / "run"
    run_ring(SHORT | {"route.waypoints": str(authors_route)}, folder)
    return folder


def test_the_783_m_lap_is_found_and_driven_within_half_a_metre_of_the_files_points(authors_route, tmp_path):
    result = platoonlab(
        "run",
        "--set",
        f"route.waypoints={authors_route}",
        "--set=fleet.size=2",
        "--out",
        tmp_path,
        "--in-process",
    )
    assert result.returncode == 0, result.stderr
    summary = read_summary(tmp_path)
    assert summary["status"] == "completed"
    assert (summary["fleet"]["collisions"], summary["fleet"]["red_violations"]) == (0, 0)
    assert [car["distance_m"] for car in summary["vehicles"]] == pytest.approx([2 * 783] * 2, abs=1)
    with authors_route.open() as file:
        line = np.array([complex(float(row["x"]), float(row["y"])) for row in csv.DictReader(file)])
    driven = (complex(float(row["x"]), float(row["y"])) for row in read_rows(tmp_path))
    assert max(np.abs(line - place).min() for place in driven) < 0.5


@pytest.mark.parametrize("form", RESAVED)
def test_the_same_file_saved_another_way_gives_the_same_run(authors_route, short_run, tmp_path, form):
    (tmp_path / "route.csv").write_bytes(RESAVED[form](authors_route.read_text()))
    run_ring(SHORT | {"route.waypoints": str(tmp_path / "route.csv")}, tmp_path / "run")
    for name in ("trajectories.csv", "capture.pcap"):
        assert (tmp_path / "run" / name).read_bytes() == (short_run / name).read_bytes()


def test_a_broken_route_file_is_one_message_and_no_run_folder(tmp_path):
    (tmp_path / "route.csv").write_text("x,y\n0,0\n900,oops\n")
    result = platoonlab("run", "--set", "route.waypoints=route.csv", cwd=tmp_path)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1
    assert "route.csv: line 3" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["route.csv"]
