"""Making full-context labels and their questions from a transcript."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.selection import Tally, for_each, pair_ids
from ctxtts.errors import CtxttsError, FileError, excerpt, raise_all
from ctxtts.formats.corpus.lexicon import read_entries, read_lexicon
from ctxtts.formats.corpus.spellings import SPELLINGS_FILE, SpeltWord, format_spellings, read_spellings
from ctxtts.formats.corpus.tables.transcript import Recordings
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.htk.labels import Labels, format_labels
from ctxtts.formats.htk.questions import format_questions
from ctxtts.formats.io import ownership
from ctxtts.frontend.base import Reading, Word
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.text.words import lower_case
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config, TextSettings
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

QUESTIONS_FILE = "questions.hed"
MOST_CORRECTIONS = 20_000
_NOTES_SHOWN = 20
_ODD_RATE_RATIO = 1.8


def labeller_of(settings: TextSettings, lexicon: Path | None) -> Labeller | None:
    """Return the labeller that the text settings and the lexicon file choose, or None if they choose none."""
    lower = partial(lower_case, language=settings.language or "")
    labeller = Labeller.chosen(settings, read_lexicon(lexicon, settings, lower) if lexicon else None)
    return labeller and with_corrections(labeller, settings)


def labeller_for(voice: Model, settings: TextSettings, lexicon: Path | None) -> Labeller | None:
    """Return the labeller that the settings choose, or else the voice's own, with the corrections of both."""
    if labeller := labeller_of(settings, lexicon):
        return labeller.for_voice(voice)
    labeller = Labeller.of_voice(voice)
    return labeller and with_corrections(labeller, settings)


def required_labeller(voice: Model, path: Path, settings: TextSettings, lexicon: Path | None) -> Labeller:
    """Return `labeller_for` the voice at `path`. Raises CtxttsError if there is none."""
    if not (labeller := labeller_for(voice, settings, lexicon)):
        raise CtxttsError(f"{path} does not say which front end made its labels. Pass --language, as in en.")
    return labeller


def with_corrections(labeller: Labeller, settings: TextSettings) -> Labeller:
    """Return the labeller with the settings' file of corrections. Raises FileError for sounds that it cannot read."""
    if not settings.corrections:
        return labeller
    path = Path(settings.corrections)
    entries, problems = read_entries(path, replace(settings, language=labeller.language)), []
    if len(entries) > MOST_CORRECTIONS:
        raise FileError(path, f"has over {MOST_CORRECTIONS:,} corrections. Pass a whole lexicon as --lexicon.")
    for entry in entries:
        try:
            if not labeller.phone_set.respelling(entry.sounds):
                labeller.phone_set.word(entry.sounds, Word(()))
        except ValueError as error:
            cause = f"{excerpt(entry.sounds)} cannot be read, because {error}. If it is a respelling, put = before it."
            problems.append(FileError(path, cause, entry.line))
    raise_all(problems[:_NOTES_SHOWN])
    is_cmudict = all(f"{entry.word} {entry.sounds}".isupper() and entry.sounds[0] != "=" for entry in entries)
    return labeller.corrected({entry.word.lower() if is_cmudict else entry.word: entry.sounds for entry in entries})


@dataclass(frozen=True)
class Transcript:
    """A file or folder of texts, and the labeller that is to read them."""

    path: Path
    labeller: Labeller

    @classmethod
    def of(cls, path: Path, labeller: Labeller | None) -> "Transcript":
        """Return the transcript at `path`. Raises CtxttsError if no labeller was chosen."""
        if labeller is None:
            raise CtxttsError("a transcript needs --language (such as en or ru), --lexicon or --front-end letters.")
        return cls(path, labeller)

    def texts(
        self,
        ids: Sequence[str] | None,
        settings: TextSettings,
        others: Sequence[tuple[Path, Iterable[str]]] = (),
        recordings: Recordings | None = None,
    ) -> tuple[dict[str, str], Tally]:
        """Return the texts of the listed utterances, and their tally.

        With `ids` of None, they are the utterances that are also in all the `others`, each a path and its ids.
        `recordings` help to find the columns of a table.
        """
        texts = read_transcript(self.path, settings, recordings or Recordings())

        def text_of(utterance: str) -> str:
            if utterance not in texts:
                raise FileError(self.path, f"has no text for {utterance}. Add it, or take it off the list.")
            return texts[utterance]

        ids, tally = pair_ids(ids, [*others, (self.path, texts)])
        return for_each(ids, text_of), tally

    def read(self, texts: Mapping[str, str], tally: Tally, workers: Workers) -> dict[str, Reading]:
        """Run the front end on the texts, and return the readings that have phones. The rest are skipped.

        Words that were guessed or left out are logged. Raises FileError if no text can be read.
        """
        readings = dict(zip(texts, self.labeller.read(list(texts.values()), workers), strict=True))
        report_notes((note, f" ({name})") for name, reading in readings.items() for note in reading.notes)
        spoken = {name: reading for name, reading in readings.items() if reading.phones}
        if not spoken:
            raise FileError(self.path, f"has no word that {self.labeller.name} can read. Check --language.")
        tally.skip([name for name in readings if name not in spoken], "the text has nothing to speak.")
        return spoken


def report_notes(notes: Iterable[tuple[str, str]], most: int | None = _NOTES_SHOWN) -> None:
    """Log each of the front end's notes once, with the first place at which it arose.

    No more than `most` are shown, unless that is None or the log is verbose.
    """
    first: dict[str, str] = {}
    for note, place in notes:
        first.setdefault(note, place)
    shown = len(first) if most is None or log.isEnabledFor(logging.DEBUG) else most
    for note, place in list(first.items())[:shown]:
        log.warning("%s%s", note, place)
    if len(first) > shown:
        log.warning("%d more such words and symbols; --verbose lists them all", len(first) - shown)


def keep_fitting_texts(
    readings: Mapping[str, Reading], frame_counts: Mapping[str, int], tally: Tally, config: Config
) -> dict[str, Reading]:
    """Return the readings whose recordings have a frame for every state.

    The others are skipped. Raises CtxttsError if none is left.
    """
    min_frames = {
        name: config.model.states * (len(reading.phones) + len(reading.phrases) + 1)
        for name, reading in readings.items()
    }
    kept = {name: reading for name, reading in readings.items() if min_frames[name] <= frame_counts[name]}
    reason = "the recording is far too short for the text. Check that they belong together."
    if not kept:
        raise CtxttsError(f"in every utterance, {reason}")
    tally.skip([name for name in readings if name not in kept], reason)
    return kept


def warn_of_odd_rates(readings: Mapping[str, Reading], seconds: Mapping[str, float]) -> None:
    """Warn of the texts with far more or far fewer phones than is usual for their `seconds` of speech."""
    rates = {name: len(reading.phones) / seconds[name] for name, reading in readings.items()}
    median_rate = float(np.median(list(rates.values())))
    if odd := [
        f"{name} ({rate:.1f})"
        for name, rate in rates.items()
        if not 1 / _ODD_RATE_RATIO < rate / median_rate < _ODD_RATE_RATIO
    ]:
        message = "these texts are too long or too short for their recordings, where %.1f phones a second is usual: %s"
        log.warning(message, median_rate, ", ".join(odd))


def labels_from_punctuation(readings: Mapping[str, Reading], labeller: Labeller) -> dict[str, Labels]:
    """Return untimed full-context labels, with pauses at the punctuation."""
    return {name: Labels(labeller.scheme.contexts(reading)) for name, reading in readings.items()}


def claim_label_files(out: Path, ids: Iterable[str], overwrite: bool) -> None:
    """Raise FileError if `write_label_files` into `out` would replace the user's files without `overwrite`."""
    ownership.claim_listed(out, [QUESTIONS_FILE, SPELLINGS_FILE, *(f"{name}.lab" for name in ids)], overwrite)


def write_label_files(
    out: Path, labels: Mapping[str, Labels], labeller: Labeller, readings: Mapping[str, Reading]
) -> QuestionSet:
    """Write `out/ID.lab` and `out/questions.hed`, and return those questions, which tell these labels apart.

    The words of the `readings` go into `out/spellings.tsv`, which keeps those of the folder's other utterances.
    """
    questions = labeller.questions(name for lab in labels.values() for name in lab.names)
    for name, lab in labels.items():
        ownership.write_listed(out / f"{name}.lab", format_labels(lab))
    ownership.write_listed(out / QUESTIONS_FILE, format_questions(questions))
    spellings = {name: _spelt_words(readings[name]) for name in labels}
    with suppress(FileError):  # A damaged table gets this far only with `overwrite`.
        spellings = read_spellings(out) | spellings
    ownership.write_listed(out / SPELLINGS_FILE, format_spellings(spellings))
    return questions


def _spelt_words(reading: Reading) -> list[SpeltWord]:
    """Return the words that have phones. A clitic that has none, such as 's, is spelt with the word before it."""
    words: list[SpeltWord] = []
    for word in reading.words:
        if word.phones:
            words.append(SpeltWord(word.spelling, " ".join(word.phones)))
        elif words and word.spelling.startswith("'"):
            words[-1] = words[-1]._replace(spelling=words[-1].spelling + word.spelling)
    return words
