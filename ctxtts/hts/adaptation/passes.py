"""HERest's passes over the data, speaker by speaker: for the models' statistics, or for each speaker's transforms."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.transforms import TransformSet, write_transforms
from ctxtts.hts.adaptation.applying import FEATURE_KINDS, AdaptedSet
from ctxtts.hts.adaptation.estimation import TransformEstimator
from ctxtts.hts.adaptation.shared_clustering import SpeakerStatistics, records_speakers
from ctxtts.hts.adaptation.speakers import INPUT_FLAGS, SpeakerTransforms, files_by_speaker, speaker_transforms
from ctxtts.hts.data import load_corpus
from ctxtts.hts.estimation.e_step import EmbeddedPass, training_settings
from ctxtts.hts.estimation.topologies import TopologyPass
from ctxtts.hts.modelset.accumulators import HerestAccumulators
from ctxtts.hts.modelset.bridge import is_left_to_right
from ctxtts.hts.modelset.model_files import LoadedModelSet, load_set
from ctxtts.hts.options.call import Call, Flag, TransformFolder

log = logging.getLogger(__name__)

TRANSFORM_FLAGS = {
    **INPUT_FLAGS,
    "E": Flag("folder of parent transforms, in whose space the update is; as -J", Path, extension=True),
    "W": Flag("folder of parent duration transforms; as -J", Path, extension=True),
    "K": Flag("folder for the new transforms; their extension may follow", Path, extension=True),
    "Z": Flag("folder for the new duration transforms; their extension may follow", Path, extension=True),
}
_ALIGNMENT_KEYS = ("ALIGNMODELMMF", "ALIGNHMMLIST"), ("ALIGNDURMMF", "ALIGNDURLIST")


@dataclass(frozen=True)
class _Speaker:
    """One speaker's files, and their input and parent transforms for the acoustic set and any duration set."""

    name: str
    files: list[Path]
    inputs: list[TransformSet | None]
    parents: list[TransformSet | None]


def _speakers(call: Call, files: Sequence[Path], sources: list[SpeakerTransforms], apart: bool) -> list[_Speaker]:
    """Return the speakers, with all their transforms read. Unless they need to be `apart`, all files are one's."""
    groups = files_by_speaker(call, files) if apart or any(map(call.has, "abEW")) else {"": list(files)}
    return [
        _Speaker(name, own, [source.input(name) for source in sources], [source.parent(name) for source in sources])
        for name, own in groups.items()
    ]


def _alignment_sets(call: Call, sets: Sequence[LoadedModelSet]) -> list[LoadedModelSet] | None:
    """Return the sets that align the data in two-model re-estimation, or None if the settings name none."""
    if not (given := [key for keys in _ALIGNMENT_KEYS for key in keys if key in call.config]):
        return None
    if call.has("a") or call.has("b"):
        raise CtxttsError(f"{given[0]} is not supported together with input transforms (-a, -b). Remove one of them.")
    found = list(sets)
    for place, (mmf, names) in enumerate(_ALIGNMENT_KEYS):
        if mmf not in given and names not in given:
            continue
        if mmf not in given or place >= len(sets):
            raise CtxttsError(f"{names} needs {mmf}, and alignment models of durations need duration models (-N).")
        paths = call.config[mmf]
        found[place] = load_set(replace(call, flags={"H": paths}), call.config.get(names, call.arguments[place]))
        if (
            len({(s.models.widths, s.models.msd, s.models.model_states.shape[1]) for s in (found[place], sets[place])})
            > 1
        ):
            raise FileError(paths[0], "has other streams or states than the models that it is to align the data for.")
    return found


def _statistics(
    call: Call, speakers: list[_Speaker], sources: list[SpeakerTransforms], full: bool
) -> Iterator[tuple[list[HerestAccumulators], list[AdaptedSet]]]:
    """Yield each speaker's accumulators, and the sets under their parent transforms, whose space those are in."""
    aligners, settings = _alignment_sets(call, [source.adapter.loaded for source in sources]), training_settings(call)
    for speaker in speakers:
        scored = [source.adapter.apply(found) for source, found in zip(sources, speaker.inputs, strict=True)]
        spaces = [
            adapted if parent is given else source.adapter.apply(parent)
            for source, adapted, given, parent in zip(sources, scored, speaker.inputs, speaker.parents, strict=True)
        ]
        acoustic, durations = scored[0].loaded, scored[1].in_model_space() if scored[1:] else None
        corpus = load_corpus(call, speaker.files, acoustic, durations, *(aligners or ()))
        kind = EmbeddedPass if durations or is_left_to_right(acoustic.models) else TopologyPass
        plain = kind(corpus, acoustic, durations, settings, call.workers, call.get("k", 1.0))
        plain = replace(plain, label_tolerance=call.get("e"))
        aligner = replace(plain, acoustic=aligners[0], durations=durations and aligners[1]) if aligners else None
        sums = replace(plain, transforms=scored[0].features, space=spaces[0].features, aligner=aligner).accumulate(full)
        if durations:
            sums[1] = replace(sums[1], statistics=spaces[1].transformed_statistics(sums[1].statistics))
        yield sums, spaces


def accumulate_models(
    call: Call, files: Sequence[Path], acoustic: LoadedModelSet, durations: LoadedModelSet | None, full: bool = False
) -> list[HerestAccumulators]:
    """Return the accumulators of the acoustic set and of any duration set, over all speakers.

    With each speaker's CMLLR transforms as both input and parent, this is the E-step of speaker-adaptive training.
    """
    sources, recording = speaker_transforms(call, acoustic, durations), records_speakers(call, acoustic.models)
    speakers = _speakers(call, files, sources, recording)
    for transforms in (found for speaker in speakers for found in (*speaker.inputs, *speaker.parents) if found):
        if kinds := sorted({link.kind for link in transforms.chain} - set(FEATURE_KINDS)):
            cause = f"models can be updated under CMLLR transforms only, but {transforms.name} has {kinds[0]}"
            raise CtxttsError(f"{cause}. Estimate the transforms with TRANSKIND = CMLLR.")
    records = [SpeakerStatistics(source.adapter.loaded.models) for source in sources] if recording else []
    totals: list[HerestAccumulators] = []
    for sums, _ in _statistics(call, speakers, sources, full):
        totals = [total + part for total, part in zip(totals, sums, strict=True)] if totals else sums
        for record, part in zip(records, sums, strict=False):
            record.add_speaker(part)
    for record, source, flag in zip(records, sources, "MR", strict=False):
        record.write(call.get(flag), source.adapter.loaded.mmfs)
    return totals


def estimate_transforms(
    call: Call, files: Sequence[Path], acoustic: LoadedModelSet, durations: LoadedModelSet | None
) -> None:
    """Estimate and write each speaker's transforms (-u a, and for durations -u da). The models are left as they are."""
    letters = call.get("u")
    if set("".join(letters)) != {"a"} or call.has("p") or call.has("s"):
        raise CtxttsError("HERest -u a estimates transforms alone. Update models, or use -p or -s, in another call.")
    sources = speaker_transforms(call, acoustic, durations)
    estimators = {place: TransformEstimator(source) for place, source in enumerate(sources) if letters[place]}
    folders = {place: call.get(sources[place].role.output, TransformFolder(Path(), None)) for place in estimators}
    if len({folder.file("speaker").resolve() for folder in folders.values()}) < len(folders):
        raise CtxttsError("the duration transforms would replace the others. Give -K and -Z different folders.")
    speakers, full = _speakers(call, files, sources, True), 0 in estimators and estimators[0].kind != "MLLRMEAN"
    for speaker, place in ((speaker, place) for speaker in speakers for place in estimators):
        name, parent = folders[place].file(speaker.name).name, speaker.parents[place]
        if parent and name in [link.name for link in parent.chain]:
            raise CtxttsError(f"the new transforms {name} would be their own parent. Give them another extension.")
    results, log_likelihood, frames = [], 0.0, 0.0
    for speaker, (sums, spaces) in zip(speakers, _statistics(call, speakers, sources, full), strict=True):
        log_likelihood, frames = log_likelihood + sums[0].log_likelihood, frames + sums[0].frames
        for place, estimator in estimators.items():
            path = folders[place].file(speaker.name)
            found = estimator.estimate(path.name, spaces[place].loaded.models, sums[place], speaker.parents[place])
            results.append((path, found))
    for path, found in results:
        write_transforms(path, found, call.config.get("SAVEBINARY", False), call.byte_order)  # As in HTS, -B is not.
        log.info("%s: %d transforms", path, len(found.transforms))
    log.info("Reestimation complete - average log prob per frame = %e (%d frames)", log_likelihood / frames, frames)
