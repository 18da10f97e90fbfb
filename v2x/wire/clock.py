"""A run's seconds in the three ways the standards tell time: ITS time, minute of the year, and TimeMark."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

MINUTE_MS = 60_000
HOUR_MS = 3_600_000
MARK_MS = 100
"""A TimeMark counts tenths of a second within the hour."""

MARKS_AN_HOUR = HOUR_MS // MARK_MS
"""No mark from here on is a time: 36000 is "over an hour away" or a leap second, 36001 and 36111 unknown."""

HORIZON_MS = HOUR_MS // 2
"""A mark means the nearest such instant, so it reaches half an hour ahead and half an hour back."""

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ITS_EPOCH = datetime(2004, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MONTHS_AFTER_A_LEAP_SECOND = ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))


def unix_ms(time: datetime) -> int:
    return (time - _UNIX_EPOCH) // _MILLISECOND


def utc_of_its_ms(its_ms: int) -> datetime:
    time = _ITS_EPOCH + its_ms * _MILLISECOND
    return time - _leap_seconds(time - _leap_seconds(time))


def _leap_seconds(time: datetime) -> timedelta:
    return timedelta(seconds=sum(month <= (time.year, time.month) for month in _MONTHS_AFTER_A_LEAP_SECOND))


class Clock:
    """Time zero of a run. No leap second falls within a run."""

    def __init__(self, start_time: datetime, ahead_ms: int = 0) -> None:
        self.start_unix_ms = unix_ms(start_time) + ahead_ms
        self.start_its_ms = (start_time - _ITS_EPOCH + _leap_seconds(start_time)) // _MILLISECOND + ahead_ms

    def run_ms(self, wrapped_its_ms: int) -> int:
        """From a 32-bit time stamp, which wraps every 49.7 days, to the instant nearest the start."""
        return (wrapped_its_ms - self.start_its_ms + 2**31) % 2**32 - 2**31


@lru_cache(maxsize=8)
def minute_of_the_year(unix_minute: int) -> int:
    time = _UNIX_EPOCH + timedelta(minutes=unix_minute)
    return (time - datetime(time.year, 1, 1, tzinfo=UTC)) // timedelta(minutes=1)


def resolve_mark(mark: int | None, now_ms: int) -> int | None:
    """The instant a mark names, on the clock of `now_ms`, whose zero is the top of some hour."""
    if mark is None or mark >= MARKS_AN_HOUR:
        return None
    return now_ms + (mark * MARK_MS - now_ms + HORIZON_MS) % HOUR_MS - HORIZON_MS
