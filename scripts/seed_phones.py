"""Train ctxtts/data/seed-phones.json: the phone models from which segmentation starts on an unknown speaker.

They come from the synthetic demo corpus, which is also played slower so as to stand for longer vocal tracts.
"""

import json
import tempfile
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from ctxtts.analysis.speech_detection import runs_of
from ctxtts.api import Config, Labeller, Workers, read_audio, write_wav
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.intake.segmentation.frames import CEPSTRA, FRAME_SECONDS, WIDTH, read_frames
from ctxtts.intake.segmentation.matching import Matcher
from ctxtts.intake.segmentation.phone_models import SEED_FILE, STATES, PhoneModels, StateSums
from ctxtts.pipeline.demo import CORPUS
from ctxtts.training.class_start import FRAME_CLASSES, class_mixture, frame_classes

SPEEDS, ROUNDS, RATE = (0.8, 0.9, 1.0), 12, 16_000


def played_at(file: Path, speed: float):
    with tempfile.TemporaryDirectory() as folder:
        write_wav(copy := Path(folder) / "copy.wav", read_audio(file, round(RATE / speed)), RATE)
        return read_frames(copy, None)


def class_models(recordings, phones, ipa) -> PhoneModels:
    """Return models of level, tilt and periodicity alone, by each phone's broad class."""
    values = np.concatenate([frames.observations(0, len(frames)) for frames in recordings])
    classes = np.concatenate([frame_classes(frames.levels, frames.voiced, FRAME_SECONDS) for frames in recordings])
    by_class = np.array([values[classes == number].mean(axis=0) for number in FRAME_CLASSES])
    means = np.vstack([by_class[:1], np.repeat([class_mixture(p, ipa) for p in phones], STATES, axis=0) @ by_class])
    return PhoneModels((np.eye(WIDTH) / values.std(axis=0))[:, [0, 1, CEPSTRA]], means, np.full((len(means), 3), 0.4))


def main() -> None:
    labeller, texts = Labeller("festival", "en"), read_transcript(CORPUS / "text.tsv", Config().text)
    readings = zip(texts, labeller.read(list(texts.values()), Workers()), strict=True)
    words = {name: [word.phones for word in reading.words if word.phones] for name, reading in readings}
    takes = [
        (played_at(file, speed), words[file.stem]) for file in sorted((CORPUS / "wav").iterdir()) for speed in SPEEDS
    ]
    phones, ipa = sorted({p for _, spoken in takes for word in spoken for p in word}), labeller.front_end.ipa
    numbers, models = {p: n for n, p in enumerate(phones)}, class_models([f for f, _ in takes], phones, ipa)
    for number in range(ROUNDS):
        matcher, found = Matcher(numbers, models, 8.0 if number else 1.0), []
        for frames, spoken in takes:
            match = matcher.align(frames, spoken, 0, *runs_of(frames.is_speech).ravel()[[0, -1]].tolist())
            found.append(matcher.state_sums(frames, [match] if match else []))
        sums: StateSums = reduce(add, found)
        models = models.reestimate(sums)
    table = {
        "silence": models.means[0].round(2).tolist(),
        "phones": {
            ipa(p): rows.round(2).tolist()
            for p, rows in zip(phones, models.means[1:].reshape(-1, STATES, WIDTH), strict=True)
        },
        "covariance": np.linalg.inv(models.projection @ models.projection.T).round(3).tolist(),
    }
    SEED_FILE.write_text(json.dumps(table, ensure_ascii=False, separators=(",", ":")) + "\n", "utf-8")


if __name__ == "__main__":
    main()
