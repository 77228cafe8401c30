"""Choosing the sentences to record: those of a book that best cover a language's phones and diphones."""

import csv
import io
import logging
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.prose import read_prose
from ctxtts.frontend.base import Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.scheme import PAUSE
from ctxtts.intake.coverage import greedy_cover
from ctxtts.intake.readable import LONGEST, SHORTEST, readable_sentences
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings

log = logging.getLogger(__name__)

MAX_BOOK_BYTES = 32 << 20
MAX_CANDIDATES = 20_000

_BATCH = 500
_SEED = 0
_PHONE_WEIGHT = 1000  # One new phone outweighs all the diphones of a sentence.

Unit = tuple[str, ...]
"""A phone alone, or a diphone: two phones in a row, of which one may be a pause."""


class Coverage(NamedTuple):
    """The numbers of distinct phones and diphones in some sentences, and of phones in all."""

    phones: int
    diphones: int
    length: int


@dataclass(frozen=True)
class PromptChoice:
    """The chosen sentences, and their coverage beside that of a random choice and of all the candidates.

    `unchosen_phones` are in the candidates but not in the prompts, and `absent_phones` are the front end's phones
    that no candidate has. The latter is None if the front end does not list its phones.
    """

    prompts: list[str]
    sentence_count: int
    candidate_count: int
    chosen: Coverage
    at_random: Coverage
    available: Coverage
    unchosen_phones: list[str]
    absent_phones: list[str] | None

    def __str__(self) -> str:
        def row(name: str, coverage: Coverage) -> str:
            pairs = zip(coverage[:2], self.available[:2], strict=True)
            cells = "".join(f"{f'{part} ({part / whole:.1%})':>16}" for part, whole in pairs)
            return f"{name:<16}{cells}{coverage.length:>16}"

        lines = [
            f"sentences: {self.sentence_count} in the text, {self.candidate_count} usable, {len(self.prompts)} chosen",
            f"{'':16}{'phones':>16}{'diphones':>16}{'phones to read':>16}",
            row("chosen", self.chosen),
            row("random choice", self.at_random),
            row("all usable", self.available),
        ]
        if self.unchosen_phones:
            lines.append(f"missing phones that a larger --count would add: {', '.join(self.unchosen_phones)}")
        if self.absent_phones:
            lines.append(f"missing phones that no usable sentence has: {', '.join(self.absent_phones)}")
        if not self.unchosen_phones and not self.absent_phones:
            lines.append("missing phones: none" + " of those in the usable sentences" * (self.absent_phones is None))
        return "\n".join(lines)


class _Candidate(NamedTuple):
    """A sentence, its units, its length in phones, and whether the front end had to guess at any of it."""

    text: str
    units: frozenset[Unit]
    length: int
    is_guessed: bool


def write_prompts(
    book: Path,
    labeller: Labeller | None,
    count: int,
    out: Path,
    settings: TextSettings,
    workers: Workers,
    overwrite: bool = False,
) -> PromptChoice:
    """Choose `count` sentences of a plain text, the most useful first, and write them to `out` as a CSV transcript.

    A file that ctxtts did not write, or that was edited, is replaced only with `overwrite`. Too few usable sentences
    give a warning, and none raises FileError.
    """
    if labeller is None:
        raise CtxttsError("prompts need --language (such as en or ru), --lexicon or --front-end letters.")
    if count < 1:
        raise CtxttsError(f"the count of prompts cannot be {count}. Ask for at least 1.")
    if out.exists() and book.exists() and out.samefile(book):
        raise FileError(out, "is the text itself, which would be overwritten. Choose another name.")
    ownership.claim_listed(out.parent, [out.name], overwrite)
    sentences, total = readable_sentences(read_prose([book], MAX_BOOK_BYTES, settings)[0], labeller.language)
    rule = f"a whole sentence of {SHORTEST} to {LONGEST} characters, with no digit, symbol or open quotation"
    if not sentences:
        raise FileError(book, f"has no usable sentence among its {total}. A prompt is {rule}. Give plain prose.")
    if not (candidates := _candidates(sentences, labeller, workers)):
        raise FileError(book, f"has no sentence that {labeller.name} can read in full. Check --language.")
    if len(candidates) < count:
        message = "%s has only %d usable sentences, and %d were asked for. All are written; add more text for the rest."
        log.warning(f"{message} A prompt is %s.", book, len(candidates), count, rule)
    choice = _choose(candidates, count, total, labeller)
    ownership.write_listed(out, _csv_text(choice.prompts))
    return choice


def _candidates(sentences: list[str], labeller: Labeller, workers: Workers) -> list[_Candidate]:
    """Run the front end, and return the sentences that it reads in full: unguessed ones first, then the shortest."""
    if len(sentences) > MAX_CANDIDATES:
        log.info("a random %d of the %d readable sentences are considered", MAX_CANDIDATES, len(sentences))
        sentences = random.Random(_SEED).sample(sentences, MAX_CANDIDATES)

    def read(batch: list[str]) -> list[_Candidate]:
        return [
            _Candidate(text, _units(reading), len(reading.phones), bool(reading.notes))
            for text, reading in zip(batch, labeller.read(batch, Workers(1)), strict=True)
            if reading.phones and not reading.is_partial
        ]

    batches = [sentences[start : start + _BATCH] for start in range(0, len(sentences), _BATCH)]
    candidates = (candidate for batch in workers.map(read, batches, "reading") for candidate in batch)
    return sorted(candidates, key=lambda candidate: (candidate.is_guessed, candidate.length))


def _units(reading: Reading) -> frozenset[Unit]:
    """Return a sentence's phones and diphones, with a pause at both ends and between its phrases."""
    phones = [PAUSE]
    for phrase in reading.phrases:
        phones += [*(phone for word in phrase for phone in word.phones), PAUSE]
    return frozenset([*((phone,) for phone in reading.phones), *pairwise(phones)])


def _all_units(candidates: Iterable[_Candidate]) -> set[Unit]:
    return set().union(*(candidate.units for candidate in candidates))


def _coverage(candidates: Sequence[_Candidate]) -> Coverage:
    sizes = [len(unit) for unit in _all_units(candidates)]
    return Coverage(sizes.count(1), sizes.count(2), sum(candidate.length for candidate in candidates))


def _choose(candidates: list[_Candidate], count: int, sentence_count: int, labeller: Labeller) -> PromptChoice:
    """Run the greedy cover. Sentences with guessed words are candidates only if the others are too few."""
    certain = sum(not candidate.is_guessed for candidate in candidates)
    if certain >= count:
        candidates = candidates[:certain]
    elif guessed := min(count, len(candidates)) - certain:
        log.warning("the last %d prompts have words whose sounds are guessed. More text would avoid them.", guessed)
    units = _all_units(candidates)
    weights = {unit: _PHONE_WEIGHT if len(unit) == 1 else 1 for unit in units}
    order = greedy_cover([candidate.units for candidate in candidates], weights, count, certain)
    chosen, inventory = [candidates[index] for index in order], labeller.front_end.inventory
    return PromptChoice(
        [candidate.text for candidate in chosen],
        sentence_count,
        len(candidates),
        _coverage(chosen),
        _coverage(random.Random(_SEED).sample(candidates, len(chosen))),
        _coverage(candidates),
        [labeller.shown(unit[0]) for unit in sorted(units - _all_units(chosen)) if len(unit) == 1],
        [labeller.shown(phone) for phone in inventory if (phone,) not in units] if inventory else None,
    )


def _csv_text(prompts: Sequence[str]) -> str:
    """Return the prompts as CSV, with a byte-order mark that tells a spreadsheet of UTF-8.

    No cell can be taken for a formula, because a readable sentence begins with a letter or a quotation mark.
    """
    text = io.StringIO()
    rows = [(f"prompt_{number:04}", prompt) for number, prompt in enumerate(prompts, 1)]
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([("id", "text"), *rows])
    return "\ufeff" + text.getvalue()
