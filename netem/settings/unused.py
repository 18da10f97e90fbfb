"""Channel keys that were changed from their defaults, and that none of the models at work reads."""

from collections.abc import Collection, Iterator

from netem.settings.channel import PHYSICAL_MODELS, ChannelSettings, Cv2xSettings

_READERS = {
    "dcc": ("80211p",),
    **{f"cv2x.{name}": ("cv2x",) for name in Cv2xSettings.model_fields},
    **{f"background.{name}": ("80211p", "cv2x") for name in ("vehicles_per_km", "rate_hz", "size_bytes")},
    **{f"radio.{name}": PHYSICAL_MODELS for name in ("power_dbm", "noise_dbm", "antenna_height_m")},
    **{f"radio.{name}": PHYSICAL_MODELS for name in ("wall_loss_db", "indoor_loss_db_per_m")},
    "radio.sensitivity_dbm": ("shadowing", "fading", "80211p"),
    "radio.shadowing_db": ("shadowing", "80211p", "cv2x"),
    **{f"radio.{name}": ("fading",) for name in ("nakagami_near", "nakagami_far")},
    **{f"radio.{name}": ("80211p",) for name in ("aifs_us", "contention_window")},
    # Where no model measures the busy ratio, it is estimated from the data rate.
    "radio.rate_mbps": ("disc", "table", "shadowing", "fading", "80211p"),
}


def unused_keys(settings: ChannelSettings, models: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each with what it would take to have an effect."""
    for key, readers in _READERS.items():
        if _value(settings, key) == _value(ChannelSettings(), key):
            continue
        if not any(model in readers for model in models):
            *others, last = readers
            need = f"channel.model={', '.join(others)} or {last}" if others else f"channel.model={last}"
            if key == "radio.sensitivity_dbm" and "cv2x" in models:
                need += "; cv2x reads channel.cv2x.sensitivity_dbm"
            yield f"channel.{key}", need
        elif key.startswith("background.") and not settings.background.vehicles_per_km:
            yield f"channel.{key}", "channel.background.vehicles_per_km"


def _value(settings: ChannelSettings, key: str) -> object:
    section, _, name = key.partition(".")
    value = getattr(settings, section)
    return getattr(value, name) if name else value
