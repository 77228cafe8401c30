"""Keeping DSM weights with the excitation that they are weights of. Each utterance notes that one's fingerprint."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ctxtts.corpus.feature_sources import FeatureSource
from ctxtts.errors import FileError
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.dsm.excitation import COMPONENTS, Excitation
from ctxtts.vocoders.dsm.files import EXCITATION_FILE, read_excitation, write_excitation
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)


def placed(excitation: Excitation | None, folder: ParameterFolder) -> dict[str, str]:
    """Make it the folder's, and give what its utterances are to note."""
    if excitation is None:
        (folder.path / EXCITATION_FILE).unlink(missing_ok=True)
        return {}
    write_excitation(folder.path, excitation)
    return {"excitation": excitation.fingerprint}


def not_under(excitation: Excitation, folder: ParameterFolder, ids: Sequence[str]) -> list[str]:
    return [own for own in ids if folder.utterances.get(own, {}).get("excitation") != excitation.fingerprint]


def excitation_of(source: FeatureSource, ids: Sequence[str]) -> Excitation | None:
    """That of a folder of DSM parameters, unless it came from an MMF or from HTS's files."""
    if not isinstance(source, ParameterFolder) or source.spec.vocoder != "dsm":
        return None
    if not (source.path / EXCITATION_FILE).exists() and not any(
        "excitation" in own for own in source.utterances.values()
    ):
        if source.notes.get("kind") == "natural":
            raise FileError(source.path, "has no excitation yet. Run extract again to finish it.")
        return None
    excitation = read_excitation(source.path)
    # An utterance that the manifest does not know was put there by hand, and is the user's to vouch for.
    if others := not_under(excitation, source, [own for own in ids if own in source.utterances]):
        cause = (
            f"{len(others)} utterances, such as {others[0]}, were made with another excitation than the folder now has"
        )
        raise FileError(source.path, f"{cause}. Make them again, or leave them out with --list.")
    if source.spec.dsm_weights > COMPONENTS:
        raise FileError(source.path, f"has more than {COMPONENTS} DSM weights a frame. Make it again.")
    return excitation


def refuse_other_weights(model: Model, source: FeatureSource, ids: Sequence[str]) -> None:
    if (
        model.excitation
        and model.spec.dsm_weights
        and isinstance(source, ParameterFolder)
        and not_under(model.excitation, source, ids)
    ):
        advice = "Give the features that it was trained on or that `excite` wrote, or make some with `extract --model`."
        raise FileError(source.path, f"holds DSM weights of another excitation than the model's. {advice}")


def warn_if_missing(excitation: Excitation | None, spec: FeatureSpec, whose: Path | str) -> None:
    if spec.vocoder == "dsm" and not excitation:
        log.warning("%s has no DSM excitation, since HTS's files hold none, and so gets pulses and noise", whose)
