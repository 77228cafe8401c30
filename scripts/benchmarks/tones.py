"""Build a Mandarin voice from recordings of single syllables, and see whether unseen syllables get the right tones.

The recordings are named as in ba1.mp3. Each contour is told from the others by its distance from the mean contour of
each tone in the training recordings. The speaker's own recordings of the unseen syllables show what can be expected.
"""

import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import click
import numpy as np
import soundfile

from ctxtts.analysis.libraries import pyworld

TONES, POINTS = "1234", 8


def contour(file):
    """Semitones at equal steps through the voiced frames."""
    samples, rate = soundfile.read(file, always_2d=True)
    f0 = pyworld().dio(np.ascontiguousarray(samples[:, 0]), rate)[0]
    voiced = 12 * np.log2(f0[f0 > 0]) if np.count_nonzero(f0) >= POINTS else np.zeros(POINTS)
    return np.array([np.median(part) for part in np.array_split(voiced, POINTS)])


def ctxtts(*arguments):
    subprocess.run([sys.executable, "-m", "ctxtts", *map(str, arguments), "--jobs", "1"], check=True)


@click.command(help=__doc__)
@click.option("--syllables", type=click.Path(exists=True, file_okay=False, path_type=Path), required=True)
@click.option("--out", type=click.Path(path_type=Path), required=True)
@click.option("--train", default=70, help="How many syllables to train on, each in four tones.")
@click.option("--test", default=40, help="How many others to speak.")
def main(syllables, out, train, test):
    files = {file.stem: file for file in syllables.iterdir()}
    bases = sorted({name[:-1] for name in files if all(name[:-1] + tone in files for tone in TONES)})
    chosen = random.Random(0).sample([base for base in bases if "uu" not in base], train + test)
    seen, unseen = ([base + tone for base in some for tone in TONES] for some in (chosen[:train], chosen[train:]))
    out.mkdir(parents=True, exist_ok=True)
    for name, texts in (("seen", seen), ("unseen", unseen)):
        (out / f"{name}.tsv").write_text("id\ttext\n" + "".join(f"{text}\t{text}\n" for text in texts))
    (out / "seen.ids").write_text("\n".join(seen))
    corpus = "--wav", syllables, "--text", out / "seen.tsv", "--list", out / "seen.ids"
    ctxtts("build", *corpus, "--language", "cmn", "--out", out / "voice")
    ctxtts("label", "--text", out / "unseen.tsv", "--language", "cmn", "--out", out / "labels")
    ctxtts("generate", "--model", out / "voice", "--labels", out / "labels", "--out", out / "gen", "--wav", out / "wav")
    shapes = np.median(np.reshape([contour(files[name]) for name in seen], (train, len(TONES), POINTS)), axis=0)
    for kind, own in (("recorded", files), ("synthetic", {name: out / "wav" / f"{name}.wav" for name in unseen})):
        heard = {name: TONES[np.abs(shapes - contour(own[name])).sum(axis=1).argmin()] for name in unseen}
        right = Counter(tone for name, tone in heard.items() if name[-1] == tone)
        click.echo(f"{kind}: {right.total()} of {len(unseen)} right; by tone: {[right[tone] for tone in TONES]}")


if __name__ == "__main__":
    main()
