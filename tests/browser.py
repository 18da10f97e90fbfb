"""Pages opened in the system's Chromium."""

import contextlib
import shutil

import pytest

DEADLINE_MS = 60_000


@contextlib.contextmanager
def chromium():
    """A headless browser. Starting one costs about a second, so share it through a module fixture."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def open_page(browser, url, **context_options):
    """Yields the page, and a list that collects its console errors, exceptions and dialogs.

    The options are those of playwright's `new_context`, such as `viewport` and `offline`.
    """
    errors = []

    def note_console(message):
        if message.type == "error":
            errors.append(f"{message.text} ({message.location['url']})")

    def note_dialog(dialog):
        errors.append(f"a dialog opened: {dialog.message}")
        dialog.dismiss()

    with contextlib.closing(browser.new_context(**context_options)) as context:
        page = context.new_page()
        page.set_default_timeout(DEADLINE_MS)
        page.on("console", note_console)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", note_dialog)
        page.goto(url)
        yield page, errors
