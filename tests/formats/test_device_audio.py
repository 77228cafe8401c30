"""Audio as phones, browsers and cameras save it."""

import sys
import tracemalloc

import av
import numpy as np
import pytest
import soundfile

from ctxtts.corpus.recordings import survey_files
from ctxtts.errors import FileError
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.io.audio import audio_files, downmix_of, inspect_audio, read_audio, read_blocks
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import AnalysisSettings
from tests.conftest import refusal, succeed

SPEECH = CORPUS / "wav" / "demo_001.opus"


def encode(path, container, codec, rate=16000, video=False, options=None, layout="mono"):
    with av.open(str(path), "w", container, options or {}) as out:
        picture = out.add_stream("mpeg4", 5, width=32, height=32) if video else None
        sound = out.add_stream(codec, rate, layout=layout) if codec else None
        if picture:
            out.mux([*picture.encode(av.VideoFrame(32, 32, "yuv420p")), *picture.encode(None)])
        if sound:
            sound.bit_rate = min(64000, 4 * rate)
            samples = read_audio(SPEECH, rate).astype(np.int16)
            frame = av.AudioFrame.from_ndarray(samples.repeat(sound.channels)[None], "s16", layout)
            frame.sample_rate, frame.pts = rate, 0
            out.mux([*sound.encode(frame), *sound.encode(None)])
    return path


@pytest.mark.parametrize(
    ("name", "container", "codec", "more"),
    [
        ("a.m4a", "ipod", "aac", {"rate": 44100, "layout": "stereo"}),
        ("a.m4a", "ipod", "alac", {}),
        ("a.aac", "adts", "aac", {}),
        ("a.webm", "webm", "libopus", {"rate": 48000, "options": {"live": "1"}}),  # It states no duration.
        ("a.3gp", "3gp", "aac", {"rate": 8000}),
        ("a.wma", "asf", "wmav2", {}),
        ("a.MP4", "mp4", "aac", {"video": True}),
        ("a.mov", "mov", "pcm_s16le", {"video": True, "layout": "stereo"}),
        ("a.wav", "ipod", "aac", {}),
        ("a.mp3", "ipod", "aac", {}),
        ("a.m4a", "wav", "pcm_s16le", {}),
    ],
)
def test_containers_give_the_speech_and_its_exact_length(tmp_path, capfd, name, container, codec, more):
    file = encode(tmp_path / name, container, codec, **more)
    capfd.readouterr()
    assert audio_files(tmp_path) == {"a": file}
    header, samples, original = inspect_audio(file), read_audio(file, 16000), read_audio(SPEECH, 16000)
    assert (header.sample_rate, header.samples) == (more.get("rate", 16000), sum(map(len, read_blocks(file))))
    assert len(samples) == pytest.approx(len(original), abs=2400)
    assert samples.std() == pytest.approx(original.std(), rel=0.25)
    assert not capfd.readouterr().err


def test_amr_is_decoded(tmp_path):
    # PyAV has no AMR encoder, so these are fifty blank frames of 20 ms at 12.2 kbit/s.
    (file := tmp_path / "a.amr").write_bytes(b"#!AMR\n" + 50 * (b"\x3c" + bytes(31)))
    assert (inspect_audio(file).sample_rate, len(read_audio(file, 16000))) == (8000, 16000)


def test_a_flac_that_states_no_length_is_counted(tmp_path):
    soundfile.write(file := tmp_path / "a.flac", soundfile.read(SPEECH)[0], 16000)
    expected, data = read_audio(file, 16000), bytearray(file.read_bytes())
    data[22:26] = bytes(4)
    file.write_bytes(data)
    assert inspect_audio(file).samples == len(expected)
    assert np.array_equal(read_audio(file, 16000), expected)


def test_an_m4a_is_extracted(tmp_path):
    encode(tmp_path / "a.m4a", "ipod", "aac", 44100, layout="stereo")
    succeed("extract", "--wav", tmp_path, "--out", tmp_path / "feat", "--jobs", 1)
    assert (tmp_path / "feat" / "mgc" / "a.mgc").exists()


def test_a_video_without_sound_a_cut_file_and_a_missing_decoder_are_explained(tmp_path, monkeypatch):
    with pytest.raises(FileError, match=r"v\.mp4: has no sound track"):
        inspect_audio(encode(tmp_path / "v.mp4", "mp4", None, video=True))
    file = encode(tmp_path / "a.m4a", "ipod", "aac")
    (tmp_path / "cut.m4a").write_bytes(file.read_bytes()[:3000])
    with pytest.raises(FileError, match=r"cut\.m4a: cannot be read as audio"):
        inspect_audio(tmp_path / "cut.m4a")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(FileError, match=r"a\.m4a: .*pip install av"):
        inspect_audio(file)
    assert len(read_audio(SPEECH, 16000))


@pytest.mark.parametrize(
    "playlist",
    ["ffconcat version 1.0\nfile a.aac\n", "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\n{}\n#EXT-X-ENDLIST\n"],
)
def test_a_playlist_is_not_followed(tmp_path, monkeypatch, playlist):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list.m4a").write_text(playlist.format(encode(tmp_path / "a.aac", "adts", "aac")))
    with pytest.raises(FileError, match="cannot be read as audio"):
        read_audio(tmp_path / "list.m4a", 16000)


def test_a_converted_file_stands_for_its_source(tmp_path):
    for name in ("a.m4a", "a.mp4", "a.wav", "b.m4a", "b.mov"):
        (tmp_path / name).touch()
    assert audio_files(tmp_path) == {"a": tmp_path / "a.wav", "b": tmp_path / "b.m4a"}
    (tmp_path / "wav").mkdir()
    (tmp_path / "a.wav").rename(tmp_path / "wav" / "a.wav")
    assert audio_files(tmp_path) == {"a": tmp_path / "wav" / "a.wav"}


@pytest.mark.parametrize(
    ("gains", "mixed", "reason"),
    [
        ((1, 0.5), 0.75, ""),
        ((0.001, 1), 1, "channel 1 is dead"),
        ((1, -1), 1, "channel 2 is inverted"),
        ((0, 0), 0, ""),
    ],
)
def test_stereo_is_mixed_unless_a_channel_is_dead_or_inverted(tmp_path, gains, mixed, reason):
    speech = read_audio(SPEECH, 16000)
    soundfile.write(file := tmp_path / "a.wav", np.outer(speech / 32768, gains), 16000, "DOUBLE")
    assert downmix_of(file).reason == reason
    assert np.allclose(read_audio(file, 16000), mixed * speech)
    assert np.allclose(read_audio(file, 16000, 2), gains[1] * speech)


def test_a_channel_that_is_not_there_is_named(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((1600, 2)), 16000)
    message = refusal("extract", "--wav", tmp_path, "--out", tmp_path / "feat", "--channel", 3)
    assert "a.wav: has 2 channels, so there is no --channel 3. Give a number from 1 to 2" in message


def test_listed_ids_may_end_in_an_audio_suffix(tmp_path):
    (tmp_path / "ids").write_text('a.wav\n"b.M4A"\nc.1\n')
    assert read_ids(tmp_path / "ids") == ["a", "b", "c.1"]


def test_blocks_take_bounded_memory(tmp_path):
    soundfile.write(file := tmp_path / "a.wav", np.ones((10_000_000, 2), np.int16), 16000)
    tracemalloc.start()
    total, peak = sum(block.sum() for block in read_blocks(file)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 10_000_000
    assert peak < 40e6


def test_files_from_anywhere_can_be_surveyed():
    found = survey_files({"x": SPEECH}, {"x": "ann"}, AnalysisSettings())
    assert (found.recordings["x"].path, found.speakers, found.spec.sample_rate) == (SPEECH, {"x": "ann"}, 16000)
