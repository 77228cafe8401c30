"""Finding the recordings to redo, the texts that do not match their audio, and phones that never occur."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ctxtts.context.numeric import QuestionSet
from ctxtts.corpus.batches import Utterance
from ctxtts.corpus.corpus import Corpus
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.intake.audio_faults import Finding, audio_faults
from ctxtts.intake.held_out_fit import HeldOutFit
from ctxtts.runtime.parallel import Workers
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

SUSPECT_SCORE = 4.0
DOUBTFUL = "alignment is doubtful"
ADVICE = {
    "silence": "Check that the right microphone is on, and record again.",
    "noise": "Record again nearer the microphone, with fans, traffic and other voices shut out.",
    "reverberation": "Record again nearer the microphone, in a room with curtains, carpets or clothes.",
    "bandwidth": "Use the original file, or record again without a call, a Bluetooth headset or a low-quality mode.",
    "clipping": "Record again with the input level turned down.",
    "level": "Keep one input level and distance, with peaks near half of full scale. Redo any that hiss.",
    "speaker": "Listen. Remove another person's recordings, or name the speakers with --speakers.",
    "text": "Listen, and correct the text or record it again.",
}
_ADJECTIVES = {
    "noise": "noisy",
    "reverberation": "echoing",
    "bandwidth": "muffled",
    "level": "too quiet or too loud",
    "speaker": "like another speaker or microphone",
}
_SPOILING_KINDS = ("silence", "noise", "reverberation", "bandwidth")  # They make even the right text fit badly.
_FEWEST_TO_JUDGE = 10
_MAD_TO_DEVIATION = 1.4826
_LEAST_SPREAD = 0.25  # Of the median misfit. So a suspect fits at least twice as badly as most.
_USUAL_TIMES_QUARTILE = 2.0  # Right texts reach 1.7 times the lower quartile, and wrong ones begin near 2.5.
_STRANGER = 1.35
_FEWEST_WRONG, _MANY_WRONG = 3, 0.15
_MOST_NAMED = 5


class Suspect(NamedTuple):
    """An utterance whose `score` is its misfit, in robust standard deviations above that of comparable recordings."""

    id: str
    score: float


class Examination(NamedTuple):
    """The `findings`, worst first, and the `suspects`: every text that could be judged, with the worst fit first.

    `warnings` are about the corpus as a whole.
    """

    findings: list[Finding]
    suspects: list[Suspect]
    warnings: Sequence[str] = ()


def examine(monophones: Model, corpus: Corpus, workers: Workers) -> Examination:
    """Find the faults in a corpus's audio, the recordings that sound like another speaker, and the wrong texts.

    Voices and texts are judged only among ten or more recordings that have the same faults, or none.
    """
    features, fit = corpus.features, HeldOutFit(monophones, corpus, workers)
    findings = audio_faults(features, corpus.ids) if isinstance(features, ParameterFolder) else []
    spoilt = {finding.id: finding.kind for finding in findings if finding.kind in _SPOILING_KINDS}
    clipped = {finding.id for finding in findings if finding.kind == "clipping"}  # It can explain a strange voice.
    groups: dict[tuple[str | None, str], list[Utterance]] = {}
    for utterance in corpus.utterances:
        groups.setdefault((utterance.speaker, spoilt.get(utterance.id, "")), []).append(utterance)
    for (speaker, fault), group in list(groups.items()):
        if len(group) < _FEWEST_TO_JUDGE:  # Speakers with few recordings are pooled, for the sake of their texts.
            groups.setdefault((None, fault), []).extend(groups.pop((speaker, fault)))
    suspects, warnings = list[Suspect](), list[str]()
    for (speaker, fault), group in groups.items():
        is_enough = len(group) >= _FEWEST_TO_JUDGE
        if fault == "silence" or (fault and not is_enough):
            continue
        strangers = _strangers(fit, group) if speaker is not None else {}
        others = [utterance for utterance in group if utterance.id not in strangers]
        ranked = _scored(fit.misfits(others))
        suspects += ranked
        if speaker is not None and (voices := fit.two_voices(others)):
            warnings.append(_two_voices_warning(*voices))
        findings += [finding for name, finding in strangers.items() if name not in clipped]
        findings += [
            Finding(name, "text", score / SUSPECT_SCORE, "may not say what its text says")
            for name, score in ranked
            if is_enough and score > SUSPECT_SCORE
        ]
    findings.sort(key=lambda finding: -finding.severity)
    wrong = [finding.id for finding in findings if finding.kind == "text"]
    if len(wrong) >= max(_FEWEST_WRONG, _MANY_WRONG * len(suspects)):
        warnings.append(
            f"{DOUBTFUL}: {len(wrong)} of {len(suspects)} recordings may not say what their text says. "
            f"If they follow each other, the texts may have slipped by a line at {min(wrong)}."
        )
    return Examination(findings, sorted(suspects, key=lambda suspect: -suspect.score), warnings)


def _two_voices_warning(fewer: Sequence[str], more: Sequence[str]) -> str:
    return (
        f"the recordings sound like two speakers or two microphones, which the voice will blend: about "
        f"{len(fewer) / (len(fewer) + len(more)):.0%} are like {', '.join(fewer[:3])}, and the rest like "
        f"{', '.join(more[:3])}. Listen. If they are two people, remove one, or name them with --speakers."
    )


def _strangers(fit: HeldOutFit, group: Sequence[Utterance]) -> dict[str, Finding]:
    """Return a finding, by id, for each recording whose voice is unlike that of its group."""
    message = "sounds like another speaker, or another microphone"
    return {
        name: Finding(name, "speaker", 1 + 2 * (strangeness - _STRANGER), message)
        for name, strangeness in fit.strangeness(group).items()
        if strangeness > _STRANGER
    }


def _scored(misfits: Mapping[str, float]) -> list[Suspect]:
    """Return each misfit as its distance above the median of those that fit, in robust standard deviations.

    Those are told by the lower quartile, so that wrong texts do not hide each other even if they are half of all.
    """
    values = np.array(list(misfits.values()) or [0.0])
    values = values[values <= _USUAL_TIMES_QUARTILE * np.quantile(values, 0.25)]
    median = float(np.median(values))
    spread = max(_MAD_TO_DEVIATION * float(np.median(np.abs(values - median))), _LEAST_SPREAD * median, 1e-6)
    return [Suspect(name, (misfit - median) / spread) for name, misfit in misfits.items()]


def warn_of_findings(findings: Collection[Finding]) -> None:
    """Warn in one line of each kind of finding, but for silence and clipping, of which extraction has warned."""
    for kind, adjective in _ADJECTIVES.items():
        if names := [finding.id for finding in findings if finding.kind == kind]:
            more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
            log.warning("these sound %s: %s%s. %s", adjective, ", ".join(names[:_MOST_NAMED]), more, ADVICE[kind])
    if names := [finding.id for finding in findings if finding.kind == "text"]:
        log.warning("these may not say what their text says; listen to them, worst first: %s", ", ".join(names))


def phones_asked_for(questions: QuestionSet) -> set[str]:
    """Return the phones that some question singles out as the current phone, with a pattern such as `*-a+*`."""
    matches = (
        re.fullmatch(r"\*-([^\W\d]\w*)\+\*", question.patterns[0])
        for question in questions.binary
        if len(question.patterns) == 1
    )
    return {match[1] for match in matches if match}


def warn_of_missing_phones(expected: Iterable[str], present: Iterable[str]) -> None:
    """Warn of the `expected` phones that the corpus does not have."""
    if missing := sorted(set(expected).difference(present)):
        log.warning("these phones never occur, so the voice cannot learn them: %s", ", ".join(missing))
