"""The report's page, with synthetic scores and pictures."""

import numpy as np
import pytest
import soundfile

from ctxtts.evaluation.report.page import media_file
from ctxtts.evaluation.report.sentence_pictures import contours_svg, spectrogram_png
from tests.evaluation.synthetic_reports import write_synthetic_report

AS_LISTED = [f"line{number}" for number in range(12)]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The F0 error of "hard" rises from sentence to sentence. The first sentence has media."""
    folder, errors = tmp_path_factory.mktemp("report"), np.arange(12.0)
    write_synthetic_report(folder, {"hard": 100 + errors, "soft": 95 - errors})
    samples, lf0 = np.sin(np.arange(1600) / 9) / 2, np.log(180 + 40 * np.sin(np.arange(300) / 30))
    for take in range(3):
        (folder / media_file(1, take, "png")).parent.mkdir()
        (folder / media_file(1, take, "png")).write_bytes(spectrogram_png(samples * 9999, 16_000))
        soundfile.write(folder / media_file(1, take, "wav"), samples, 16_000)
    plot = contours_svg(lf0, [lf0 + 0.05, lf0 - 0.03], list("abc"), np.array([100, 200, 300]))
    (folder / media_file(1, 0, "svg")).write_text(plot)
    return folder


def test_the_menu_and_the_list_agree_after_back_and_after_a_reload(driver, report):
    driver.open(report)
    driver.shows("#conclusions", "soft is significantly better in F0 RMSE")
    driver.click("#order option:nth-child(3)")
    (report / "elsewhere.html").write_text("<p id='elsewhere'>Elsewhere")
    driver.run("document.querySelector('a').href = 'elsewhere.html'")  # Browsers differ in what they do with data.
    driver.click("a")
    driver.shows("#elsewhere", "Elsewhere")
    for come_back in (driver.driver.back, driver.driver.refresh):
        come_back()
        driver.until(lambda: driver.texts("#sentences summary b") == AS_LISTED[::-1])
        assert driver.texts("#order option:checked") == ["worst F0 RMSE first"]


def test_headings_legend_and_axis_stay_when_a_narrow_page_scrolls_sideways(driver, report):
    driver.driver.get("about:blank")
    driver.open(report)
    driver.run("document.querySelector('main').style.width = '360px'")  # No desktop window is so narrow.
    driver.click("#sentences summary")
    driver.shows(".legend", "soft")
    assert driver.texts(".legend .key") == ["recording", "hard", "soft"]
    driver.until(lambda: driver.run("return [...document.images].every(image => image.naturalWidth)"))
    scrolled = driver.run(
        "return [...document.querySelectorAll('.wide')].map(box => (box.scrollLeft = 999, box.scrollLeft))"
    )
    assert len(scrolled) == 2 and min(scrolled) > 100
    offsets = driver.run(
        "const left = (element) => element.getBoundingClientRect().left;"
        "const kept = [...document.querySelectorAll('th:first-child, .axis, .legend')];"
        "return kept.map(element => left(element) - left(document.querySelector('h1')));"
    )
    assert offsets == pytest.approx([0] * 5, abs=1)
