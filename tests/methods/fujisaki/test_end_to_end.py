"""Every command on a voice with Fujisaki intonation."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ctxtts.errors import FileError
from ctxtts.methods.fujisaki.editing.command_files import read_commands
from ctxtts.pipeline.demo import CORPUS
from ctxtts.streams import CENTS, UNVOICED
from ctxtts.voice.model_file import read_model, write_model
from tests.conftest import ROOT, build_arguments, copy_demo, demo_texts, program, refusal, succeed
from tests.methods.test_end_to_end import clustering, data, written
from tests.reference.test_real_clients import assert_same_speech, engine, ours
from tests.voice.test_model_file import altered, array_change

VARIANTS = {
    "unified": '[fujisaki]\nresidual = "none"',
    "two-stage": '[fujisaki]\ntrainer = "two-stage"\nresidual = "none"',
    "residual": '[fujisaki]\nresidual = "soft"\n[soft]\nmerged_searches = 1',
    "hard-residual": "",
    "paper": (ROOT / "configs" / "fujisaki-paper.toml").read_text(),
}
FUJISAKI = "--method", "fujisaki"
LABEL = sorted((CORPUS / "gen").glob("*.lab"))[0]


@pytest.fixture(scope="module")
def models(twenty, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intonation")
    for name, text in VARIANTS.items():
        succeed(*clustering(twenty, folder / name), *FUJISAKI, "--config", written(folder / f"{name}.toml", text))
    return folder


def generating(model, out, *flags):
    return "generate", "--model", model, "--labels", LABEL, "--out", out / "gen", *flags


def spoken(model, out, *flags, stream="lf0"):
    succeed(*generating(model, out, *flags))
    return np.fromfile(out / "gen" / stream / f"{LABEL.stem}.{stream}", "<f4")


def test_only_f0_changes_and_the_written_commands_explain_it(twenty, models, tmp_path):
    plain, lf0 = (
        spoken(twenty / "voice", tmp_path),
        spoken(models / "unified", tmp_path, "--write-commands", tmp_path / "c"),
    )
    assert np.array_equal(plain > 0, lf0 > 0) and not np.allclose(plain, lf0)
    assert np.array_equal(*(spoken(own, tmp_path, stream="mgc") for own in (twenty / "voice", models / "unified")))
    contour = read_commands(tmp_path / "c" / f"{LABEL.stem}.txt").contour(len(lf0), 0.005)
    np.testing.assert_allclose(lf0[lf0 > 0], contour[lf0 > 0], atol=1e-3)


@pytest.mark.parametrize("flags", [(), ("--textgrid",)])
def test_an_edited_command_is_heard_and_never_overwritten(models, tmp_path, flags):
    model, writing = models / "residual", ("--write-commands", tmp_path / "c", *flags)
    before = spoken(model, tmp_path, *writing)
    np.testing.assert_allclose(spoken(model, tmp_path, "--commands", tmp_path / "c"), before, atol=1e-3)
    (file,) = (tmp_path / "c").iterdir()
    file.write_text(edited := re.sub(r"base\s([\d.]+)", lambda found: f"base {2 * float(found[1])}", file.read_text()))
    np.testing.assert_allclose((spoken(model, tmp_path, "--commands", file) - before)[before > 0], np.log(2), atol=1e-3)
    assert "--overwrite" in refusal(*generating(model, tmp_path, *writing)) and file.read_text() == edited


def test_strengths_scale_each_component_and_a_shift_moves_the_whole(models, tmp_path):
    usual = spoken(models / "unified", tmp_path, "--write-commands", tmp_path / "c")
    phrase, accent = read_commands(next((tmp_path / "c").iterdir())).components(len(usual), 0.005)
    changed = spoken(models / "unified", tmp_path, "--phrase-strength", 0, "--accent-strength", 2, "--pitch-shift", 12)
    np.testing.assert_allclose((changed - usual)[usual > 0], (accent - phrase + np.log(2))[usual > 0], atol=1e-3)


def test_a_plain_voice_takes_commands_but_has_none_to_give(twenty, tmp_path):
    lf0 = spoken(twenty / "voice", tmp_path, "--commands", written(tmp_path / "flat.txt", "base 100"))
    np.testing.assert_allclose(lf0[lf0 > 0], np.log(100), atol=1e-6)
    for flags in (("--write-commands", tmp_path / "c"), ("--accent-strength", 2)):
        assert "--method fujisaki" in refusal(*generating(twenty / "voice", tmp_path, *flags))
    wild = written(tmp_path / "wild.txt", "base 100\naccent 0.2 0.8 9")
    assert "takes F0 out of" in refusal(*generating(twenty / "voice", tmp_path, "--commands", wild))
    assert "for none of these" in refusal(*generating(twenty / "voice", tmp_path, "--commands", tmp_path))


@pytest.mark.parametrize("name", VARIANTS)
def test_a_model_round_trips_aligns_and_trains(twenty, models, tmp_path, name):
    write_model(tmp_path / "copy", read_model(models / name))
    assert (tmp_path / "copy").read_bytes() == (models / name).read_bytes()
    assert "20 used" in succeed("align", "--model", models / name, *data(twenty), "--out", tmp_path / "ali").stdout
    succeed("train", "--model", models / name, *data(twenty), "--iterations", 1, "--out", tmp_path / "again")
    old, new = (read_model(path).intonation for path in (models / name, tmp_path / "again"))
    assert not np.array_equal(old.trees[1].values, new.trees[1].values) and old.summary == new.summary
    before, after = (spoken(own, tmp_path) for own in (models / name, tmp_path / "again"))
    assert abs(np.median(before[before > 0]) - np.median(after[after > 0])) < 0.05
    assert new.summary in succeed("inspect", "--model", tmp_path / "again").stdout


def test_the_papers_constants_are_kept(models):
    (speaker,) = read_model(models / "paper").intonation.speakers.values()
    np.testing.assert_allclose(
        [*speaker.rates, *speaker.noise, *speaker.leads.ravel()], [3, 20, 0.2, 0.1, 0.2, 0, 0, 0, 0]
    )


def test_the_papers_commands_are_never_negative_and_its_rules_have_no_falls(twenty, models, tmp_path):
    spoken(models / "paper", tmp_path, "--write-commands", tmp_path / "c")
    commands = read_commands(tmp_path / "c" / f"{LABEL.stem}.txt")
    assert commands.amplitudes.min() >= 0 and commands.amplitudes[commands.is_accent].max() > 0.02
    rules = written(tmp_path / "mine.toml", "[accent]\nfalls = true")
    flags = "--config", models / "paper.toml", "--timing-rules", rules
    assert "accent: falls is true" in refusal(*clustering(twenty, tmp_path / "m"), *flags)


def test_one_utterance_tracked_an_octave_low_hardly_moves_the_papers_base(twenty, models, tmp_path):
    features = shutil.copytree(twenty / "voice/features", tmp_path / "features")
    (np.fromfile(features / "lf0/demo_001.lf0", "<f4") - np.float32(np.log(2))).tofile(features / "lf0/demo_001.lf0")
    succeed(*clustering(twenty, tmp_path / "m"), "--features", features, "--config", models / "paper.toml")
    usual, damaged = (read_model(path).intonation.mean_speaker.base for path in (models / "paper", tmp_path / "m"))
    assert usual - damaged == pytest.approx(np.log(2) / 20, abs=1e-4)


@pytest.mark.long
def test_a_learnt_base_keeps_the_papers_trainer_at_the_speakers_pitch(twenty, tmp_path):
    config = written(tmp_path / "em.toml", '[fujisaki]\ntrainer = "two-stage-em"\nresidual = "none"')
    succeed(*clustering(twenty, tmp_path / "em"), *FUJISAKI, "--config", config)
    succeed("train", "--model", tmp_path / "em", *data(twenty), "--iterations", 1, "--out", tmp_path / "trained")
    succeed("align", "--model", twenty / "voice", *data(twenty), "--out", tmp_path / "ali")
    for name in ("em", "trained"):
        timed = "--labels", tmp_path / "ali", "--durations", "labels"
        succeed("generate", "--model", tmp_path / name, *timed, "--out", out := tmp_path / f"{name}-gen")
        spoken_f0, natural = (
            np.concatenate([np.fromfile(file, "<f4") for file in sorted((folder / "lf0").glob("*.lf0"))])
            for folder in (out, twenty / "voice/features")
        )
        assert CENTS * abs((spoken_f0 - natural)[(spoken_f0 > 0) & (natural > 0)].mean()) < 10


def test_a_residual_brings_the_contours_nearer_to_the_recordings(twenty, models, tmp_path):
    succeed("align", "--model", twenty / "voice", *data(twenty), "--out", tmp_path / "ali")

    def cents(name):
        succeed(
            "generate",
            "--model",
            models / name,
            "--labels",
            tmp_path / "ali",
            "--durations",
            "labels",
            "--out",
            tmp_path / name,
        )
        folders = tmp_path / name, twenty / "voice/features"
        both = np.array([np.concatenate([np.fromfile(f, "<f4") for f in sorted(own.glob("lf0/*"))]) for own in folders])
        return np.diff(both[:, (both > 0).all(axis=0)], axis=0).std()

    assert max(cents("residual"), cents("hard-residual")) < 0.99 * cents("unified")


def test_another_method_for_f0_removes_it_and_one_for_the_spectrum_does_not(twenty, models, tmp_path):
    for stream, duration_scores in (("lf0", False), ("mgc", True)):
        succeed(
            *clustering(twenty, tmp_path / stream),
            "--model",
            models / "unified",
            "--streams",
            stream,
            "--mdl-factor",
            1,
        )
        assert (read_model(tmp_path / stream).intonation is not None) == duration_scores
    assert "lf0 alone" in refusal(*clustering(twenty, tmp_path / "m"), *FUJISAKI, "--streams", "mgc")


def test_the_number_of_jobs_does_not_change_it_and_curves_are_drawn(twenty, models, tmp_path):
    succeed(*clustering(twenty, tmp_path / "one"), *FUJISAKI, "--jobs", 1, "--curves", tmp_path / "curves.svg")
    assert (tmp_path / "one").read_bytes() == (models / "hard-residual").read_bytes()
    assert "lf0: fujisaki" in (tmp_path / "curves.svg").read_text()


@pytest.mark.external
def test_export_says_what_is_lost_and_hts_engine_plays_the_rest(twenty, models, tmp_path):
    voice, export = (
        tmp_path / "a.htsvoice",
        ("export", "--model", models / "unified", "--format", "htsvoice", "--no-gv"),
    )
    report = succeed(*export, "--out", voice).output
    assert "hold no frame-level model, so F0 is distilled" in report and re.search(r"differs by [\d.]+ cents", report)
    assert_same_speech(ours(voice, LABEL, tmp_path, "--no-gv"), engine(voice, LABEL, tmp_path))
    assert "Fujisaki" not in succeed(*export, "--no-intonation", "--out", tmp_path / "b.htsvoice").output

    def unseen_contours(model):
        out = tmp_path / f"by-{model.name}"
        succeed("generate", "--model", model, "--labels", CORPUS / "gen", "--no-gv", "--out", out)
        return np.concatenate([np.fromfile(file, "<f4") for file in sorted(out.glob("lf0/*.lf0"))])

    contours = np.array([unseen_contours(own) for own in (models / "unified", voice, tmp_path / "b.htsvoice")])
    original, distilled, plain = contours[:, (contours > 0).all(axis=0)]
    assert CENTS * (distilled - original).std() < 0.7 * CENTS * (plain - original).std()


@pytest.mark.parametrize("trainer", ["hard-residual", "two-stage", "paper"])
def test_an_unvoiced_utterance_and_one_with_no_accent_do_no_harm(twenty, models, tmp_path, trainer):
    features, labels = (
        shutil.copytree(twenty / own, tmp_path / Path(own).name) for own in ("voice/features", "labels")
    )
    np.full_like(np.fromfile(features / "lf0/demo_001.lf0", "<f4"), UNVOICED).tofile(features / "lf0/demo_001.lf0")
    written(labels / "demo_002.lab", re.sub(r"/B:\d-\d-", "/B:0-0-", (labels / "demo_002.lab").read_text()))
    flags = "--features", features, "--labels", labels, "--config", models / f"{trainer}.toml"
    assert "teach it nothing" in succeed(*clustering(twenty, tmp_path / "m"), *FUJISAKI, *flags).output
    usual, ours = (spoken(own, tmp_path) for own in (models / trainer, tmp_path / "m"))
    assert CENTS * np.abs(usual - ours)[usual > 0].mean() < 100
    succeed("generate", "--model", tmp_path / "m", "--labels", labels / "demo_002.lab", "--out", tmp_path / "flat")


def test_an_unknown_scheme_is_refused_until_it_is_described(models, tmp_path):
    corpus = copy_demo(tmp_path, 5)
    for file in (corpus / "labels").iterdir():
        written(file, file.read_text().replace("/H:", "/P:"))
    build = *build_arguments(corpus, tmp_path / "voice"), *FUJISAKI
    assert "--timing-rules" in refusal(*build) and not (tmp_path / "voice").exists()
    assert "is for 'english' labels" in refusal(
        *generating(models / "unified", tmp_path), "--labels", corpus / "labels"
    )
    rules = written(
        tmp_path / "mine.toml", '[phrase]\nunit = ["/P:", "/I:"]\n[tone]\nkind = "accent"\nphones = "*-zzz+*"'
    )
    assert "will do nothing: tone" in succeed(*build, "--timing-rules", rules).output
    rules.unlink()
    succeed("generate", "--model", tmp_path / "voice", "--labels", corpus / "labels", "--out", tmp_path / "gen")


@pytest.mark.external
@pytest.mark.slow
def test_a_voice_from_espeak_says_text_with_it(tmp_path):
    program("espeak-ng")
    corpus = copy_demo(tmp_path, 8)
    text = written(tmp_path / "text.tsv", "".join(f"{name}\t{words}\n" for name, words in demo_texts(8).items()))
    source = "--wav", corpus / "wav", "--text", text, "--language", "en-us", "--front-end", "espeak"
    assert (
        "rules english" in succeed("build", *source, *FUJISAKI, "--iterations", 1, "--out", tmp_path / "voice").output
    )
    for strength in (0, 2):
        succeed(
            "say",
            "--model",
            tmp_path / "voice",
            "Hello there.",
            "--accent-strength",
            strength,
            "--out",
            tmp_path / f"{strength}.wav",
        )
    flat, lively = (soundfile.read(tmp_path / f"{strength}.wav")[0] for strength in (0, 2))
    assert len(flat) == len(lively) and not np.allclose(flat, lively)


@pytest.mark.parametrize("given", [0, 2, 4])
def test_the_analysis_of_synthetic_speech_finds_its_contour(twenty, models, tmp_path, given):
    lf0 = spoken(models / "unified", tmp_path, "--wav", tmp_path / "wav")
    flags = ("--labels", tmp_path / "gen/lab" / LABEL.name, "--model", models / "unified")[:given]
    outputs = "--out", tmp_path / "a.TextGrid", "--plot", tmp_path / "a.svg"
    succeed("intonation", "--wav", tmp_path / "wav" / f"{LABEL.stem}.wav", *flags, *outputs)
    found = read_commands(tmp_path / "a.TextGrid").contour(len(lf0), 0.005)
    assert np.median(np.abs(found - lf0)[lf0 > 0]) < 0.25 * lf0[lf0 > 0].std()
    assert "base and phrase" in (tmp_path / "a.svg").read_text()


def test_analysis_refuses_silence_a_long_recording_and_other_labels(twenty, tmp_path):
    for seconds, message in ((1, "hardly a voiced frame"), (31, "limit of 30 s")):
        soundfile.write(tmp_path / "a.wav", np.zeros(16000 * seconds), 16000)
        assert message in refusal("intonation", "--wav", tmp_path / "a.wav")
    wav, late = twenty / "wav/demo_001.opus", written(tmp_path / "late.lab", "0 200000000 pau\n")
    assert "Give its own labels" in refusal("intonation", "--wav", wav, "--labels", late)
    assert "has no times" in refusal("intonation", "--wav", wav, "--labels", LABEL)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("splits1", lambda own: np.r_[own, [[999, 0, 0]]]),
        ("rates", np.zeros_like),
        ("values0", lambda own: own * np.nan),
    ],
)
def test_damage_is_named(models, tmp_path, member, change):
    with pytest.raises(FileError, match="intonation"):
        read_model(altered(models / "unified", tmp_path / "bad", f"intonation/{member}.npy", array_change(change)))
