"""How close one car came to harm, over the whole run: also after its own finish."""

import math
from typing import Any

CONTACT_GAP_M = 0.01
PARTED_GAP_M = 0.25
"""Cars that touched must part this far before they can collide again."""


class Safety:
    def __init__(self) -> None:
        self._in_contact = False
        self.is_touching = False
        self.collisions = 0
        self.collisions_suffered = 0
        self.red_violations = 0
        self.min_gap_m = math.inf
        self.min_ttc_s = math.inf
        self.max_offset_m = 0.0

    def add(self, gap_m: float, closing_mps: float, offset_m: float) -> bool:
        """Whether a collision begins now."""
        self.min_gap_m = min(self.min_gap_m, max(gap_m, 0.0))
        self.max_offset_m = max(self.max_offset_m, abs(offset_m))
        if closing_mps > 0:
            self.min_ttc_s = min(self.min_ttc_s, gap_m / closing_mps)
        self.is_touching = gap_m < CONTACT_GAP_M
        was_in_contact = self._in_contact
        self._in_contact = gap_m < (PARTED_GAP_M if was_in_contact else CONTACT_GAP_M)
        if not self._in_contact:
            return False
        self.min_ttc_s = 0.0
        return not was_in_contact


def safety_figures(cars: list[Safety]) -> dict[str, Any]:
    return {
        "collisions": sum(car.collisions for car in cars),
        "collisions_suffered": sum(car.collisions_suffered for car in cars),
        "red_violations": sum(car.red_violations for car in cars),
        "min_gap_m": min(car.min_gap_m for car in cars),
        "min_ttc_s": min(car.min_ttc_s for car in cars),
        "max_offset_m": max(car.max_offset_m for car in cars),
    }
