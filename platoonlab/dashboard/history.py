"""The recent past, in bounded memory, for readers who each come at their own pace."""

import itertools
import threading
from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class History(Generic[Item]):
    def __init__(self, most_items: int) -> None:
        self._items: deque[Item] = deque(maxlen=most_items)
        self._count = 0
        self._lock = threading.Lock()

    def extend(self, items: Iterable[Item]) -> None:
        with self._lock:
            for item in items:
                self._items.append(item)
                self._count += 1

    def since(self, seen: int) -> tuple[list[Item], int]:
        """What is still kept of the items after the first `seen`, and the `seen` to ask with next."""
        with self._lock:
            skipped = max(0, len(self._items) - (self._count - seen))
            return list(itertools.islice(self._items, skipped, None)), self._count
