"""HVite: forced alignment of plain HMMs to the words of each utterance, choosing among their pronunciations."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.dictionary import Pronunciation, read_dictionary
from ctxtts.formats.htk.transcriptions import write_transcriptions
from ctxtts.hts.data import check_stems, label_finder, output_label_path, parameter_files
from ctxtts.hts.estimation.posteriors import SentenceScorer
from ctxtts.hts.modelset.model_files import load_set
from ctxtts.hts.options.call import LABELS, MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number
from ctxtts.hts.recognition.alignment import Layout, Word, trace_words
from ctxtts.hts.recognition.network import NO_STATE, Hmm, build_network
from ctxtts.hts.recognition.viterbi import check_size, viterbi

log = logging.getLogger(__name__)

_MOST_BEAMS = 1000
_NO_PATH = "No tokens survived to final node of network"  # Recipes search the trace for this, and "Aligning File".


class _Outcome(NamedTuple):
    """An utterance's words, or None if it has no path, and the beams at which the search failed."""

    words: list[Word] | None
    failed_beams: list[float]
    frames: int


def _beams(first: float = 0.0, step: float = 0.0, limit: float = 0.0) -> list[float]:
    """Return the beams of -t, in the order in which they are tried. A first beam of 0 means no pruning."""
    if not first or not step:
        return [first or math.inf]
    if not first <= limit <= first + _MOST_BEAMS * step:
        raise CtxttsError(f"HVite -t takes a beam, or a beam, a step and a limit up to {_MOST_BEAMS} steps above it.")
    return [first + step * count for count in range(max(int((limit - first) / step), 1) + 1)]


class _Aligner:
    """The models, the dictionary and the files of one call."""

    def __init__(self, call: Call, dictionary: Path, model_list: Path, files: Sequence[Path]) -> None:
        self.call, self.beams = call, _beams(*call.get("t", []))
        self.dictionary_path, self.dictionary = dictionary, read_dictionary(dictionary)
        if call.has("b") and call.get("b") not in self.dictionary:
            raise FileError(dictionary, f"lacks {excerpt(call.get('b'))}, the boundary word of -b. Add it.")
        loaded = load_set(call, model_list, mixed_sizes=True)
        self.models, self.numbers, self.scorer = loaded.models, loaded.numbers, SentenceScorer(loaded.models)
        self.features, self.find_labels = parameter_files(loaded.models, files, call.config), label_finder(call)

    def words_of(self, utterance: str) -> list[str]:
        """Return an utterance's words. Raises FileError if one is unknown, or has a phone with no model."""
        labels = self.find_labels(self.features.files[utterance])
        for name, line in zip(labels.names, labels.lines, strict=True):
            if name not in self.dictionary:
                raise FileError(labels.path, f"{excerpt(name)} is not in the dictionary. Add it there.", line)
        boundary = self.call.every("b")[-1:]
        return [*boundary, *labels.names, *boundary]

    def check_phones(self, words: Sequence[str]) -> None:
        """Raise FileError if a pronunciation of one of `words` has a phone with no model."""
        for pronunciation in (one for word in dict.fromkeys(words) for one in self.dictionary[word]):
            if missing := [phone for phone in pronunciation.phones if phone not in self.numbers]:
                cause = f"{excerpt(missing[0])} is not in the model list, and making triphones is not supported"
                raise FileError(self.dictionary_path, f"{cause}. Write the models' names.", pronunciation.line)

    def _model_of(self, name: str) -> Hmm:
        return Hmm(*self.models.topology(self.numbers[name]))

    def _word_score(self, pronunciation: Pronunciation) -> float:
        return float(self.call.get("p", 0.0) + self.call.get("r", 1.0) * math.log(pronunciation.probability))

    def align(self, utterance: str, names: Sequence[str]) -> _Outcome:
        """Align one utterance to the words `names`, widening the beam until a path reaches the end."""
        words, frames = [self.dictionary[name] for name in names], self.features.frame_count(utterance)
        network = build_network(words, self._model_of, self._word_score)
        emits, columns = network.states != NO_STATE, np.full(len(network.states), NO_STATE)
        states, columns[emits] = np.unique(network.states[emits], return_inverse=True)
        if not frames or not len(states):
            return _Outcome(None, self.beams, frames)
        check_size(network, frames, self.features.files[utterance])
        outputs = np.ascontiguousarray(self.scorer.log_probabilities(states, self.features.observations(utterance)))
        for count, beam in enumerate(self.beams):
            if path := viterbi(network, outputs, columns, beam):
                return _Outcome(trace_words(path, network, names, words), self.beams[:count], frames)
        return _Outcome(None, self.beams, frames)


def _report(file: Path, outcome: _Outcome) -> None:
    """Trace the search of one file in HTK's words, and warn if it failed."""
    log.info("Aligning File: %s", file)
    for beam in outcome.failed_beams if outcome.words else outcome.failed_beams[:-1]:
        log.info("%s at beam %.1f", _NO_PATH, beam)
    if outcome.words:
        names, score = " ".join(word.span.name for word in outcome.words), sum(w.span.score for w in outcome.words)
        log.info("%s  ==  [%d frames] %.4f", names, outcome.frames, score / outcome.frames)
    else:
        log.info(_NO_PATH)
        log.warning("%s is left out: no path fits its %d frames. Check its words, or widen -t.", file, outcome.frames)


def run(call: Call) -> None:
    """Run HVite -a: write each file's Viterbi alignment. As in HTK, a file with no path is left out."""
    if not call.has("a"):
        raise CtxttsError("HVite supports only forced alignment, not recognition. Pass -a, or run this step with HTK.")
    dictionary, model_list, *files = call.files("a dictionary", "a model list", more="parameter files")
    files = list(dict.fromkeys(files))
    if call.has("l") or call.has("L") or call.has("I"):
        check_stems(files)
    targets = [output_label_path(call, file, call.get("y", "rec")) for file in files]
    aligner = _Aligner(call, dictionary, model_list, files)
    words = for_each(aligner.features.ids, aligner.words_of)
    aligner.check_phones([name for names in words.values() for name in names])
    period = round(aligner.features.spec.frame_ticks)
    layout, aligned = Layout(call.has("m"), call.has("f"), call.get("o", ""), period, call.get("p", 0.0)), []
    outcomes = call.workers.map(lambda item: aligner.align(*item), list(words.items()))
    for file, target, outcome in zip(files, targets, outcomes, strict=True):
        _report(file, outcome)
        if outcome.words:
            aligned.append((target, layout.segments(outcome.words)))
    if not aligned:
        raise CtxttsError("no file could be aligned, so nothing is written.")
    write_transcriptions(aligned, call.get("i"))


def _output_letters(text: str) -> str:
    if not set(text) <= set("CMNSTWX"):
        raise ValueError("made of C, M, N, S, T, W and X")
    return text


FLAGS = {
    **LABELS,
    **MODEL_FILES,
    "a": Flag("align each file to its labels; this is required"),
    "b": Flag("word to put at both ends of each sentence", str),
    "f": Flag("write the states"),
    "i": Flag("write all into this master label file", Path),
    "l": Flag("folder of the new label files; * in a master label file", Path),
    "m": Flag("write the models"),
    "o": Flag("leave out Scores, Times, Words, Models or conteXts; Normalise scores; Centre times", _output_letters),
    "p": Flag("log probability that each word adds", number(-1e6, 1e6)),
    "r": Flag("scale of the pronunciations' log probabilities", number(0, 1e6)),
    "s": Flag("scale of the language model, which an alignment does not have", number()),
    "t": Flag("beam; a step and a limit may follow, for files that have no path", number(), 2, keep_numbers=True),
    "y": Flag("extension of the new label files", str),
}
PROGRAM = Program("HVite", "dictionary models.list files...", FLAGS, run, ("HREC", "HNET", "HDICT"), lacks="M")
