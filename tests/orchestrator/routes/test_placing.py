import pyproj
import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.runs import run_ring, run_scenario

FIXES = [(round(-33.45 + step * 1e-4, 6), round(-70.66 - step * 2e-4, 6)) for step in range(15)]
LENGTH_M = pyproj.Geod(ellps="WGS84").inv(*FIXES[0][::-1], *FIXES[-1][::-1])[2]
ALONE = {"signals": [], "fleet.size": 1}


def rows(header, row, fixes=FIXES):
    return f"{header}\n" + "".join(f"{row.format(*fix, *map(abs, fix))}\n" for fix in fixes)


def points(tag, fixes=FIXES):
    return rows("", f'<{tag} lat="{{0}}" lon="{{1}}"><ele>520</ele></{tag}>', fixes)


def gpx(*parts):
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{"".join(parts)}</gpx>'


def track(*segments):
    return f"<trk>{''.join(f'<trkseg>{text}</trkseg>' for text in segments)}</trk>"


@pytest.fixture
def plan(tmp_path):
    def plan(text, overrides=None):
        (tmp_path / "drive").write_text(text, "utf-8")
        return plan_run(
            load_scenario("ring", ALONE | {"route.waypoints": tmp_path / "drive"} | (overrides or {}))
        )

    return plan


FORMS = {
    "short names": rows("lat,lon", "{0},{1}"),
    "longitude first": rows("time;Longitude (°);Latitude (°)", "12:00;{1};{0}").replace(".", ","),
    "prefixes and units": rows("gps_lat_deg\tgps_lng_deg", "{0}\t{1}"),
    "hemispheres": rows("LATITUDE N/S,LONGITUDE E/W", "{2}S,{3}° W"),
    "an accelerometer": rows("x,y,latitude,longitude", "0.1,9.8,{0},{1}"),
    "no fix at first": rows("t,lat,long\n1,,\n2,NaN,NaN\n3,0,0", "4,{0},{1}"),
    "a remark as header": rows("# lat lon", "{0} {1}"),
    "a track": gpx(points("wpt", [(1, 1)]), track(points("trkpt", FIXES[:5]), points("trkpt", FIXES[5:]))),
    "tracks in a row": gpx(track(points("trkpt", FIXES[:5])), track(points("trkpt", FIXES[5:]))),
    "a route": gpx(f"<rte>{points('rtept')}</rte>"),
    "waypoints": gpx(points("wpt")),
}


@pytest.mark.parametrize("form", FORMS)
def test_degrees_give_the_geodesics_length_and_place_the_reference(plan, form):
    planned = plan(FORMS[form])
    reference, end = planned.scenario.reference, planned.route.pose_at(LENGTH_M)
    assert planned.trip_m == pytest.approx(LENGTH_M, abs=0.02)
    assert (reference.latitude_deg, reference.longitude_deg) == FIXES[0]
    assert end.x_m < 0 < end.y_m
    assert planned.warnings == ()


def test_a_drive_may_cross_the_date_line(plan):
    assert plan("lat,lon\n-16.8,179.999\n-16.8,-179.999\n").trip_m == pytest.approx(213.2, abs=0.1)


def test_a_near_reference_is_kept_and_a_far_one_is_moved_with_a_warning(plan):
    near = plan(FORMS["a route"], {"reference": {"latitude_deg": -33.451, "longitude_deg": -70.66}})
    assert near.route.pose_at(0)[:2] == pytest.approx((0, 110.9), abs=0.1)
    far = plan(FORMS["a route"], {"reference.latitude_deg": 49})
    assert far.scenario.reference.latitude_deg == FIXES[0][0]
    assert "`reference` is moved" in far.warnings[0]


def test_of_separate_drives_one_is_taken_and_the_user_is_told(plan):
    planned = plan(gpx(track(points("trkpt", [(10, 10), (10, 10.01)])), track(points("trkpt"))))
    assert planned.trip_m == pytest.approx(LENGTH_M, abs=0.02)
    assert "2 separate drives" in planned.warnings[0]


def test_the_saved_scenario_repeats_a_run_on_a_gps_track(tmp_path):
    (tmp_path / "drive.gpx").write_text(FORMS["a track"])
    run_ring(ALONE | {"route.waypoints": tmp_path / "drive.gpx", "max_time_s": 1}, tmp_path / "first")
    (tmp_path / "drive.gpx").unlink()
    run_scenario(tmp_path / "first", out=tmp_path / "again")
    for name in ("scenario.yaml", "trajectories.csv", "capture.pcap"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
    assert "latitude_deg: -33.45" in (tmp_path / "first" / "scenario.yaml").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon\n139.7,35.6\n139.8,35.6\n", "which is which"),
        ("lat,lon\n49,8.4\n49.1,\n", "line 3: longitude is empty"),
        ("lat,lon\n,\nnan,nan\n", "no row has"),
        ("49,8.4\n49.01,8.4\n", "head degrees `lat,lon`"),
        (gpx(), "no track"),
        (gpx(points("wpt", [(0, 0)]).replace('lat="0"', 'lat="nan"')), "no place"),
        (gpx('<wpt lat="49"/>'), "lon ''"),
        (FORMS["a track"][:200], "not well-formed"),
        ('<?xml version="1.0"?><kml/>', "not GPX"),
    ],
)
def test_a_broken_drive_is_named_with_its_fault(plan, text, words):
    with pytest.raises(InputError, match=f"drive.*{words}"):
        plan(text)
