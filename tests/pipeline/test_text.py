import re
import shutil

import numpy as np
import pytest
import soundfile

from ctxtts.context.questions import phone_of
from ctxtts.formats.htk.labels import read_labels
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import assert_said, build_arguments, copy_demo, demo_texts, program, refusal, run, succeed
from tests.takes import transcript


def samples(path):
    return soundfile.read(path)[0]


@pytest.fixture(scope="module")
def spelt(tmp_path_factory):
    """A voice from letters alone. Its last recording is two sentences, with nothing in the text between them."""
    folder, texts = copy_demo(tmp_path_factory.mktemp("spelt"), 40), demo_texts(40)
    halves = [name for name, text in texts.items() if "," not in text][:2]
    first, second = (samples(CORPUS / "wav" / f"{name}.opus") for name in halves)
    soundfile.write(folder / "wav" / "joined.wav", np.r_[first, second], 16000)
    texts["joined"] = " ".join(texts[name].rstrip(".?!") for name in halves)
    arguments = "--wav", folder / "wav", "--text", transcript(folder / "text.csv", texts), "--front-end", "letters"
    arguments = "build", *arguments, "--out", folder / "voice", "--iterations", 2
    succeed(*arguments)
    return folder, arguments, len(first) / 16000, len(texts[halves[0]].split())


def test_a_pause_is_found_and_the_phrases_follow_it(spelt):
    folder, _, seconds, words = spelt
    labels = read_labels(folder / "voice" / "labels-from-text" / "joined.lab")
    at = int(np.searchsorted(labels.times[:, 0, 1], seconds * 1e7))
    assert phone_of(labels.names[at]) == "pau"
    before, after = ENGLISH.parse(labels.names[at - 1]), ENGLISH.parse(labels.names[at + 1])
    assert (before["Word_In_Phrase_Bw"], before["C-Phrase_Words"]) == ("1", str(words))
    assert (after["Word_In_Phrase_Fw"], after["Phrase_In_Utt_Fw"]) == ("1", "2")


def test_a_build_from_text_resumes_to_the_same_voice(spelt):
    folder, arguments, _, _ = spelt
    voice = (folder / "voice" / "voice.ctxtts").read_bytes()
    assert "log-likelihood" not in succeed(*arguments, "--jobs", 1).stdout
    assert (folder / "voice" / "voice.ctxtts").read_bytes() == voice


def test_say_equals_label_and_generate_wherever_its_text_comes_from(spelt, tmp_path):
    voice, text = spelt[0] / "voice", "- The rain, it seems, is over."
    succeed("label", "--text", transcript(tmp_path / "t", {"a1": text}), "--front-end", "letters", "--out", tmp_path)
    succeed("generate", "--model", voice, "--labels", tmp_path, "--out", tmp_path / "gen", "--wav", tmp_path)
    (tmp_path / "t.txt").write_text(text, "utf-16")
    for source in ([text], text.split(), ["--text", tmp_path / "t.txt"], [], ["-"]):
        succeed("say", "--model", voice, *source, "--out", tmp_path / "said.wav", input=text)
        assert_said(samples(tmp_path / "said.wav"), [samples(tmp_path / "a1.wav")])


def test_say_takes_sentences_one_by_one_and_obeys_the_rate(spelt, tmp_path):
    def said(text, *flags):
        succeed("say", "--model", spelt[0] / "voice", text, *flags, "--out", tmp_path / "said.wav")
        return samples(tmp_path / "said.wav")

    one, other = said("It is late."), said("A title")
    later = said("A title\n\nIt is late.")[len(other) :]
    assert_said(one, [later])
    assert np.array_equal(said("A title\n\n" + "It is late. " * 20), np.r_[other, np.tile(later, 20)])
    assert len(said("It is late.", "--rate", 0.5)) == pytest.approx(2 * len(one), rel=0.05)
    higher = said("It is late.", "--pitch-shift", 4)
    assert len(higher) == len(one) and not np.array_equal(higher, one)


def test_say_names_what_it_replaced_or_left_out(spelt, tmp_path):
    result = succeed("say", "--model", spelt[0] / "voice", "-help the café 😀", "--out", tmp_path / "a.wav")
    assert "the phone X00e9 [é], and says e instead" in result.stderr
    assert "'😀' is not spoken" in result.stderr
    succeed("say", "--model", spelt[0] / "voice", "help the cafe", "--out", tmp_path / "b.wav")
    assert np.array_equal(samples(tmp_path / "a.wav"), samples(tmp_path / "b.wav"))


def test_what_say_refuses(spelt, twenty, tmp_path):
    say = "say", "--out", tmp_path / "a.wav", "--model"
    assert "nothing to speak" in refusal(*say, spelt[0] / "voice", "😀 ...")
    assert "over the limit" in refusal(*say, spelt[0] / "voice", "a " * 300_000)
    assert "--language" in refusal(*say, twenty / "voice", "Hello.")
    assert run(*say, spelt[0] / "voice", "Hello.", "--rat", 2).exit_code == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_voice_from_labels_remembers_the_language_it_is_given(festival, twenty, tmp_path):
    shutil.copytree(twenty / "voice", tmp_path / "voice")
    succeed(*build_arguments(twenty, tmp_path / "voice"), "--language", "en")
    succeed("say", "--model", tmp_path / "voice", demo_texts()["unseen_1"], "--out", tmp_path / "said.wav")
    succeed(
        "generate", "--model", twenty / "voice", "--labels", CORPUS / "gen", "--out", tmp_path / "g", "--wav", tmp_path
    )
    assert_said(samples(tmp_path / "said.wav"), [samples(tmp_path / "unseen_1.wav")])


@pytest.mark.slow
def test_a_voice_keeps_its_lexicon(tmp_path):
    texts = demo_texts(6)
    words = {word for text in texts.values() for word in re.findall("[a-z']+", text.lower())}
    (tmp_path / "words").write_text(
        "".join(f"{word} {' '.join(word)}\n" for word in sorted(words)) + "qq t e n\nten t e n\n"
    )
    inputs = "--wav", copy_demo(tmp_path, 6) / "wav", "--text", transcript(tmp_path / "t", texts)
    succeed("build", *inputs, "--lexicon", tmp_path / "words", "--iterations", 1, "--out", tmp_path / "voice")
    (tmp_path / "words").unlink()
    for word in ("qq", "ten"):
        assert not succeed("say", "--model", tmp_path / "voice", word, "--out", tmp_path / f"{word}.wav").stderr
    assert np.array_equal(samples(tmp_path / "qq.wav"), samples(tmp_path / "ten.wav"))


@pytest.mark.external
def test_a_japanese_voice_from_elsewhere_speaks_text(foreign, tmp_path):
    program("open_jtalk")
    voice = foreign / "htsvoice" / "nitech_jp_atr503_m001.htsvoice"
    (tmp_path / "t").write_text("今日はいい天気ですね。")
    succeed("say", "--model", voice, "--language", "ja", "--text", tmp_path / "t", "--out", tmp_path / "a.wav")
    assert 1.5 < soundfile.info(tmp_path / "a.wav").duration < 3.5


@pytest.mark.slow
def test_check_reports_every_fault_in_one_pass(tmp_path):
    wav, texts = copy_demo(tmp_path, 30) / "wav", demo_texts(31)

    def spoil(number, change, rate=16000):
        source = wav / f"demo_{number:03}.opus"
        soundfile.write(source.with_suffix(".wav"), change(samples(source)), rate)
        source.unlink()

    spoil(1, lambda own: np.c_[own, own])
    spoil(2, lambda own: np.repeat(own, 2), 32000)
    spoil(3, lambda own: 0.5 * np.clip(8 * own, -1, 1))
    spoil(4, lambda own: 0 * own)
    spoil(5, lambda own: own[:3000])
    (wav / "demo_006.opus").write_bytes(b"not audio")
    texts["demo_007"] = "Yes."
    del texts["demo_008"]
    texts["demo_009"] += " ж"
    result = run("check", "--wav", wav, "--text", transcript(tmp_path / "t", texts), "--front-end", "letters")
    assert result.exit_code == 1
    for expected in (
        "1 at 32000 Hz",
        r"clipped.*: demo_003 \(\d+ samples\)\n",
        "demo_004.wav has no voiced frame",
        "skipped demo_005: the recording is far too short",
        "demo_006.opus: cannot be read",
        "skipped demo_007: the recording holds far more speech than its text",
        "skipped demo_008: missing from",
        "skipped demo_031: missing from",
        "rare phones.*X0436",
    ):
        assert re.search(expected, result.stderr), expected
    assert "most suspect" in result.stdout
    assert "has 2 channels" not in result.stderr  # Stereo is no fault.


@pytest.mark.slow
@pytest.mark.long
def test_check_and_build_find_swapped_labels_and_idle_questions(tmp_path):
    labels = copy_demo(tmp_path, 40) / "labels"
    one, other = labels / "demo_011.lab", labels / "demo_022.lab"
    contents = one.read_text(), other.read_text()
    one.write_text(contents[1]), other.write_text(contents[0])
    (tmp_path / "q").write_text((CORPUS / "questions.hed").read_text() + 'QS "C-qq" {*-qq+*}\nQS "All" {*/A:*}\n')
    result = succeed("check", "--wav", tmp_path / "wav", "--labels", labels, "--questions", tmp_path / "q", "--top", 2)
    assert set(re.findall(r"(?m)^ +[0-9.]+  (\S+)$", result.stdout)) == {"demo_011", "demo_022"}
    assert re.search("never occur.*qq", result.stderr) and re.search("match every label.*All", result.stderr)
    assert re.search("listen to them.*demo_0(11|22)", succeed(*build_arguments(tmp_path, tmp_path / "voice")).stderr)


def test_what_a_build_from_text_refuses(twenty, tmp_path):
    build, text = ("build", "--wav", twenty / "wav", "--out", tmp_path / "voice"), CORPUS / "text.tsv"
    assert "--text" in refusal(*build)
    assert "--language" in refusal(*build, "--text", text)
    assert "--questions" in refusal(*build, "--labels", twenty / "labels")
    assert "either" in refusal(*build, "--text", text, "--labels", twenty / "labels", "--questions", text)
    wordless = transcript(tmp_path / "t", dict.fromkeys(demo_texts(20), "😀"))
    assert "no word" in refusal(*build, "--text", wordless, "--front-end", "letters")
    assert not (tmp_path / "voice").exists()


def test_a_voice_that_heard_questions_asks_one_without_a_warning(spelt, tmp_path):
    say = "say", "Is it?", "--out", tmp_path / "a.wav"
    assert "questions" not in succeed(*say, "--model", spelt[0] / "voice").stderr


def test_punctuation_alone_is_a_pause(spelt, tmp_path):
    assert "only punctuation" in succeed("say", "--model", spelt[0] / "voice", "?", "--out", tmp_path / "a.wav").stderr
    assert 0 < np.abs(samples(tmp_path / "a.wav")).max() < 0.05
