"""Scoring a system's audio with the models that were asked for, with intervals like those of the other metrics."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.metrics import CHARACTER_ERRORS, DISTILL_MOS, DNSMOS, WORD_ERRORS, Metric, Sums
from ctxtts.evaluation.perceptual.error_rate import UNSPACED, edit_distance, whisper_language
from ctxtts.evaluation.perceptual.levelling import read_levelled
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.evaluation.scores import Scores
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config

if TYPE_CHECKING:
    from ctxtts.evaluation.perceptual.recogniser import Recogniser


class PerceptualScorer:
    """The loaded models, ready to score any system's audio of the utterances `ids`.

    `texts` holds what each utterance says, which only the recogniser needs. Make the scorer before any long work:
    it raises CtxttsError if a package, a text or a model is missing.
    """

    def __init__(
        self, request: PerceptualRequest, ids: Sequence[str], texts: Mapping[str, str] | None, config: Config
    ) -> None:
        request.check(texts is not None)
        self._texts, self._config = texts or {}, config
        self._mos_predictors: dict[Metric, Callable[[np.ndarray], float]] = {}
        self._recogniser: Recogniser | None = None
        self._error_metric, self._predicted_by = WORD_ERRORS, dict[Metric, str]()
        language = self._language_of(ids) if request.wer else None
        try:
            self._load(request.mos, language)
        except (ImportError, OSError) as error:
            cause = f"the packages for predicted scores are installed, but do not load ({error})"
            raise CtxttsError(f"{cause}. Run: pip install --upgrade 'ctxtts[perceptual]'") from None

    def score(self, ids: Sequence[str], audio: Callable[[str], np.ndarray], workers: Workers) -> Scores:
        """Return one system's predicted scores. `audio` gives an utterance's samples, as `levelled` returns them."""
        with threadpool_limits(1):
            results = list(workers.map(lambda name: self._score_utterance(name, audio(name)), ids, "predicting"))
        sums = {name: utterance_sums for name, (utterance_sums, _) in zip(ids, results, strict=True)}
        return Scores.of(
            sums,
            list(self._predicted_by),
            self._config.evaluation,
            predicted_by={metric.key: model for metric, model in self._predicted_by.items()},
            recognised={name: heard for name, (_, heard) in zip(ids, results, strict=True) if heard is not None},
        )

    def score_files(self, files: Mapping[str, Path], workers: Workers) -> Scores:
        """Return the predicted scores of one system's audio files, which are given by utterance id."""
        return self.score(list(files), lambda name: read_levelled(files[name], self._config.analysis.channel), workers)

    def _language_of(self, ids: Sequence[str]) -> str:
        """Return the recogniser's language. Raises CtxttsError if an utterance has no text."""
        if missing := [name for name in ids if not self._texts.get(name)]:
            cause = f"the transcript has no text for {len(missing)} of the utterances, such as {missing[0]}"
            raise CtxttsError(f"{cause}. Add the text, or choose utterances with --list.")
        return whisper_language(self._config.text.language, (self._texts[name] for name in ids))

    def _load(self, mos: bool, language: str | None) -> None:
        """Import and load the MOS predictors if `mos` is set, and the recogniser if there is a `language`."""
        import torch

        torch.set_num_threads(1)  # Jobs take an utterance each, so that the scores do not depend on their number.
        if mos:
            from ctxtts.evaluation.perceptual.distill_mos import DistillMos
            from ctxtts.evaluation.perceptual.dnsmos import Dnsmos

            self._mos_predictors = {DISTILL_MOS: DistillMos(), DNSMOS: Dnsmos()}
            self._predicted_by |= {DISTILL_MOS: "Distill-MOS", DNSMOS: "DNSMOS P.808"}
        if language:
            from ctxtts.evaluation.perceptual.recogniser import Recogniser

            name = self._config.evaluation.recogniser
            self._recogniser = Recogniser(name, language)
            self._error_metric = CHARACTER_ERRORS if language in UNSPACED else WORD_ERRORS
            self._predicted_by[self._error_metric] = f"{name} (language {language})"

    def _score_utterance(self, utterance: str, samples: np.ndarray) -> tuple[Sums, str | None]:
        """Return one utterance's sums, and the text that any recogniser heard."""
        sums = {metric.key: (predict(samples), 1) for metric, predict in self._mos_predictors.items()}
        if not self._recogniser:
            return sums, None
        heard, said = self._recogniser.transcribe(samples), self._recogniser.tokens(self._texts[utterance])
        errors = edit_distance(said, self._recogniser.tokens(heard))
        return sums | {self._error_metric.key: (100.0 * errors, len(said))}, heard
