"""Features as a voice's own were made: with its settings, and under its excitation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctxtts.corpus.corpus import Corpus, check_fit
from ctxtts.corpus.extraction import extract
from ctxtts.corpus.feature_sources import analysis_of
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.vocoders.dsm.context_dependent import occupancies, weigh
from ctxtts.vocoders.dsm.learning import write_weights
from ctxtts.voice.model import Model


def extract_for(
    voice: Model,
    wav: Path,
    labels: Path | None,
    ids: Sequence[str] | None,
    out: Path,
    config: Config,
    workers: Workers,
    rule: SpeakerRule | None = None,
    overwrite: bool = False,
    gci: bool = False,
) -> ParameterFolder:
    """CD-DSM's weights are about the prototypes of states, so it needs `labels`."""
    settings, excitation = analysis_of(voice.spec, config.analysis), voice.excitation
    in_context = bool(excitation and excitation.trees)
    if in_context and not labels:
        raise CtxttsError("the model's excitation depends on context. Give the recordings' labels with --labels.")
    if not in_context and (labels or config.analysis.vocoder == "cd-dsm"):
        raise CtxttsError("the model has no cd-dsm, which alone takes --labels. Build it with --vocoder cd-dsm.")
    settings = replace(settings, max_voiced_hz=excitation.max_voiced_hz) if excitation else settings
    found = survey(wav, ids, settings, rule)
    own_labels = for_each(found.recordings, LabelSource(labels).read) if labels else {}
    check_fit(own_labels, for_each(own_labels, found.frame_count), found.spec, voice.states, config)

    folder = extract(found, out, settings, workers, overwrite, gci, learn=not excitation)
    if in_context:
        corpus = Corpus(folder, own_labels, for_each(own_labels, folder.frame_count), Tally(len(own_labels)))
        weigh(voice, corpus, occupancies(voice, corpus, config, workers), folder, workers)
    elif excitation:
        folder.notes.pop("learnt_from", None)
        write_weights(folder, list(found.recordings), excitation, workers)
    return folder
