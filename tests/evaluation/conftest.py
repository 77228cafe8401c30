import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import program


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Offline. The test fails if the console or a dialog says anything, or if anything but a file is asked for."""
    context, noise = browser.new_context(offline=True), []
    page = context.new_page()
    page.set_default_timeout(20_000)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda own: noise.append(str(own)))
    page.on("request", lambda own: own.url.startswith(("file:", "data:", "blob:")) or noise.append(own.url))
    yield page
    context.close()
    assert noise == []
