"""HCopy, and the kinds that parameter files are loaded as."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ctxtts.formats.htk.kinds import parse_kind
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.parameters import Parameters, read_header, read_parameters, write_parameters
from ctxtts.formats.io.audio import write_wav
from tests.conftest import program, refusal, succeed

WAVEFORM = "SOURCEFORMAT=WAV TARGETRATE=50000 WINDOWSIZE=250000 TARGETKIND="
# The second frame that real HCopy makes of the chirp below.
REAL_FRAMES = {
    "MFCC_0_D_A NUMCEPS=2": [-9.994, 0.084, 60.469, -0.804, -3.698, 0.156, -0.242, -0.644, -0.06],
    "MFCC_E_Z NUMCEPS=3 NUMCHANS=26 RAWENERGY=F ZMEANSOURCE=T SILFLOOR=10 ESCALE=1": [8.145, 7.728, -17.884, -1.303],
    "FBANK_E NUMCHANS=4 LOFREQ=130 HIFREQ=6100 USEPOWER=T ENORMALISE=F USEHAMMING=F PREEMCOEF=0": [
        *(24.344, 23.611, 19.783, 19.725, 19.289)
    ],
}


def chirp(rate):
    n = np.arange(2400)
    write_wav(Path("a.wav"), np.rint((200 + 3 * n) * np.sin(n * n / 2500) + (n * n * 7919 % 401 - 200)), rate)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chirp(16000)
    ramps = np.arange(20.0)[:, None] * [1, -2, 3]
    write_parameters(Path("ramps.mfc"), Parameters(ramps, 50000, parse_kind("MFCC_E")))


def hcopy(settings, files="a.wav a.mfc", run=succeed):
    Path("config").write_text("\n".join(settings.split()) + "\n")
    return run("hts", "HCopy", "-C", "config", *files.split())


@pytest.mark.parametrize("settings", REAL_FRAMES)
def test_frames_are_those_of_htk(settings):
    hcopy(WAVEFORM + settings)
    found = read_parameters(Path("a.mfc"))
    assert (len(found.frames), found.period, found.kind) == (26, 50000, parse_kind(settings.split()[0]))
    np.testing.assert_allclose(found.frames[1], REAL_FRAMES[settings], atol=1e-3)


@pytest.mark.parametrize(
    ("rate", "settings"),
    [
        (44100, "MFCC_0_D_A_T_Z DELTAWINDOW=3 ACCWINDOW=1 THIRDWINDOW=4"),
        (48000, "MFCC_E_D CEPLIFTER=0 SAVECOMPRESSED=T"),
        (22050, "FBANK SAVECOMPRESSED=T NATURALREADORDER=T NATURALWRITEORDER=T"),
        (8000, "MELSPEC SAVEWITHCRC=F"),
    ],
)
@pytest.mark.external
def test_against_real_hcopy(rate, settings):
    chirp(rate)
    hcopy(WAVEFORM + settings)
    subprocess.run([program("HCopy"), "-C", "config", "a.wav", "real.mfc"], check=True)
    assert Path("a.mfc").read_bytes()[:12] == Path("real.mfc").read_bytes()[:12]
    ours, real = (read_parameters(Path(name)).frames for name in ("a.mfc", "real.mfc"))
    np.testing.assert_allclose(ours, real, atol=2e-3, rtol=1e-4)
    Path("order").write_text("NATURALREADORDER=T\n" * ("NATURAL" in settings))
    subprocess.run([program("HCopy"), "-C", "order", "a.mfc", "checksum-verified.mfc"], check=True)


def test_qualifiers_are_added_and_removed():
    hcopy("TARGETKIND=MFCC_E_D_A_Z", "ramps.mfc all.mfc")
    frames = read_parameters(Path("all.mfc")).frames
    np.testing.assert_allclose(frames[10], [0.5, -1, 30, 1, -2, 3, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(frames[0, 3], (1 * 1 + 2 * 2) / 10)
    hcopy("TARGETKIND=ANON_D_Z", "all.mfc some.mfc")
    assert (read_parameters(Path("some.mfc")).frames == frames[:, [0, 1, 3, 4]]).all()


@pytest.mark.parametrize("byte_order", "<>")
def test_compression_keeps_sixteen_bits(byte_order):
    frames = np.random.default_rng(0).normal([0, 100, 7], [1, 1e-2, 0], (50, 3))
    write_parameters(Path("c.mfc"), Parameters(frames, 50000), byte_order, compressed=True, checksum=True)
    assert Path("c.mfc").stat().st_size == 12 + 2 * 3 * 4 + 50 * 3 * 2 + 2
    assert read_header(Path("c.mfc")) == (50, 3, 50000)
    np.testing.assert_allclose(read_parameters(Path("c.mfc")).frames, frames, atol=1e-4)


def test_a_header_may_count_values_for_frames():
    Path("merlin.mfc").write_bytes(struct.pack(">iihH6f", 6, 50000, 12, 9, *range(6)))
    assert read_parameters(Path("merlin.mfc")).frames.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_training_loads_files_as_the_target_kind():
    Path("proto").write_text(
        "~o <VECSIZE> 5 <MFCC_N_D_E> <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 5 0 0 0 0 0 <VARIANCE> 5 1 1 1 1 1\n"
        "<TRANSP> 3  0 1 0  0 0.5 0.5  0 0 0 <ENDHMM>\n"
    )
    Path("config").write_text("TARGETKIND = MFCC_E_D_N")
    assert "has 3 values a frame" in refusal("hts", "HCompV", "-m", "proto", "ramps.mfc")
    succeed("hts", "HCompV", "-C", "config", "-m", "proto", "ramps.mfc")
    slope = (16 + 2 * 0.5 + 2 * 0.8) / 20
    np.testing.assert_allclose(read_mmf([Path("proto")]).pools[0].mean[0], [9.5, -19, slope, -2 * slope, 3 * slope])
    write_parameters(Path("user.cmp"), Parameters(np.eye(5), 50000))
    assert "5 values of kind USER, but the models" in refusal("hts", "HCompV", "proto", "user.cmp")


@pytest.mark.parametrize(
    ("settings", "files", "cause"),
    [
        (WAVEFORM + "PLP", "a.wav b", "making PLP from a waveform is not supported"),
        (WAVEFORM + "MFCC_A", "a.wav b", "_A needs _D"),
        (WAVEFORM + "MFCC_X", "a.wav b", "line 4: TARGETKIND"),
        (WAVEFORM + "MFCC_E_D_N", "a.wav b", "no file with _N"),
        (WAVEFORM + "MFCC TARGETRATE=5", "a.wav b", "50000 is 5 ms"),
        (WAVEFORM + "MFCC WINDOWSIZE=2000000", "a.wav b", "a.wav: its 2400 samples do not fill one window"),
        (WAVEFORM + "MFCC HIFREQ=9000", "a.wav b", "Check LOFREQ and HIFREQ"),
        (WAVEFORM + "MFCC NUMCEPS=30", "a.wav b", "Raise NUMCHANS"),
        (WAVEFORM + "MFCC ENORMALIZE=F", "a.wav b", "ENORMALIZE"),
        (WAVEFORM + "MFCC", "a.wav b a.wav", "a target after each source"),
        (WAVEFORM + "MFCC", "a.wav + a.wav b", "joining files"),
        (WAVEFORM + "MFCC", "a.wav b ramps.mfc b", "another pair"),
        ("TARGETKIND=MFCC", "a.wav b", "set SOURCEFORMAT = WAV"),
        ("TARGETKIND=MFCC_0", "ramps.mfc b", "MFCC_E, which cannot be made into MFCC_0"),
        ("TARGETRATE=100000", "ramps.mfc b", "frame period of 50000"),
    ],
)
def test_refusals(settings, files, cause):
    assert cause in hcopy(settings, files, refusal)
    assert not Path("b").exists()
