"""The drawing that the dashboard and the report share, measured on both pages."""

import io

import numpy as np
import pytest
from PIL import Image, ImageColor

from platoonlab.report.drawing import PALETTE
from platoonlab.report.run_page import write_run_report
from tests.browser import chromium, open_page
from tests.platoonlab.dashboard.served import served, wait_for
from tests.platoonlab.report.conftest import HOSTILE

TRUCK = {"car": {"length_m": 13.5}, "custom": {"parameters": {"note": HOSTILE}}}
SEAM_PX = 4


def drawn_lengths_px(page, selector, colour):
    """Of the cars on a road that runs across the picture, from the left."""
    picture = np.array(Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB"))
    (columns,) = (picture == ImageColor.getrgb(colour)).all(axis=2).any(axis=0).nonzero()
    cars = np.split(columns, np.flatnonzero(np.diff(columns) > SEAM_PX + 1) + 1)
    return [int(car[-1] - car[0]) + 2 for car in cars if len(car)]


def test_a_truck_three_cars_long_is_drawn_so_on_both_pages(tmp_path):
    screen = {"viewport": {"width": 1280, "height": 720}, "reduced_motion": "reduce"}
    with chromium() as browser:
        keys = {"max_time_s": 0.3, "fleet.cars.1": TRUCK}
        with served(keys, tmp_path) as run, open_page(browser, run.url, **screen) as (page, live_errors):
            run.advance_to(0.2)
            live = wait_for(lambda: drawn_lengths_px(page, "#closeup", "#4cb8ff"))
        with open_page(browser, write_run_report(tmp_path).as_uri(), offline=True, **screen) as (
            page,
            errors,
        ):
            page.fill("#time", "0.3")  # at first each car is alone, and has its own colour
            replayed = wait_for(lambda: drawn_lengths_px(page, "#close-up", PALETTE[0]))
            page.click("#follow-car")
            page.hover("#map")
            page.keyboard.down("Control")
            page.mouse.wheel(0, -300)
            wait_for(lambda: max(drawn_lengths_px(page, "#map", PALETTE[0])) > 45)
            mapped = drawn_lengths_px(page, "#map", PALETTE[0])
            assert f"1\tcustom.parameters.note: {HOSTILE}, car.length_m: 13.5" in page.inner_text(
                "#differences"
            )
    assert live_errors == errors == []
    for last, truck, first in (live, replayed, mapped):
        assert (truck / last, truck / first) == pytest.approx((3, 3), rel=0.1)
