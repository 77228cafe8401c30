"""Speech recognition with Whisper, whose errors predict how intelligible speech is."""

import re
from typing import Any

import numpy as np
import torch
import transformers

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.evaluation.perceptual.error_rate import tokens_of
from ctxtts.evaluation.perceptual.levelling import RATE

_WINDOW_SECONDS = 30
# Whisper can repeat itself without end, so a transcription is cut off at a length that no speech reaches.
_FEWEST_TOKENS, _TOKENS_PER_SECOND, _MOST_TOKENS = 120, 30, 440


class Recogniser:
    """A Whisper model that is set to one language. `name` is its name on the Hugging Face hub, or its folder.

    Raises CtxttsError if the model cannot be loaded, or does not know the language.
    """

    def __init__(self, name: str, language: str) -> None:
        self.language = language
        self._processor, self._model = _load_whisper(name)
        codes = getattr(self._model.generation_config, "lang_to_id", None) or ()
        known = [code.strip("<|>") for code in codes] or ["en"]
        if language not in known:
            cause = f"the recogniser {name} does not know the language {excerpt(language)}"
            raise CtxttsError(f"{cause}. Change --language or --recogniser. {suggestion(language, known)}")
        self._options = {"language": language, "task": "transcribe"} if codes else {}

    def transcribe(self, samples: np.ndarray) -> str:
        """Return the text that greedy decoding finds in float32 [samples] at 16 kHz."""
        seconds = len(samples) / RATE
        is_long = seconds > _WINDOW_SECONDS
        inputs = self._processor.feature_extractor(
            samples,
            sampling_rate=RATE,
            return_tensors="pt",
            return_attention_mask=True,
            truncation=False,
            padding="longest" if is_long else "max_length",
        )
        limit = int(np.clip(_TOKENS_PER_SECOND * seconds, _FEWEST_TOKENS, _MOST_TOKENS))
        with torch.inference_mode():
            tokens = self._model.generate(**inputs, **self._options, max_new_tokens=limit, return_timestamps=is_long)
        return str(self._processor.batch_decode(tokens, skip_special_tokens=True)[0]).strip()

    def tokens(self, text: str) -> list[str]:
        """Return the words or characters in which errors are counted.

        English goes through Whisper's own normaliser, which unifies spellings, contractions and numbers. That would
        drop words in brackets, which a voice does speak.
        """
        if self.language == "en":
            return list(self._processor.tokenizer.normalize(re.sub(r"[][()<>]", " ", text)).split())
        return tokens_of(text, self.language)


def _load_whisper(name: str) -> tuple[Any, Any]:
    """Return a Whisper model's processor and network, which are downloaded on first use."""
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        if (kind := transformers.AutoConfig.from_pretrained(name, trust_remote_code=False).model_type) != "whisper":
            raise ValueError(f"it is a {kind} model")
        model = transformers.WhisperForConditionalGeneration.from_pretrained(name)
        return transformers.WhisperProcessor.from_pretrained(name), model.float().eval()
    except Exception as error:  # The hub, the network and the file formats each have errors of their own.
        reason = excerpt(str(error).strip().partition("\n")[0], 200)
        raise CtxttsError(
            f"the recogniser {excerpt(name, 200)} could not be loaded: {reason}. Give --recogniser the folder of a "
            "Whisper model, or a name such as openai/whisper-base, which needs the network the first time."
        ) from None
