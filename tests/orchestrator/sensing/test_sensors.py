from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.sensors import Sensors, StopLines
from orchestrator.worlds.builtin import BuiltinWorld
from v2x.messages import Colour


def test_each_car_sees_as_far_and_as_sharply_as_its_own_sensors_do():
    cars = {1: {"sensors": {"radar_gap_noise_m": 0, "camera_range_m": 300}}, 2: {"sensors.radar_range_m": 20}}
    plan = plan_run(load_scenario("ring", {"fleet": {"size": 4, "spacing_m": 34.5, "cars": cars}}))
    road = BuiltinWorld(plan).start()
    seen = Sensors(plan, StopLines(plan)).observe(0, road, [Colour.RED] * 3)
    seen = [observation.ego for observation in seen]
    assert (seen[1].radar.gap_m, seen[2].radar) == (30, None)
    assert 0 < abs(seen[3].radar.gap_m - 30) < 0.5
    assert [[sight.distance_m for sight in each.signals[:1]] for each in seen] == [[], [220 + 34.5], [], []]
