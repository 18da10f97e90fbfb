"""From a signal's `recording` keys to the timeline that they choose."""

from collections.abc import Iterable
from functools import lru_cache

from orchestrator.scenario.signals import RecordingSettings
from platoonbase.errors import InputError
from platoonbase.inputs.content import Content, content_of
from v2x.recordings.spat_log import IntersectionId, SpatLog, read_spat_log
from v2x.recordings.timeline import Timeline, signal_groups, timeline

_MOST_LISTED = 40


def load_timeline(settings: RecordingSettings, key: str) -> tuple[Timeline, int]:
    """With the number of frames in the file that could not be read."""
    try:
        content = content_of(settings.file)
        log = _log(content)
    except InputError as error:
        raise InputError(f"{key}.file: {error}") from None
    if not log.entries:
        raise InputError(
            f"{key}.file: {settings.file} holds no SPaT. `platoonlab decode` shows what it does hold."
        )
    name, ids = settings.file.name, (each.id for each in log.entries)
    number = _chosen(f"{key}.intersection", settings.intersection, ids, f"{name} holds intersection")
    regions = [each.region for each in log.entries if each.id == number]
    place = f"intersection {number} of {name}"
    # Without the key, messages that name no region are meant, if there are any.
    region = settings.region
    if region is not None or None not in regions:
        region = _chosen(f"{key}.region", region, regions, f"{place} is in region")
    chosen = IntersectionId(number, region)
    groups = signal_groups(log.entries[chosen])
    group = _chosen(f"{key}.signal_group", settings.signal_group, groups, f"{place} has signal group")
    return _timeline(content, chosen, group), log.unread_frames


def _chosen(key: str, wanted: int | None, found: Iterable[int | None], holding: str) -> int:
    present = sorted({int(number) for number in found if number is not None})
    if wanted is not None and wanted in present:
        return wanted
    if wanted is None and len(present) == 1:
        return present[0]
    listed = ", ".join(map(str, present[:_MOST_LISTED])) + (", ..." if len(present) > _MOST_LISTED else "")
    problem = f"{key} is {'missing' if wanted is None else wanted}, and {holding}"
    if len(present) > 1:
        raise InputError(f"{problem}s {listed}. Give one of them.")
    raise InputError(f"{problem} {listed or 'none'}. Leave the key out.")


@lru_cache(maxsize=16)
def _log(content: Content) -> SpatLog:
    with content.path.open("rb") as file:
        return read_spat_log(file, str(content.path))


@lru_cache(maxsize=64)
def _timeline(content: Content, intersection: IntersectionId, signal_group: int) -> Timeline:
    return timeline(_log(content).entries[intersection], signal_group)
