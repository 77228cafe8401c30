"""Feature extraction that matches a voice: with its analysis settings, and under its excitation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctxtts.corpus.corpus import check_fit, trimmed_corpus
from ctxtts.corpus.extraction import extract
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError
from ctxtts.formats.corpus.speakers import SpeakerRule
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.vocoders.specs import analysis_of, learner_of, learns_in_context, plain_spec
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
    """Analyse recordings into `out` with the voice's settings, and return that folder.

    A context-dependent excitation needs their `labels`, and any other refuses them. A folder of plain features
    stays plain if the voice has no stream that needs its excitation.
    """
    if not labels and (old := ParameterFolder.open(out)) and old.spec == plain_spec(voice.spec) != voice.spec:
        voice = replace(voice, spec=old.spec, excitation=None)
    settings, excitation, learner = analysis_of(voice.spec, config.analysis), voice.excitation, learner_of(voice.spec)
    in_context = bool(excitation and excitation.depends_on_context)
    if in_context and not labels:
        raise CtxttsError("the model's excitation depends on context. Give the recordings' labels with --labels.")
    if not in_context and (labels or learns_in_context(config.analysis)):
        raise CtxttsError(
            "the model's excitation does not depend on context, so it takes no --labels. "
            "Leave them out, or make it context-dependent with `excite`."
        )
    settings = replace(settings, **excitation.analysis_settings) if excitation else settings
    recordings = survey(wav, ids, settings, rule)
    labels_by_id = for_each(recordings.recordings, LabelSource(labels).read) if labels else {}
    check_fit(labels_by_id, for_each(labels_by_id, recordings.frame_count), recordings.spec, voice.states, config)

    folder = extract(recordings, out, settings, workers, overwrite, gci, learn=not excitation)
    if learner and in_context:
        corpus = trimmed_corpus(folder, labels_by_id, Tally(len(labels_by_id)), voice.states, config)
        learner.encode_in_context(voice, corpus, folder, config, workers)
    elif learner and excitation:
        learner.encode(folder, list(recordings.recordings), excitation, workers)
    return folder
