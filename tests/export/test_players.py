"""What `export` says of where a voice plays is tried in those programs."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ctxtts.api import Labeller, load_model
from ctxtts.voice.model_file import write_model
from tests.conftest import program, refusal, succeed

pytestmark = pytest.mark.slow


def export(model, kind, out):
    return succeed("export", "--model", model, "--format", kind, "--out", out).stdout


def with_front_end(twenty, out, labeller):
    write_model(out, labeller.store_in(load_model(twenty / "voice")))
    return out


@pytest.mark.parametrize("from_text", [False, True])
def test_festival_finds_the_folder_and_speaks_with_it(festival, twenty, tmp_path, from_text):
    voice = with_front_end(twenty, tmp_path / "v", Labeller("festival", "en")) if from_text else twenty / "voice"
    assert "(voice_my_voice)" in export(voice, "festival", tmp_path / "my voices" / "us" / "my_voice")
    (tmp_path / "say.scm").write_text(
        """(set! voice-path (list "my voices/")) (search-for-voices)
        (define (save name) (utt.save.wave (SynthText "The little boat sailed home.") name 'riff))
        (voice_my_voice) (save "ours.wav") (voice_cmu_us_slt_arctic_hts) (save "theirs.wav")"""
    )
    subprocess.run([festival, "--batch", "say.scm"], cwd=tmp_path, check=True)
    samples, rate = soundfile.read(tmp_path / "ours.wav")
    assert (rate, soundfile.info(tmp_path / "theirs.wav").samplerate) == (16000, 32000)
    assert 1 < len(samples) / rate < 3 and samples.std() > 0.01


def test_a_voice_that_festival_cannot_drive_says_so(twenty, tmp_path):
    voice = with_front_end(twenty, tmp_path / "v", Labeller("espeak", "de"))
    advice = export(voice, "htsvoice", tmp_path / "a.htsvoice")
    assert "Festival and Open JTalk cannot drive it" in advice and f"ctxtts label --model {voice}" in advice
    assert "front end espeak" in refusal("export", "--model", voice, "--format", "festival", "--out", tmp_path / "de")
    assert not (tmp_path / "de").exists()


@pytest.mark.parametrize("name", ["my voice", "a)(quit", "1st", "cmu_us_slt_arctic_hts"])
def test_a_name_that_festival_cannot_use_is_refused(twenty, tmp_path, name):
    arguments = "export", "--model", twenty / "voice", "--format", "festival", "--out", tmp_path / name
    assert "cannot be a new voice's name" in refusal(*arguments)


@pytest.mark.external
def test_the_command_shown_for_a_japanese_voice_speaks(foreign, tmp_path):
    program("open_jtalk")
    # As when it is built from labels, nothing but its questions says that the voice is Japanese.
    write_model(tmp_path / "v", replace(load_model(foreign / "htsvoice" / "nitech_jp_atr503_m001.htsvoice"), notes={}))
    command = export(tmp_path / "v", "htsvoice", tmp_path / "it's $a.htsvoice").splitlines()[-1]
    assert "open_jtalk" in command
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    assert np.std(soundfile.read(tmp_path / "out.wav")[0]) > 0.01
    assert "front end openjtalk" in refusal(
        "export", "--model", tmp_path / "v", "--format", "festival", "--out", tmp_path / "j"
    )
