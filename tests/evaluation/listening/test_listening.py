import json

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.conftest import refusal, succeed

PITCHES = {"secretlow": 200, "secretmid": 400, "secrethigh": 800}
QUESTION = '</script><b>Which is "higher"?'


@pytest.fixture
def systems(tmp_path):
    """Short tones, at very different levels and rates, and with pauses of different lengths."""
    for number, (name, hertz) in enumerate(PITCHES.items()):
        (tmp_path / name).mkdir()
        rate = (16_000, 22_050, 16_000)[number]
        tone = 0.9 / 5**number * np.sin(2 * np.pi * hertz * np.arange(rate // 10) / rate)
        for sentence in range(4):
            soundfile.write(
                tmp_path / name / f"line{sentence}.{('wav', 'flac', 'wav')[number]}",
                np.pad(tone, (0, number * rate // 25)),
                rate,
            )
    return [tmp_path / name for name in PITCHES]


def pairs_of(folder):
    return json.loads((folder / "index.html").read_text().split('id="data">')[1].split("</script>")[0])["pairs"]


def pitch_of(file):
    samples, rate = soundfile.read(file)
    return 200 * round(np.abs(np.fft.rfft(samples, rate)).argmax() / 200)


def test_the_folder_is_blind_level_matched_and_balanced(systems, tmp_path):
    for name in ("test", "again"):
        succeed("listen", *systems, "--out", tmp_path / name, "--pairs", 12)
    files = [own for own in (tmp_path / "test").rglob("*") if own.is_file()]
    assert not any(
        word in str(own.relative_to(tmp_path)) or word.encode() in own.read_bytes()
        for own in files
        for word in ("secret", "line0")
    )
    takes = [soundfile.read(own) for own in files if own.suffix == ".wav"]
    assert len(takes) == 24 and {rate for _, rate in takes} == {22_050}
    np.testing.assert_allclose([20 * np.log10(own[:2200].std()) for own, _ in takes], -26, atol=0.3)

    key, other = (json.loads((tmp_path / f"{name}.key.json").read_text()) for name in ("test", "again"))
    heard = [[pitch_of(tmp_path / "test/audio" / own) for own in pair] for pair in pairs_of(tmp_path / "test")]
    assert heard == [[PITCHES[key["systems"][own]] for own in pair[1:]] for pair in key["pairs"]]
    assert len({(pair[0], *sorted(pair[1:])) for pair in key["pairs"]}) == 12 and key["pairs"] != other["pairs"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "by_keyboard", "best", "mean"), [("preference", False, 3, 1), ("cmos", True, 7, 3)])
def test_a_whole_test_is_taken_across_a_reload_and_scored(systems, tmp_path, page, kind, by_keyboard, best, mean):
    succeed("listen", *systems, "--out", tmp_path / "test", "--kind", kind, "--pairs", 6, "--question", QUESTION)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "test/index.html").as_uri())
    page.keyboard.press("Enter") if by_keyboard else page.click("#start")
    expect(page.locator("#question")).to_have_text(QUESTION)

    def choose(number):
        page.keyboard.press(str(number)) if by_keyboard else page.locator("#choices button").nth(number - 1).click()

    for place in range(1, 7):
        if place == 4:
            page.reload()
        page.keyboard.press("1")  # Too soon to count.
        expect(page.locator("#place")).to_have_text(f"Pair {place} of 6")
        pitches = []
        for side in range(2):
            page.keyboard.press("ab"[side]) if by_keyboard else page.click(f"#play{side}")
            expect(page.locator(f"#play{side}")).to_have_class("heard")
            pitches.append(pitch_of(tmp_path / "test/audio" / page.evaluate("player.src").rpartition("/")[2]))
        if place == 2:  # A slip, put right.
            choose(2)
            page.keyboard.press("ArrowLeft") if by_keyboard else page.click("#back")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        choose(best if pitches[1] > pitches[0] else 1)
        if place == 2:
            page.keyboard.press("ArrowRight") if by_keyboard else page.click("#next")
    with page.expect_download() as saving:
        page.keyboard.press("Enter") if by_keyboard else page.click("#save")
    saving.value.save_as(file := tmp_path / "answers" / saving.value.suggested_filename)
    assert "secret" not in file.read_text() + page.content()

    found = json.loads(succeed("listen", "--score", file.parent, "--key", tmp_path / "test.key.json", "--json").stdout)
    assert [(own["counts"], own["opinion"]["value"]) for own in found["verdicts"]] == [([2, 0, 0], mean)] * 3
    assert all(PITCHES[own["system"]] > PITCHES[own["against"]] for own in found["verdicts"])
    page.click("#again")
    expect(page.locator("#start")).to_be_visible()


def test_answers_are_checked_and_count_once(systems, tmp_path):
    succeed("listen", *systems[:2], "--out", tmp_path / "test", "--pairs", 4)
    key, folder = json.loads((tmp_path / "test.key.json").read_text()), tmp_path / "answers"
    folder.mkdir()
    scoring = "listen", "--score", folder, "--key", tmp_path / "test.key.json"
    assert "holds no answers" in refusal(*scoring)

    def answer(name, listener, scores, test=key["test"], encoding="utf-8"):
        answers = [{"pair": n, "score": own if key["pairs"][n][2] else -own} for n, own in enumerate(scores)]
        content = {"format": "ctxtts-answers", "version": 1, "test": test, "listener": listener, "answers": answers}
        (folder / f"{name}.json").write_text(json.dumps(content), encoding)

    answer("a", "one", [1, 1, 0, -1])
    answer("b", "two", [1, 1, 1, 0], encoding="utf-16")
    answer("c", "one", [1, 1, 0, -1])
    result = succeed(*scoring)
    assert (
        "secretmid against secretlow: better in 62%, alike in 25% and worse in 12% of 8 answers; lead in points +50 ["
        in result.stdout
    )
    assert "counts once" in result.stderr
    for arguments, message in (
        (("one", [0] * 4), "by one listener, but differ"),
        (("three", [5] * 4), "has the score"),
        (("three", [0] * 4, "other"), "another test"),
    ):
        answer("c", *arguments)
        assert message in refusal(*scoring)


def test_what_would_spoil_a_test_is_refused(systems, tmp_path):
    making = "listen", *systems, "--out", tmp_path / "test"
    assert "must not see" in refusal(*making, "--key", tmp_path / "test/key.json")
    assert "at least two" in refusal("listen", systems[0], "--out", tmp_path / "test")
    succeed(*making)
    assert "earlier test" in refusal(*making)
    soundfile.write(systems[0] / "line1.wav", np.zeros(1600), 16_000)
    assert "line1.wav: is silent" in refusal("listen", *systems, "--out", tmp_path / "other")
    assert not list(tmp_path.glob("other*"))


def test_a_test_made_again_leaves_the_earlier_one_scorable(systems, tmp_path):
    making, key_file = ("listen", *systems[:2], "--out", tmp_path / "test"), tmp_path / "test.key.json"
    succeed(*making)
    test, answers = json.loads(key_file.read_text())["test"], [{"pair": 0, "score": 0}]
    content = {"format": "ctxtts-answers", "version": 1, "test": test, "listener": "one", "answers": answers}
    (file := tmp_path / "answers.json").write_text(json.dumps(content))
    kept = tmp_path / f"test.key.{test}.json"
    assert str(kept) in succeed(*making, "--overwrite").stdout
    assert f"--key {kept}" in refusal("listen", "--score", file, "--key", key_file)
    assert "alike in 100%" in succeed("listen", "--score", file, "--key", kept).stdout
