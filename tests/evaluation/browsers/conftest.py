"""Chromium, Firefox and WebKit, as a system installs them. Playwright drives only its own builds of the last two."""

import os
import subprocess
import warnings
from contextlib import ExitStack, contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from tests.conftest import program


def chromium(downloads, stack):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    flags = ["--headless", "--mute-audio", "--disable-gpu", "--disable-quic", "--disable-component-update"]
    for flag in [*flags, "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    preferences = {"download.default_directory": str(downloads)}
    preferences["profile.default_content_setting_values.automatic_downloads"] = 1
    options.add_experimental_option("prefs", preferences)
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


def firefox(downloads, stack):
    options = webdriver.FirefoxOptions()
    options.binary_location = os.path.realpath(program("firefox-esr"))
    options.add_argument("--headless")
    options.set_preference("network.dns.disabled", True)
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", str(downloads))
    options.set_preference("browser.download.alwaysOpenPanel", False)
    # Firefox plays nothing without a sound device, so it gets one that discards the sound.
    options.set_preference("media.cubeb.backend", "alsa")
    (alsa := downloads.parent / "alsa.conf").write_text("pcm.default { type null }\n")
    service = webdriver.FirefoxService(program("geckodriver"), env=os.environ | {"ALSA_CONFIG_PATH": str(alsa)})
    return webdriver.Firefox(options, service)


def webkit(downloads, stack):
    path, command = program("WebKitWebDriver"), [program("Xvfb"), "-displayfd", "1", "-nolisten", "tcp"]
    screen = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
    stack.callback(screen.terminate)
    (downloads.parent / "user-dirs.dirs").write_text(f'XDG_DOWNLOAD_DIR="{downloads}"\n')
    settings = {"DISPLAY": f":{int(screen.stdout.readline())}", "XDG_CONFIG_HOME": str(downloads.parent)}
    settings["WEBKIT_DISABLE_COMPOSITING_MODE"] = "1"
    service = webdriver.WebKitGTKService(path, env=os.environ | settings)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Selenium's, about its own call.
        return webdriver.WebKitGTK(webdriver.WebKitGTKOptions(), service)


class Browser:
    """What the tests do in a browser. Elements are named by CSS selectors."""

    def __init__(self, driver, downloads):
        self.driver, self.downloads, self.run = driver, downloads, driver.execute_script
        driver.set_script_timeout(60)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        self.find(selector).click()

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map(one => one.textContent)", selector)

    def until(self, condition):
        return WebDriverWait(self.driver, 60, poll_frequency=0.1).until(lambda _: condition())

    def wait_for(self, selector):
        """Wait until an element matches. Polling inside the page costs much less than through the driver."""
        poll = "const [selector, done] = arguments;"
        poll += "(function poll() { document.querySelector(selector) ? done() : setTimeout(poll, 20); })();"
        self.driver.execute_async_script(poll, selector)

    def shows(self, selector, text):
        """Wait until the element is displayed with `text` in it."""
        self.until(lambda: text in self.find(selector).text)

    def open(self, folder):
        self.driver.get((folder / "index.html").as_uri())

    @contextmanager
    def another_tab(self, folder):
        first = self.driver.current_window_handle
        self.driver.switch_to.new_window("tab")
        try:
            self.open(folder)
            yield
        finally:
            self.driver.close()
            self.driver.switch_to.window(first)


@pytest.fixture(
    scope="package",
    params=[chromium, *(pytest.param(start, marks=pytest.mark.long) for start in (firefox, webkit))],
    ids=lambda start: start.__name__,
)
def driver(request, tmp_path_factory):
    (downloads := tmp_path_factory.mktemp("browser") / "downloads").mkdir()
    with ExitStack() as stack:
        yield Browser(stack.enter_context(request.param(downloads, stack)), downloads)
