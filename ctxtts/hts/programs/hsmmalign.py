"""HSMMAlign: forced alignment."""

import logging
from dataclasses import replace
from pathlib import Path

from ctxtts.formats.htk.labels import Labels, format_labels
from ctxtts.formats.io.files import write_text
from ctxtts.hts.adaptation.applying import AdaptedSet
from ctxtts.hts.adaptation.speakers import INPUT_FLAGS, adapted_sets
from ctxtts.hts.data import check_stems, load_corpus
from ctxtts.hts.estimation.e_step import EmbeddedPass
from ctxtts.hts.modelset.model_files import LoadedModelSet, load_set
from ctxtts.hts.options.call import DURATION_FILES, LABEL_TIMES, LABELS, MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number, whole
from ctxtts.settings import TrainingSettings
from ctxtts.training.e_step import record_failures

log = logging.getLogger(__name__)


def run(call: Call) -> None:
    """Run HSMMAlign: write the Viterbi alignment of each parameter file as labels of phones, or with -f of states."""
    model_list, duration_list, *files = call.files("a model list", "a duration model list", more="parameter files")
    check_stems(files)
    acoustic, durations = load_set(call, model_list), load_set(call, duration_list, "Nny")
    for own, adapted, own_durations in adapted_sets(call, files, acoustic, durations):
        _align(call, own, adapted, own_durations)


def _align(call: Call, files: list[Path], adapted: AdaptedSet, durations: LoadedModelSet | None) -> None:
    """Align and write one speaker's files."""
    corpus = load_corpus(call, files, adapted.loaded, durations)
    settings, failed = TrainingSettings(max_skipped_fraction=1.0), []
    search = EmbeddedPass(corpus, adapted.loaded, durations, settings, call.workers, transforms=adapted.features)
    found = replace(search, label_tolerance=call.get("e")).alignments(call.get("w", 1.0))
    for file, (utterance, frames) in zip(files, found, strict=True):
        if frames is None:
            failed.append(utterance.id)
            continue
        units = frames if call.has("f") else frames.sum(axis=1, keepdims=True)
        labels = Labels.aligned(utterance.labels.names, units, corpus.features.spec.frame_ticks)
        path = call.get("m", Path()) / f"{file.stem}.{call.get('r', 'lab')}"
        write_text(path, format_labels(labels, name_again=call.has("f")))
    record_failures(corpus.tally, corpus.ids, failed, settings)
    log.info("%s", corpus.tally)


FLAGS = {
    **LABELS,
    **LABEL_TIMES,
    **MODEL_FILES,
    **DURATION_FILES,
    **INPUT_FLAGS,
    "f": Flag("align states, not phones"),
    "m": Flag("folder for the alignments", Path),
    "r": Flag("extension of the alignments", str),
    "t": Flag("hypotheses to keep; ignored, as a sentence is searched without pruning", whole(), 2),
    "w": Flag("weight of the durations", number()),
}
PROGRAM = Program("HSMMAlign", "models.list durations.list files...", FLAGS, run)
