import pytest

from platoonbase.errors import InputError
from platoonlab.dashboard.client import fault_keys


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        ({"loss": "30%", "for_s": "10s"}, {"loss": 0.3, "for_s": 10}),
        ({"loss": "0", "for_s": "10"}, {"loss": 0, "for_s": 10}),
        ({"loss": "1", "for_s": "1.5 MIN"}, {"loss": 1, "for_s": 90}),
        ({"burst": "5", "for_s": "700ms"}, {"burst": 5, "for_s": 0.7}),
        ({"latency_ms": "80", "jitter_ms": "0.07s"}, {"latency_ms": 80, "jitter_ms": 70}),
        ({"range_m": "0.1km"}, {"range_m": 100}),
        ({"dead": ["3", "RSU-0,rsu1"]}, {"dead": ["vehicle-3", "rsu-0", "rsu-1"]}),
        ({"jam": "220:50m"}, {"jam": {"at_m": 220, "radius_m": 50}}),
        ({"jam": "-5, 120:50"}, {"jam": {"x_m": -5, "y_m": 120, "radius_m": 50}}),
        ({"loss": "1", "link": "0-1"}, {"loss": 1, "link": ["vehicle-0", "vehicle-1"]}),
        ({"loss": "1", "link": "rsu-0,vehicle-2"}, {"loss": 1, "link": ["rsu-0", "vehicle-2"]}),
        ({"loss": "1", "messages": ["spat,Map"]}, {"loss": 1, "messages": ["SPaT", "MAP"]}),
        ({"loss": None, "dead": None, "clear": True}, {"clear": True}),
    ],
)
def test_flags_are_read_as_people_type_them(typed, keys):
    assert fault_keys(typed) == keys


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"clear": False}, "Say what to change"),
        ({"for_s": "10s", "sender": "1"}, "Say what to change"),
        ({"loss": "30"}, "--loss.*30%"),
        ({"loss": "nan"}, "--loss"),
        ({"loss": "1", "for_s": "soon"}, "--for is 'soon'"),
        ({"loss": "1", "for_s": "0s"}, "--for.*greater than 0"),
        ({"loss": "1", "for_s": "1e999"}, "--for.*finite"),
        ({"latency_ms": "5km"}, "--latency.*ms, s"),
        ({"range_m": "-1"}, "--range"),
        ({"jam": "220"}, "220:50"),
        ({"jam": "1,2,3:4"}, "220:50"),
        ({"loss": "1", "link": "3"}, "two stations"),
        ({"loss": "1", "messages": ["PCM?"]}, "--messages.*PAM, PCM"),
        ({"dead": ["bus"]}, "--dead.*vehicle-3"),
        ({"clear": True, "loss": "1"}, "clear ends all faults"),
    ],
)
def test_a_wrong_flag_is_named_with_its_cure(typed, message):
    with pytest.raises(InputError, match=message):
        fault_keys(typed)
