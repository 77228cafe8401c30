"""Keeping a folder's parameters with the learnt excitation that they were encoded under.

The manifest notes that excitation's fingerprint for each utterance, so a mixture is caught by name.
"""

import copy
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from ctxtts.corpus.batches import FrameStore
from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.corpus.output_folders import prepare_parameter_folder
from ctxtts.errors import FileError
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.base import Excitation
from ctxtts.vocoders.excitation_file import EXCITATION_FILE, read_excitation_file, write_excitation
from ctxtts.vocoders.specs import excitation_streams, learner_of
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def store_excitation(excitation: Excitation | None, folder: ParameterFolder) -> dict[str, str]:
    """Write or remove the folder's excitation file, and return the manifest entry for utterances under it."""
    if excitation is None:
        (folder.path / EXCITATION_FILE).unlink(missing_ok=True)
        return {}
    write_excitation(folder.path, excitation)
    return {"excitation": excitation.fingerprint}


def not_encoded_under(excitation: Excitation, folder: ParameterFolder, ids: Sequence[str]) -> list[str]:
    """Return the ids whose parameters were encoded under another excitation, or under none."""
    return [name for name in ids if folder.utterances.get(name, {}).get("excitation") != excitation.fingerprint]


def excitation_of(source: FeatureSource, ids: Sequence[str]) -> Excitation | None:
    """Return the excitation of a folder, or None if its vocoder learns none or it came from HTS's files."""
    if not isinstance(source, ParameterFolder) or not (learner := learner_of(source.spec)):
        return None
    expected = any("excitation" in entry for entry in source.utterances.values())
    if not expected and not (source.path / EXCITATION_FILE).exists():
        if source.notes.get("kind") == "natural":
            raise FileError(source.path, "has no excitation yet. Run extract again to finish it.")
        return None
    excitation = read_excitation_file(source.path, lambda stored: learner.restore(stored, source.spec))
    # An utterance that the manifest does not know was put there by hand, so the user vouches for it.
    if others := not_encoded_under(excitation, source, [name for name in ids if name in source.utterances]):
        cause = f"{len(others)} utterances, such as {others[0]}, were made with another excitation"
        raise FileError(
            source.path, f"{cause} than the folder now has. Make them again, or leave them out with --list."
        )
    return excitation


def refuse_other_excitation(model: Model, source: FeatureSource, ids: Sequence[str]) -> None:
    """Raise FileError if the features have a stream that was encoded under another excitation than the model's."""
    if not (model.excitation and excitation_streams(model.spec) and isinstance(source, ParameterFolder)):
        return
    if not_encoded_under(model.excitation, source, ids):
        advice = "Give the features that it was trained on or that `excite` wrote, or make some with `extract --model`."
        raise FileError(source.path, f"holds weights of another excitation than the model's. {advice}")


def warn_if_missing(excitation: Excitation | None, spec: FeatureSpec, whose: Path | str) -> None:
    """Warn if a vocoder that learns its excitation has to speak without one."""
    if learner_of(spec) and not excitation:
        message = "%s has no %s excitation, since HTS's files hold none, and so gets pulses and noise"
        log.warning(message, whose, spec.vocoder.upper())


def corpus_under_excitation(model: Model, corpus: Corpus, out: Path, config: Config, workers: Workers) -> Corpus:
    """Return the corpus as encoded under the model's excitation.

    A context-dependent excitation needs separate features, which are made in `out` unless they are there already.
    """
    if not (model.excitation and model.excitation.depends_on_context and (learner := learner_of(model.spec))):
        return corpus
    assert isinstance(corpus.features, ParameterFolder)
    if not (folder := ParameterFolder.open(out)) or not_encoded_under(model.excitation, folder, corpus.ids):
        folder = linked_copy(corpus.features, corpus.ids, out, overwrite=True)
        learner.encode_in_context(model, corpus, folder, config, workers)
    return with_features(corpus, folder)


def with_features(corpus: Corpus, features: ParameterFolder) -> Corpus:
    """Return the same utterances and labels over another folder of features."""
    duplicate = copy.copy(corpus)
    duplicate.frames = FrameStore(features)
    return duplicate


def linked_copy(source: ParameterFolder, ids: Sequence[str], out: Path, overwrite: bool) -> ParameterFolder:
    """Copy features by hard links where possible. Files are only ever replaced, so neither copy changes the other."""
    if out.resolve() == source.path.resolve():
        return source
    folder, learner = prepare_parameter_folder(out, source.spec, "natural", overwrite), learner_of(source.spec)
    for utterance in ids:
        folder.utterances[utterance] = dict(source.utterances.get(utterance, {}))
        for name in (*(learner.side_files if learner else ()), *(stream.name for stream in source.spec.streams)):
            (file := folder.file(name, utterance)).parent.mkdir(exist_ok=True)
            file.unlink(missing_ok=True)
            try:
                os.link(source.file(name, utterance), file)
            except OSError:
                shutil.copyfile(source.file(name, utterance), file)
    return folder
