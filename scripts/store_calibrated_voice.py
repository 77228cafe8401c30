"""Store a tiny voice with a calibration, and what it generates, for tests/promises. It is never made again.

The speech is the synthetic demo corpus, made loud so that the voice needs a gain.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from store_fixtures import SMALL, ctxtts

from ctxtts.api import ParameterFolder
from ctxtts.pipeline.demo import CORPUS

OUT = Path(__file__).resolve().parents[1] / "tests" / "promises" / "calibrated"


def store(scratch: Path) -> None:
    for name in ("wav", "out"):
        (scratch / name).mkdir()
    lines = (CORPUS / "text.tsv").read_text().splitlines(True)[:8]
    for name in (line.partition("\t")[0] for line in lines):
        samples, rate = soundfile.read(CORPUS / "wav" / f"{name}.opus")
        soundfile.write(scratch / "wav" / f"{name}.wav", np.tanh(8 * samples), rate)
    (scratch / "text.tsv").write_text("".join(lines))
    (scratch / "a.tsv").write_text("a\tNo, the tea.\n")
    (scratch / "small.toml").write_text(SMALL)
    os.chdir(scratch / "out")
    sources = "--wav", "../wav", "--text", "../text.tsv", "--front-end", "letters"
    ctxtts("build", *sources, "--config", "../small.toml", "--out", "../voice")
    ctxtts("label", "--text", "../a.tsv", "--front-end", "letters", "--out", "../labels")
    shutil.copy("../voice/voice.ctxtts", ".")
    shutil.copy("../labels/a.lab", ".")
    ctxtts("generate", "--model", "voice.ctxtts", "--labels", "a.lab", "--out", "generated", "--wav", "../spoken")
    folder = ParameterFolder.open(Path("generated"))
    assert folder
    np.savez_compressed("expected.npz", samples=soundfile.read("../spoken/a.wav", dtype="int16")[0], **folder.read("a"))
    os.chdir(OUT.parent)
    shutil.copytree(scratch / "out", OUT)


if __name__ == "__main__":
    if OUT.exists():
        sys.exit(f"error: {OUT} is stored already, and must stay as it is.")
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder))
