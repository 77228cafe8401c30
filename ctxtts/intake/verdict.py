"""The last lines of a build: whether alignment worked, how much speech was used, and which sounds were hardly heard."""

import json
import logging
from collections import Counter
from dataclasses import replace

from ctxtts.corpus.corpus import Corpus
from ctxtts.errors import CtxttsError
from ctxtts.frontend.labeller import Labeller
from ctxtts.intake.held_out_fit import HeldOutFit
from ctxtts.intake.suspects import DOUBTFUL, examine, warn_of_findings
from ctxtts.runtime.parallel import Workers
from ctxtts.voice.model import Model

log = logging.getLogger(__name__)

_NOTE = "checks"
_GOOD_FIT, _FAILED_FIT = 0.6, 0.8
_FEWEST_TO_FAIL = 10
_LITTLE_MINUTES = 2.0
_HARDLY_HEARD, _MOST_NAMED = 5, 12


def with_checks(monophones: Model, corpus: Corpus, workers: Workers) -> Model:
    """Run the checks of `check` and warn of what they find. The result rides in the model's notes, to be resumed."""
    findings, _, warnings = examine(monophones, corpus, workers)
    warn_of_findings(findings)
    faulty = sorted({finding.id for finding in findings})
    checks = {"fit": text_fit(monophones, corpus, workers), "faulty": faulty, "warnings": warnings}
    return replace(monophones, notes=monophones.notes | {_NOTE: json.dumps(checks)})


def without_checks(model: Model) -> Model:
    """Return the model without the note of `with_checks`, which is no part of a voice."""
    return replace(model, notes={key: note for key, note in model.notes.items() if key != _NOTE})


def text_fit(monophones: Model, corpus: Corpus, workers: Workers) -> float | None:
    """Return `HeldOutFit.contrast` for the speaker with the most utterances, or None if it cannot be measured."""
    speaker = Counter(utterance.speaker for utterance in corpus.utterances).most_common(1)[0][0]
    return HeldOutFit(monophones, corpus, workers).contrast([u for u in corpus.utterances if u.speaker == speaker])


def alignment_failure(fit: float | None, utterances: int) -> CtxttsError | None:
    """Return the error for a corpus whose texts fit their recordings no better than wrong ones do, or None."""
    if fit is None or fit < _FAILED_FIT or utterances < _FEWEST_TO_FAIL:
        return None
    return CtxttsError(
        f"alignment failed, so this corpus gives no clear voice: the texts fit the recordings hardly "
        f"better than the same sounds backwards do (misfit {fit:.2f}, where under {_GOOD_FIT} is good). Check that "
        "each text belongs to its recording, that the language is right, and that the speech is clear."
    )


def warn_of_doubtful_fit(fit: float | None, utterances: int) -> None:
    """Warn of a corpus whose texts fit their recordings better than wrong ones would, but not well."""
    if fit is not None and _GOOD_FIT <= fit < _FAILED_FIT and utterances >= _FEWEST_TO_FAIL:
        message = "%s (misfit %.2f, where under %g is good). Listen to the recordings that `ctxtts check` ranks first."
        log.warning(message, DOUBTFUL, fit, _GOOD_FIT)


def give_verdict(model: Model, corpus: Corpus, labeller: Labeller | None) -> None:
    """Log whether a voice that went through `with_checks` is sound. Raises CtxttsError if its alignment failed.

    The `labeller` that read the texts, if one did, knows the sounds that were not heard at all.
    """
    checks, used = json.loads(model.notes[_NOTE]), [u for u in corpus.utterances if u.id not in corpus.tally.skipped]
    minutes = sum(utterance.frame_count for utterance in used) * model.spec.frame_seconds / 60
    advice = ". That is very little: expect a rough voice, and record more" * (minutes < _LITTLE_MINUTES)
    log.info("speech used: %.1f minutes, in %d utterances%s", minutes, len(used), advice)
    counts = Counter(corpus.contexts.phones[context] for u in used for context in u.contexts.tolist())
    counts.update(dict.fromkeys(labeller.front_end.inventory if labeller else (), 0))
    shown = labeller.shown if labeller else str
    rare = [f"{shown(phone)} ({count})" for phone, count in counts.most_common()[::-1] if count < _HARDLY_HEARD]
    more = f" and {len(rare) - _MOST_NAMED} more" * (len(rare) > _MOST_NAMED)
    log.info("sounds heard under %d times: %s%s", _HARDLY_HEARD, ", ".join(rare[:_MOST_NAMED]) or "none", more)
    if faulty := checks["faulty"]:
        log.info("recordings to listen to: %d, such as %s; `ctxtts check` says why", len(faulty), faulty[0])
    if error := alignment_failure(fit := checks["fit"], len(used)):
        raise error
    for warning in checks["warnings"]:
        log.warning("%s", warning)
    if any(warning.startswith(DOUBTFUL) for warning in checks["warnings"]):
        return
    if fit is not None and fit < _GOOD_FIT:
        log.info("alignment: good (misfit %.2f, where 1 is that of a wrong text)", fit)
    elif fit is None or len(used) < _FEWEST_TO_FAIL:
        log.info("alignment: too few utterances were aligned to tell whether it worked")
    else:
        warn_of_doubtful_fit(fit, len(used))
