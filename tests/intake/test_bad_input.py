"""Bad input gets one message with the file and the cause, before the long work, and leaves nothing behind."""

import shutil

import numpy as np
import pytest
import soundfile

from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import build_arguments, copy_demo, refusal, succeed


@pytest.fixture
def corpus(tmp_path):
    return copy_demo(tmp_path / "corpus", 6)


def rewrite_audio(corpus, change=lambda samples: samples, rate=16000, subtype=None):
    old = corpus / "wav" / "demo_002.opus"
    soundfile.write(corpus / "wav" / "demo_002.WAV", change(soundfile.read(old)[0]), rate, subtype, format="WAV")
    old.unlink()


def add_times(corpus, stretch):
    for file in (corpus / "labels").iterdir():
        names = file.read_text().split()
        step = int(1e7 * stretch * soundfile.info(corpus / "wav" / f"{file.stem}.opus").duration / len(names))
        file.write_text("".join(f"{n * step} {n * step + step} {name}\n" for n, name in enumerate(names)))


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda own: (own / "wav/demo_002.opus").write_bytes(b""), ["demo_002.opus: is empty"]),
        (lambda own: (own / "wav/demo_002.opus").write_text("not audio"), ["demo_002.opus: cannot be read as audio"]),
        (lambda own: (own / "labels/demo_002.lab").write_text(""), ["demo_002.lab: holds no labels"]),
        (lambda own: shutil.rmtree(own / "labels"), ["labels: no such folder"]),
        (lambda own: rewrite_audio(own, lambda x: x[:0]), ["demo_002.WAV: holds no sound"]),
        (lambda own: rewrite_audio(own, lambda x: x[:4000]), ["demo_002.lab", "but its audio has 50"]),
        (lambda own: rewrite_audio(own, rate=8000), ["demo_002.WAV: is at 8000 Hz", "--sample-rate 16000"]),
        (lambda own: rewrite_audio(own, rate=22050), ["1 at 22050 Hz", "demo_002.WAV"]),
        (lambda own: add_times(own, 2), ["6 problems", "demo_006.lab, line", "about 2 times", "--ignore-times"]),
        (lambda own: add_times(own, 0.5), ["demo_001.lab", "about 0.5 times"]),
    ],
)
def test_build_refuses_before_it_writes_anything(corpus, tmp_path, damage, expected):
    damage(corpus)
    message = refusal(*build_arguments(corpus, tmp_path / "voice"))
    assert all(part in message for part in expected), message
    assert not (tmp_path / "voice").exists()


def test_a_channel_that_a_recording_lacks_is_refused(corpus, tmp_path):
    rewrite_audio(corpus, lambda x: np.c_[x, x])
    assert "demo_002.WAV: has 2 channels" in refusal(*build_arguments(corpus, tmp_path / "voice"), "--channel", 3)
    assert not (tmp_path / "voice").exists()


def test_questions_for_another_label_format_are_refused(corpus, tmp_path):
    (tmp_path / "q.hed").write_text('QS "a" {*~a~*}\n')
    message = refusal(*build_arguments(corpus, tmp_path / "voice"), "--questions", tmp_path / "q.hed")
    assert "q.hed: only 0 of its 1 questions" in message


@pytest.mark.slow
def test_a_listed_utterance_must_exist_and_an_unpaired_one_is_named(corpus, tmp_path):
    (corpus / "wav" / "demo_003.opus").unlink()
    (tmp_path / "ids").write_text("demo_001\ndemo_003\n")
    arguments = build_arguments(corpus, tmp_path / "voice")
    assert "demo_003.wav: no such recording" in refusal(*arguments, "--list", tmp_path / "ids")
    result = succeed(*arguments)
    assert "skipped demo_003: missing from" in result.stderr
    assert result.stdout.endswith("6 read, 5 used, 1 skipped (demo_003)\n")


@pytest.mark.slow
def test_wrong_times_can_be_ignored_and_a_few_frames_too_many_are_absorbed(corpus, tmp_path):
    add_times(corpus, 1.005)
    assert "within label times" in succeed(*build_arguments(corpus, tmp_path / "voice")).stdout
    assert "flat start" in succeed(*build_arguments(corpus, tmp_path / "voice"), "--ignore-times").stdout


def test_an_utterance_with_no_path_is_named_and_too_many_stop_the_work(twenty, corpus, tmp_path):
    inputs = "--model", twenty / "voice", "--features", twenty / "voice/features", "--out", tmp_path / "model"
    # Else these would be left out sooner, as far longer than their labels.
    (tmp_path / "c.toml").write_text("[training]\nlongest_silence_ms = inf\n")
    inputs += "--config", tmp_path / "c.toml"
    for number in (1, 2):
        file = corpus / "labels" / f"demo_00{number}.lab"
        file.write_text(file.read_text().split()[2])
        if number == 1:
            assert "skipped demo_001: no path" in succeed("train", *inputs, "--labels", corpus / "labels").stderr
    assert "2 of 6 utterances could not be aligned" in refusal("train", *inputs, "--labels", corpus / "labels")


@pytest.mark.parametrize(("subtype", "stereo"), [("FLOAT", False), ("PCM_24", True)])
def test_the_sample_format_does_not_change_the_features(corpus, tmp_path, subtype, stereo):
    samples = np.rint(soundfile.read(corpus / "wav/demo_001.opus")[0] * 30000) / 32768
    (tmp_path / "wav").mkdir()
    soundfile.write(tmp_path / "wav/a.flac", samples, 16000, "PCM_16")
    soundfile.write(tmp_path / "wav/b é.wav", np.c_[0 * samples, samples] if stereo else samples, 16000, subtype)
    soundfile.write(tmp_path / "wav/silent.wav", 0 * samples, 16000)
    result = succeed("extract", "--wav", tmp_path / "wav", "--out", tmp_path / "feat", "--channel", 2)
    assert "silent.wav has no voiced frame" in result.stderr
    first, second = map(ParameterFolder.open(tmp_path / "feat").read, ("a", "b é"))
    assert all(np.array_equal(first[name], second[name]) for name in first)


@pytest.mark.slow
def test_features_of_other_settings_are_refused_by_name(twenty, corpus, tmp_path):
    (tmp_path / "c.toml").write_text("[analysis]\norder = 12\n")
    extract = "extract", "--wav", corpus / "wav", "--out", tmp_path / "feat"
    succeed(*extract, "--config", tmp_path / "c.toml")
    train = "train", "--labels", corpus / "labels", "--out", tmp_path / "model", "--features"
    assert "order of mgc is 12 against 24" in refusal(*train, tmp_path / "feat", "--model", twenty / "voice")
    assert "order of mgc is 24 against 12" in refusal(
        *train, twenty / "voice/features", "--config", tmp_path / "c.toml"
    )
    assert "--overwrite" in refusal(*extract)
    succeed(*extract, "--overwrite")
    assert ParameterFolder.open(tmp_path / "feat").read("demo_001")["mgc"].shape[1] == 25


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-2], "not whole frames"),
        (lambda data: data[:-100], "differ in frames"),
        (lambda data: np.float32(np.nan).tobytes() + data[4:], "frame 0 of mgc holds NaN"),
    ],
)
def test_damaged_features(twenty, tmp_path, change, cause):
    file = shutil.copytree(twenty / "voice/features", tmp_path / "feat") / "mgc" / "demo_002.mgc"
    file.write_bytes(change(file.read_bytes()))
    message = refusal("train", "--features", tmp_path / "feat", "--labels", twenty / "labels", "--out", tmp_path / "m")
    assert "demo_002.mgc" in message
    assert cause in message
    assert not (tmp_path / "m").exists()


def test_inputs_are_never_overwritten(twenty):
    model, labels = ("--model", twenty / "voice"), ("--labels", twenty / "labels")
    features = twenty / "voice" / "features"
    assert "input labels" in refusal("align", *model, *labels, "--features", features, "--out", twenty / "labels")
    assert "natural" in refusal("generate", *model, *labels, "--out", features)


def test_stages_say_what_to_run_first(twenty, tmp_path):
    model = "--model", twenty / "voice"
    untimed = "--labels", twenty / "labels"
    assert "ctxtts align" in refusal("generate", *model, *untimed, "--durations", "labels", "--out", tmp_path / "gen")
    assert "ctxtts extract" in refusal("vocode", "--params", twenty / "labels", "--out", tmp_path / "wav")
    assert "is not a model" in refusal("generate", "--model", CORPUS / "text.tsv", *untimed, "--out", tmp_path / "gen")
    assert "Did you mean 'hard'" in refusal(*build_arguments(twenty, tmp_path / "v"), "--method", "hrad")

    features = twenty / "voice" / "features"
    succeed("align", *model, *untimed, "--features", features, "--out", tmp_path / "ali")
    succeed("generate", *model, *untimed, "--out", tmp_path / "gen")
    message = refusal(
        "evaluate", "--reference", features, "--generated", tmp_path / "gen", "--labels", tmp_path / "ali"
    )
    assert "--durations labels" in message


def test_an_unseen_phone_is_named(twenty, tmp_path):
    (tmp_path / "a.lab").write_text((CORPUS / "gen/unseen_1.lab").read_text().replace("-ih+", "-qq+"))
    flags = "--labels", tmp_path / "a.lab", "--out", tmp_path / "gen"
    assert "qq" in succeed("generate", "--model", twenty / "voice", *flags).stderr
    assert "qq" in refusal("generate", "--model", next((twenty / "voice/stages").glob("mono*.ctxtts")), *flags)
