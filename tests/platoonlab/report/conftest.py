import contextlib

import pytest

from tests.browser import chromium, open_page

HOSTILE = "</script></title><img src=x onerror=alert(1)> $x^{ {{7*7}}"


@pytest.fixture(scope="module")
def opened():
    """Opens a report offline, and afterwards checks that it asked for nothing and raised nothing."""
    with chromium() as browser:

        @contextlib.contextmanager
        def open_report(path):
            with open_page(browser, path.as_uri(), offline=True) as (page, errors):
                yield page
                assert page.evaluate("performance.getEntriesByType('resource').length") == 0
                assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
                assert errors == []

        yield open_report
