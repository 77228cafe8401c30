"""No way of taking a listening test loses an answer."""

import json

import numpy as np
import pytest
import soundfile
from selenium.webdriver import ActionChains

from ctxtts.evaluation.listening.design import Design, make_test
from ctxtts.evaluation.listening.scores import score_answers

A, B = 1, 3
REFUSE_DOWNLOADS = "HTMLAnchorElement.prototype.click = () => {}"
FREEZE = 'for (const name of ["storage", "focus"]) removeEventListener(name, window.catchUp)'
FILL_STORAGE = """
for (let size = 1 << 22, n = 0; size; ) {
  try { localStorage.setItem(`filler${n++}`, "x".repeat(size)); } catch { size >>= 1; }
}
"""


@pytest.fixture
def test(tmp_path, driver):
    """A test of four pairs of tones, which is open."""
    for name, hertz in (("low", 200), ("high", 400)):
        (tmp_path / name).mkdir()
        for sentence in range(4):
            soundfile.write(tmp_path / name / f"{sentence}.wav", np.sin(np.arange(1200) * hertz / 2546) / 2, 16_000)
    names, folder = ["low", "high"], tmp_path / "test"
    make_test([tmp_path / name for name in names], names, None, Design(pairs=4), folder, tmp_path / "key.json")
    driver.open(folder)
    return folder


def hear(driver):
    for side in range(2):
        driver.click(f"#play{side}")
        driver.wait_for(f"#play{side}.heard")


def answer(driver, *choices):
    for choice in choices:
        hear(driver)
        driver.click(f"#choices button:nth-child({choice})")


def saved_text(driver):
    """Press Save where the download is refused, and return the text that the page offers instead."""
    driver.run(REFUSE_DOWNLOADS)
    driver.click("#save")
    driver.shows("#receipt", "answers-")
    return driver.find("#copy").get_property("value")


def choices_in(text):
    """The buttons that were pressed, by a file of answers."""
    return [2 + (-one["score"] if one["swapped"] else one["score"]) for one in json.loads(text)["answers"]]


@pytest.mark.long  # test_listening.py does this in Chromium, for CI.
def test_it_opens_from_disk_survives_a_reload_and_saves_a_file_that_scores(driver, test):
    driver.click("#start")
    answer(driver, A, B)
    driver.driver.refresh()
    driver.shows("#place", "Pair 3 of 4")
    answer(driver, 2, A)
    driver.click("#save")
    file = driver.downloads / driver.find("#file").text
    driver.until(lambda: file.exists() and file.read_text().endswith("\n}"))
    assert choices_in(file.read_text()) == [A, B, 2, A]
    (verdict,) = score_answers(file, test.parent / "key.json").verdicts
    assert sum(verdict.counts) == 4 and verdict.counts[1] == 1


def test_a_sound_counts_as_heard_though_the_browser_never_says_that_it_ended(driver, test):
    (test / "listen.js").write_text((test / "listen.js").read_text() + "player.onended = null;")
    driver.driver.refresh()
    driver.click("#start")
    answer(driver, A)
    driver.shows("#place", "Pair 2 of 4")


@pytest.mark.parametrize("is_told", [pytest.param(True, marks=pytest.mark.long), False], ids=["awake", "frozen"])
def test_two_tabs_keep_each_others_answers(driver, test, is_told):
    driver.click("#start")
    answer(driver, A)
    hear(driver)
    if not is_told:
        driver.run(FREEZE)
    with driver.another_tab(test):
        answer(driver, B, B)
    if not is_told:
        driver.click(f"#choices button:nth-child({A})")
    driver.shows("#notice", "another tab")
    answer(driver, A)
    driver.driver.refresh()
    assert choices_in(saved_text(driver)) == [A, B, B, A]


def test_start_in_an_old_tab_erases_nothing(driver, test):
    driver.run(FREEZE)
    with driver.another_tab(test):
        driver.click("#start")
        answer(driver, B, A, B, A)
    driver.click("#start")
    driver.shows("#end", "Thank you")
    assert choices_in(saved_text(driver)) == [B, A, B, A]


def test_a_listener_whose_download_was_refused_can_come_back_after_another(driver, test, tmp_path):
    driver.click("#start")
    answer(driver, A, A, B, B)
    first = saved_text(driver)
    driver.click("#again")
    driver.click("#start")
    answer(driver, 2)
    driver.driver.refresh()
    second = saved_text(driver)
    driver.shows("#others", "4 of 4 answered")
    driver.click("#others button")
    assert saved_text(driver) == first and choices_in(first) == [A, A, B, B]

    (folder := tmp_path / "answers").mkdir()
    (folder / "one.txt").write_text(first)
    (folder / "two.txt").write_text(second)
    outcome = score_answers(folder, tmp_path / "key.json")
    assert outcome.listeners == 2 and sum(outcome.verdicts[0].counts) == 5


def test_a_double_click_changes_one_answer_and_the_later_file_counts(driver, test, tmp_path):
    def double_click(selector):
        driver.run("arguments[0].scrollIntoView()", driver.find(selector))
        ActionChains(driver.driver, duration=0).double_click(driver.find(selector)).perform()

    driver.click("#start")
    answer(driver, A, A, A, A)
    (folder := tmp_path / "answers").mkdir()
    (folder / "answers.json").write_text(saved_text(driver))
    for _ in range(2):
        driver.click("#back")
    double_click("#choices button:nth-child(2)")
    driver.shows("#place", "Pair 3 of 4")
    for _ in range(2):
        driver.click("#next")
    driver.shows("#notice", "Save them again")
    (folder / "answers (1).json").write_text(text := saved_text(driver))
    assert choices_in(text) == [A, A, 2, A]
    (verdict,) = score_answers(folder, tmp_path / "key.json").verdicts
    assert sum(verdict.counts) == 4 and verdict.counts[1] == 1


@pytest.mark.parametrize("storage", [pytest.param("full", marks=pytest.mark.long), "refused"])
def test_without_storage_the_page_warns_and_holds_every_listener(driver, test, storage):
    def holds_the_page():
        return driver.run("return !dispatchEvent(new Event('beforeunload', { cancelable: true }))")

    if storage == "refused":
        refusal = 'Object.defineProperty(window, "localStorage", { get() { throw new DOMException("No."); } });\n'
        (test / "listen.js").write_text(refusal + (test / "listen.js").read_text())
        driver.driver.refresh()
    driver.click("#start")
    try:
        if storage == "full":
            driver.run(FILL_STORAGE)
        answer(driver, B)
        driver.click("#again")
        driver.shows("#warning", "not keeping your answers")
        assert holds_the_page()
        driver.click("#others button")
        assert choices_in(saved_text(driver)) == [B] and not holds_the_page()
    finally:
        if storage == "full":
            driver.run("localStorage.clear()")
