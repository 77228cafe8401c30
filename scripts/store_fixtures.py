"""Store a tiny voice of each method, with what it generates, for tests/promises. Run it once a format version.

The speech is the synthetic demo corpus. Stored versions are never made again: they stand for users' files.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from ctxtts.api import ParameterFolder
from ctxtts.pipeline.demo import CORPUS
from ctxtts.voice.model_file import VERSION

OUT = Path(__file__).resolve().parents[1] / "tests" / "promises" / f"version{VERSION}"
SMALL = """
[analysis]
order = 4
dsm_weights = 2
max_voiced_hz = 1500.0
[model]
states = 2
[training]
iterations = 1
[clustering]
mdl_factor = { mgc = 3.0, lf0 = 3.0, bap = 6.0, dsm = 6.0, dur = 1.0 }
[soft]
max_splits = 12
[hmem]
max_splits = 12
[neural]
durations = true
width = 8
encoder_blocks = 1
decoder_blocks = 3
steps = 200
learning_rate = 0.02
[fujisaki]
residual = "hard"
"""
VOICES = {
    "hard": "--front-end festival --language en",
    "soft": "--method soft --mdl-factor 1.5",
    "shared": "--method shared --speakers ../speakers.tsv --sat",
    "hmem": "--method hmem",
    "fujisaki": "--method fujisaki --config ../intoned.toml",
    "neural": "--method neural --vocoder dsm",
    "world": "--vocoder world",
    "dsm": "--vocoder dsm",
    "cd-dsm": "--vocoder cd-dsm",
}


def ctxtts(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "ctxtts", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def store(scratch: Path) -> None:
    ids = [f"demo_{number:03d}" for number in range(1, 13)]
    (scratch / "ids").write_text("\n".join(ids))
    (scratch / "speakers.tsv").write_text("".join(f"{own}\t{'ab'[place % 2]}\n" for place, own in enumerate(ids)))
    (scratch / "small.toml").write_text(SMALL)
    (scratch / "intoned.toml").write_text(
        SMALL.replace("lf0 = 3.0", "lf0 = 0.3") + "max_splits = 6\nshrinkage = 0.1\nnoise = 0.01\n"
    )
    (scratch / "out").mkdir()
    os.chdir(scratch / "out")
    Path("a.lab").write_text("".join((CORPUS / "gen" / "unseen_2.lab").read_text().splitlines(True)[:12]))
    sources = "--wav", CORPUS / "wav", "--labels", CORPUS / "labels", "--questions", CORPUS / "questions.hed"
    expected = {}
    for name, flags in VOICES.items():
        voice = scratch / name
        ctxtts("build", *sources, "--list", "../ids", "--config", "../small.toml", *flags.split(), "--out", voice)
        shutil.copy(voice / "voice.ctxtts", f"{name}.ctxtts")
    shutil.copy(max((scratch / "hard" / "stages").glob("monophones*.ctxtts")), "monophones.ctxtts")
    ctxtts(
        "interpolate", "--voice", "hard.ctxtts", 0.4, "--voice", "shared.ctxtts", 0.6, "--out", "interpolated.ctxtts"
    )
    for name in (*VOICES, "monophones", "interpolated"):
        ctxtts(
            "generate", "--model", f"{name}.ctxtts", "--labels", "a.lab", "--out", spoken := scratch / name / "spoken"
        )
        folder = ParameterFolder.open(spoken)
        assert folder
        expected |= {f"{name}/{stream}": values for stream, values in folder.read("a").items()}
    shutil.copytree(scratch / "cd-dsm" / "spoken", "generated")
    (scratch / "wav").mkdir()
    soundfile.write(scratch / "wav" / "a.wav", *soundfile.read(CORPUS / "wav" / f"{ids[0]}.opus", 12_000))
    ctxtts("extract", "--wav", "../wav", "--config", "../small.toml", "--vocoder", "dsm", "--out", "natural")
    for name in ("generated", "natural"):
        ctxtts("vocode", "--params", name, "--out", scratch / name)
        expected[f"{name}/samples"] = soundfile.read(scratch / name / "a.wav", dtype="int16")[0]
    np.savez_compressed("expected.npz", **expected)
    os.chdir(OUT.parent)
    shutil.copytree(scratch / "out", OUT)


if __name__ == "__main__":
    if OUT.exists():
        sys.exit(f"error: {OUT} is stored already, and must stay as it is.")
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder))
