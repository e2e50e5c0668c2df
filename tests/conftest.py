import contextlib
import os
import pickle
import signal
from collections import Counter

import pytest
from filelock import FileLock
from hypothesis import settings
from playwright.sync_api import sync_playwright

from tests.support.browser import CHROMIUM, launch_chromium
from tests.support.commands import SHORT, hil

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")

# A background job ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """The longest tests go first, or one worker would be left with them at the end."""
    longest = ("test_environments.py", "test_stored_files.py", "test_manual.py")
    items.sort(key=lambda item: item.path.name not in longest)


def pytest_terminal_summary(terminalreporter):
    """One line for each thing that is missing, in place of one for each test."""
    reasons = Counter(
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", [])
    )
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"skipped {count}: {reason}")


@pytest.fixture
def stack():
    with contextlib.ExitStack() as opened:
        yield opened


def flown_once(tmp_path_factory, name, *arguments):
    """A run's folder and what it printed. Of pytest's workers, the first that needs it flies it."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    result = shared / f"{name}.pickle"
    with FileLock(shared / f"{name}.lock"):
        if not result.exists():
            result.write_bytes(pickle.dumps(hil("run", *arguments, "--out", shared / name)))
    return shared / name, pickle.loads(result.read_bytes())


@pytest.fixture(scope="session")
def rose_run(tmp_path_factory):
    """The README's first command."""
    return flown_once(tmp_path_factory, "a rose")


@pytest.fixture(scope="session")
def short_run(tmp_path_factory):
    """The folder of a `SHORT` flight."""
    return flown_once(tmp_path_factory, "short", *SHORT)[0]


@pytest.fixture
def browser():
    if CHROMIUM is None:
        pytest.skip("no browser for the reports: install the package chromium")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def visit(browser):
    """Opens a report offline. The test fails if the page throws, or asks for anything but itself."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url),
        )
        page.goto(path.as_uri(), wait_until="commit")
        page.wait_for_selector("body[data-drawn]", timeout=90_000)
        return page

    yield open_page
    context.close()
    assert not faults
