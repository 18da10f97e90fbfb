"""A PAM's known signals to and from their ASN.1 values."""

from v2x.messages import Colour, KnownSignal, Lengths, Phase
from v2x.wire.uper import Value


def signal_value(signal: KnownSignal, generated_s: float) -> Value:
    def moment(t_s: float | None) -> int | None:
        return None if t_s is None else round((t_s - generated_s) * 10)

    value = {
        "intersectionID": signal.intersection_id,
        "signalGroup": signal.signal_group,
        "routeOffset": round(signal.route_offset_m * 10),
        "heard": moment(signal.heard_s),
        "colour": signal.phase.colour.value,
        "minEnd": moment(signal.phase.min_end_s),
        "maxEnd": moment(signal.phase.max_end_s),
        "green": _lengths_value(signal.green),
        "wait": _lengths_value(signal.wait),
    }
    return {name: field for name, field in value.items() if field is not None}


def read_signal(value: Value, generated_ms: int) -> KnownSignal:
    times_s = {
        name: (generated_ms + 100 * value[name]) / 1000
        for name in ("heard", "minEnd", "maxEnd")
        if name in value
    }
    return KnownSignal(
        value["intersectionID"],
        value["signalGroup"],
        value["routeOffset"] / 10,
        times_s["heard"],
        Phase(Colour(value["colour"]), times_s.get("minEnd"), times_s.get("maxEnd")),
        _read_lengths(value.get("green")),
        _read_lengths(value.get("wait")),
    )


def _lengths_value(lengths: Lengths | None) -> Value | None:
    if lengths is None:
        return None
    return {"least": round(lengths.least_s * 10), "most": round(lengths.most_s * 10), "count": lengths.seen}


def _read_lengths(value: Value | None) -> Lengths | None:
    return None if value is None else Lengths(value["least"] / 10, value["most"] / 10, value["count"])
