"""Writing segmented recordings as a plain corpus, with a list of what was left out of it."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.formats.corpus.transcripts import written_id
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import FULL_SCALE, inspect_audio, read_blocks, write_wav
from ctxtts.intake.segmentation.cutting import MISREAD, NOT_IN_TEXT, NOT_READ, Sentence
from ctxtts.intake.segmentation.recordings import Segmentation

log = logging.getLogger(__name__)

WAV, METADATA, TIMES, LEFT_OUT = "wav", "metadata.csv", "sentences.tsv", "left-out.tsv"

_SHOWN = 12
_LEAST_USED = 0.5


def sentence_id(recording: str, number: int) -> str:
    """Return the id of a recording's sentence, which is counted from 1."""
    return f"{recording}_{number:04d}"


def earlier_sentences(out: Path, recordings: Iterable[str]) -> list[Path]:
    """Return the files in `out/wav` that are named as sentences of these recordings."""
    names, files = set(recordings), sorted((out / WAV).glob("*.wav"))
    return [file for file in files if (match := re.fullmatch(r"(.+)_\d{4,}", file.stem)) and match[1] in names]


def write_sentences(out: Path, recording: str, file: Path, sentences: Sequence[Sentence], channel: int | None) -> None:
    """Write each sentence of a recording to `out/wav`, as mono at the recording's own rate."""
    rate = inspect_audio(file).sample_rate
    spans = [(round(sentence.start * rate), round(sentence.end * rate)) for sentence in sentences]
    for number, samples in enumerate(_stretches(read_blocks(file, channel), spans), 1):
        # A float or lossy file may pass full scale, which 16 bits would clip.
        samples /= max(1.0, np.abs(samples).max(initial=0) / FULL_SCALE)
        write_wav(out / WAV / f"{sentence_id(recording, number)}.wav", samples, rate)


def _stretches(blocks: Iterator[np.ndarray], spans: Sequence[tuple[int, int]]) -> Iterator[np.ndarray]:
    """Yield the samples of each span of a stream of blocks. The spans are in order."""
    held, offset = np.zeros(0), 0
    for first, end in spans:
        while offset + len(held) < end and (block := next(blocks, None)) is not None:
            passed = min(max(first - offset, 0), len(held))
            held, offset = np.concatenate([held[passed:], block]), offset + passed
        yield held[max(first - offset, 0) : end - offset].copy()


def write_tables(out: Path, found: Mapping[str, Segmentation], uncut: Mapping[str, str]) -> None:
    """Write the sentences' times, the list of what was left out, and last the transcript, with the `uncut` texts."""
    texts, times, omitted = dict(uncut), ["id\trecording\tstart\tend"], ["recording\tstart\tend\twhy\ttext\twords"]
    for name, (sentences, omissions) in found.items():
        for number, (start, end, text) in enumerate(sentences, 1):
            texts[sentence_id(name, number)] = text
            times.append(f"{_cell(sentence_id(name, number))}\t{_cell(name)}\t{start:.2f}\t{end:.2f}")
        for start, end, kind, text, words in omissions:
            omitted.append(f"{_cell(name)}\t{start:.2f}\t{end:.2f}\t{kind}\t{_cell(text)}\t{_cell(words)}")
    lines = [f"{written_id(name, out)}|{' '.join(text.replace('|', ' ').split())}" for name, text in texts.items()]
    for file, rows in ((TIMES, times), (LEFT_OUT, omitted), (METADATA, lines)):
        ownership.write_listed(out / file, "".join(f"{row}\n" for row in rows))


def _cell(text: str) -> str:
    """Return text that a spreadsheet takes neither for a formula nor for the start of a quotation."""
    return "'" * text.startswith(tuple('=+-@"')) + text


def report_segmentation(found: Mapping[str, Segmentation]) -> None:
    """Log how much was used and what was left out. Raises CtxttsError if no recording says its text."""
    used = {name: sum(end - start for start, end, _ in sentences) for name, (sentences, _) in found.items()}
    omissions = [(name, omission) for name, segmentation in found.items() for omission in segmentation.omissions]
    lost = dict.fromkeys(found, 0.0)
    for name, omission in omissions:
        lost[name] += (omission.end - omission.start) * (omission.kind != NOT_READ)
    count = sum(len(segmentation.sentences) for segmentation in found.values())
    log.info("found %d sentences, %.1f minutes in all, in %d recordings", count, sum(used.values()) / 60, len(found))
    if omissions:
        kinds = Counter(omission.kind for _, omission in omissions)
        counts = kinds[NOT_READ], kinds[NOT_IN_TEXT], kinds[MISREAD]
        message = "left out: %d sentences that were not read, %d stretches of other speech and %d misread sentences"
        log.info(message, *counts)
    for name, (start, end, kind, text, words) in omissions[: None if log.isEnabledFor(logging.DEBUG) else _SHOWN]:
        quoted = f": {excerpt(text)}" * bool(text) + f", at {excerpt(words)}" * bool(words)
        log.info("  %s, %s to %s, %s%s", name, _clock(start), _clock(end), kind, quoted)
    if len(omissions) > _SHOWN and not log.isEnabledFor(logging.DEBUG):
        log.info("  and more; --verbose shows them all, and `segment` and `build` write them to %s", LEFT_OUT)
    advice = "Check that the text is that of the recording, and that the language is right."
    if not count:
        raise CtxttsError(f"no sentence of the text was found in {', '.join(list(found)[:_SHOWN])}. {advice}")
    if poor := [name for name in found if used[name] <= _LEAST_USED * (used[name] + lost[name])]:
        log.warning("most of the speech in %s is not in its text. %s", ", ".join(poor), advice)


def _clock(seconds: float) -> str:
    return "{:.0f}:{:04.1f}".format(*divmod(round(seconds, 1), 60))
