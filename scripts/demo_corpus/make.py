# /// script
# requires-python = ">=3.11"
# dependencies = [
#     "ctxtts",
#     "huggingface-hub",
#     "numpy==2.4.6",
#     "onnx==1.24.0",
#     "onnxruntime==1.32.0",
#     "piper-tts==1.8.0",
#     "soundfile==0.14.0",
#     "soxr==1.2.0",
# ]
# [tool.uv.sources]
# ctxtts = { path = "../.." }
# ///
"""Make the demo corpus. Needs Festival and its voice cmu_us_slt_arctic_hts."""

import argparse
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import audio
import numpy as np
import speaker

from ctxtts.context.questions import phone_of
from ctxtts.formats.htk.questions import write_questions
from ctxtts.frontend.labeller import Labeller
from ctxtts.runtime.parallel import Workers

HERE = Path(__file__).resolve().parent
DEMO = HERE.parents[1] / "ctxtts" / "data" / "demo"
LABELLER = Labeller("festival", "en")
SEED = 1
MIN_PHONE_COUNT = 8
MAX_BYTES = 3_950_000
BIT_RATE = 50_000  # The highest whole kbit/s that fits MAX_BYTES.


def read_sentences(name: str, id_format: str) -> dict[str, str]:
    lines = (HERE / name).read_text(encoding="ascii").splitlines()
    return {id_format.format(number): line for number, line in enumerate(lines, 1)}


def write_lines(path: Path, lines: Iterable[object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="ascii", newline="\n")


def check_coverage(contexts: Iterable[str]) -> None:
    counts = Counter(map(phone_of, contexts))
    rarest = sorted(LABELLER.front_end.inventory, key=counts.__getitem__)[:6]
    print("rarest phones:", ", ".join(f"{phone} {counts[phone]}" for phone in rarest))
    if counts[rarest[0]] < MIN_PHONE_COUNT:
        raise SystemExit(f"every phone must occur at least {MIN_PHONE_COUNT} times")


def make_text(training: dict[str, str], unseen: dict[str, str], out: Path) -> None:
    sentences = training | unseen
    readings = LABELLER.read(list(sentences.values()), Workers())
    contexts = dict(zip(sentences, map(LABELLER.scheme.contexts, readings), strict=True))
    trained = [context for name in training for context in contexts[name]]
    check_coverage(trained)
    questions = LABELLER.questions(trained)
    for name, lines in contexts.items():
        write_lines(out / ("labels" if name in training else "gen") / f"{name}.lab", lines)
    write_questions(out / "questions.hed", questions)
    write_lines(out / "text.tsv", (f"{name}\t{text}" for name, text in sentences.items()))
    print(f"{len(questions.binary)} questions")


def make_audio(training: dict[str, str], folder: Path) -> None:
    voice = speaker.load(SEED)
    rng = np.random.default_rng(SEED)
    waves = {name: audio.with_margins(speaker.say(voice, text), rng) for name, text in training.items()}
    # One gain for all, with headroom for the codec's overshoot.
    gain = 0.9 / max(np.abs(wave).max() for wave in waves.values())
    folder.mkdir(exist_ok=True)
    for name, wave in waves.items():
        audio.write_opus(folder / f"{name}.opus", gain * wave, BIT_RATE)
    print(f"{sum(map(len, waves.values())) / audio.RATE / 60:.2f} minutes of audio")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=DEMO, help="where to write (default: the package's copy)")
    parser.add_argument("--keep-audio", action="store_true", help="remake only labels, questions and text")
    args = parser.parse_args()

    training = read_sentences("sentences.txt", "demo_{:03}")
    make_text(training, read_sentences("unseen.txt", "unseen_{}"), args.out)
    if not args.keep_audio:
        make_audio(training, args.out / "wav")
    size = sum(path.stat().st_size for path in args.out.rglob("*") if path.is_file())
    print(f"{size:,} bytes")
    if size >= MAX_BYTES:
        raise SystemExit(f"over the limit of {MAX_BYTES:,} bytes: lower BIT_RATE")


if __name__ == "__main__":
    main()
