"""Predicted scores from the audio to the outputs, with stand-ins for the models. These need no extra."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.metrics import DISTILL_MOS, WORD_ERRORS
from ctxtts.evaluation.perceptual import request
from ctxtts.evaluation.perceptual.error_rate import edit_distance, tokens_of, whisper_language
from ctxtts.evaluation.perceptual.levelling import levelled
from ctxtts.evaluation.perceptual.scorer import PerceptualScorer
from ctxtts.formats.io.audio import write_wav
from tests.conftest import ROOT, copy_demo, refusal, run, succeed

VOICES = ROOT / "tests/promises/version1"
MOS, WER, HEARD = DISTILL_MOS.key, WORD_ERRORS.key, "one <b>two"


@pytest.fixture
def stand_ins(monkeypatch):
    """The opinion score is the length in seconds, and the recogniser always hears the same."""

    def load(scorer, mos, language):
        if mos:
            scorer._mos_predictors = {DISTILL_MOS: lambda samples: len(samples) / 16_000}
            scorer._predicted_by[DISTILL_MOS] = "a ruler"
        if language:
            scorer._recogniser = SimpleNamespace(transcribe=lambda _: HEARD, tokens=str.split)
            scorer._predicted_by[WORD_ERRORS] = "a parrot"

    monkeypatch.setattr(request, "find_spec", lambda name: name)
    monkeypatch.setattr(PerceptualScorer, "_load", load)


def tones(folder, rate, *seconds):
    for name, length in zip("ab", seconds, strict=False):
        write_wav(folder / f"{name}.wav", 1000 * np.sin(np.arange(length * rate) / 9), rate)
    return folder


def test_audio_is_resampled_and_levelled(tmp_path):
    samples = levelled(3 * np.sin(np.arange(48_000) / 9), 48_000, tmp_path)
    assert (len(samples), samples.dtype) == (16_000, np.float32) and np.mean(samples**2) == pytest.approx(0.05**2)


@pytest.mark.parametrize(
    ("language", "said", "heard", "errors", "count"),
    [
        ("de", "Der Hund, der bellt.", "der Mund bellt laut", 3, 4),
        ("ru", "Вс+ё хорош+о", "все хорошо!", 0, 2),
        ("ja", "今日は、晴れ。", "今日 は雨", 2, 5),
        ("hi", "किताब अच्छी", "कातिब अच्छी", 1, 2),
        ("de", "ja", "", 1, 1),
    ],
)
def test_errors_are_counted_in_words_or_characters(language, said, heard, errors, count):
    tokens = tokens_of(said, language)
    assert (edit_distance(tokens, tokens_of(heard, language)), len(tokens)) == (errors, count)


def test_the_edit_distance_agrees_with_jiwer():
    jiwer, random = pytest.importorskip("jiwer"), np.random.default_rng(0)
    for _ in range(50):
        said, heard = (list(random.choice(list("abc"), random.integers(1, 9))) for _ in range(2))
        assert edit_distance(said, heard) / len(said) == pytest.approx(jiwer.wer(" ".join(said), " ".join(heard)))


def test_the_language_is_assumed_only_for_plain_letters():
    assert [whisper_language(code, ["It’s"]) for code in (None, "en-US", "cmn")] == ["en", "en", "zh"]
    with pytest.raises(CtxttsError, match="--language"):
        whisper_language(None, ["да"])


def test_all_that_is_missing_is_named_before_any_input_is_read(monkeypatch, tmp_path):
    monkeypatch.setattr(request, "find_spec", lambda name: None if name == "torch" else name)
    compare = "compare", "none", "--wav", "none", "--labels", "none", "--out", tmp_path / "report"
    for command in (compare, ("evaluate", "--audio", "none")):
        message = refusal(*command, "--mos", "--wer")
        assert "installed: torch. Run: pip install 'ctxtts[perceptual]'" in message and "--text" in message


def test_folders_of_audio_are_scored_beside_the_recordings(stand_ins, tmp_path):
    (tmp_path / "text.tsv").write_text("a\tone two\nb\tone three four\n")
    ours, theirs = tones(tmp_path / "ours", 16_000, 1, 3), tones(tmp_path / "theirs", 22_050, 2, 4)
    command = "evaluate", "--audio", ours, "--wav", tones(tmp_path / "wav", 48_000, 4, 4)
    both = *command, "--audio", theirs, "--mos", "--wer", "--text", tmp_path / "text.tsv"
    found = json.loads(succeed(*both, "--json").stdout)
    assert found["ours"][MOS] == {"value": 2, "low": 1, "high": 3, "count": 2} and found["ours"][WER]["value"] == 60
    assert found["theirs"]["difference"][MOS] == {"value": 1, "low": 1, "high": 1, "percent": 50}
    assert found["recordings"][MOS]["value"] == 4 and "no person listened" in succeed(*both).stdout
    single = json.loads(succeed(*command, "--json").stdout)
    assert list(single) == ["utterances", MOS, "predicted_by", "recordings"]


def test_bad_folders_and_flags_are_refused(stand_ins, tmp_path):
    command = "evaluate", "--audio", tones(tmp_path / "ours", 16_000, 1, 1)
    write_wav(tmp_path / "wav/a.wav", np.zeros(800), 16_000)
    message = refusal(*command, "--wav", tmp_path / "wav")
    assert "only silence" in message and "no audio for b" in message
    (tmp_path / "text.tsv").write_text("a\tone two\n")
    assert "no text for 1" in refusal(*command, "--wer", "--text", tmp_path / "text.tsv")
    assert "--name" in refusal(*command, "--name", "recordings", "--wav", tmp_path / "ours")
    assert run("evaluate").exit_code == run(*command, "--generated", "gen").exit_code == 2


@pytest.fixture
def report(stand_ins, tmp_path):
    copy_demo(tmp_path, 2)
    (tmp_path / "text.tsv").write_text("demo_001\tone two\ndemo_002\tone three four\n")
    inputs = "--wav", tmp_path / "wav", "--labels", tmp_path / "labels", "--text", tmp_path / "text.tsv"
    voices = VOICES / "hard.ctxtts", VOICES / "world.ctxtts"
    table = succeed("compare", *voices, *inputs, "--mos", "--wer", "--out", tmp_path / "report", "--jobs", 1).stdout
    assert "not comparable: " in table and "predicted word error rate" in table
    return tmp_path / "report"


def test_the_report_has_the_predictions_in_every_file(report):
    found = json.loads((report / "report.json").read_text())
    assert list(found["systems"]) == ["hard.ctxtts", "world.ctxtts"] and found["recordings"][WER]["value"] == 60
    assert found["sentences"][0]["recordings"]["recognised"] == HEARD
    systems, sentences = (
        list(csv.DictReader((report / name).read_text("utf-8-sig").splitlines()))
        for name in ("systems.csv", "sentences.csv")
    )
    assert [row["metric"] for row in systems if row["system"] == "recordings"] == [MOS, WER]
    assert [row["system"] for row in systems if row["not_comparable"]] == ["world.ctxtts"]
    assert [row[WER] for row in sentences[:3]] == ["50.0"] * 3


def test_the_page_shows_the_predictions_and_sorts_the_lowest_opinion_first(report, page):
    page.goto((report / "index.html").as_uri())
    assert page.locator("#figures th[scope=row]").all_text_contents()[-1] == "recordings"
    assert "vocoder is world against mlsa" in page.locator(".note").first.text_content()
    page.select_option("#order", label=f"worst {DISTILL_MOS.title} first")
    sentences = json.loads((report / "report.json").read_text())["sentences"]
    worst = sorted(sentences, key=lambda sentence: sentence["systems"]["hard.ctxtts"][MOS])
    assert page.locator("#sentences summary b").all_text_contents() == [sentence["id"] for sentence in worst]
    page.locator("#sentences summary").first.click()
    page.wait_for_selector(".predictions")
    assert page.get_by_text(f"the recogniser heard: {HEARD}").count() == 3 and page.locator("audio").count() == 5
