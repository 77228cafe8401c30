"""Sentences rendered by Piper, pausing at the commas and nowhere else."""

import json
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

import audio
import onnx
import onnxruntime
from huggingface_hub import hf_hub_download
from piper import AudioChunk, PiperConfig, PiperVoice, SynthesisConfig
from piper.patch_voice_with_alignment import add_alignment_output

REPOSITORY = "rhasspy/piper-voices"
MODEL = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
MAX_TAKES = 20
# Piper's durations place a pause only roughly: it may fall on the phoneme before or after the comma.
SLACK_SECONDS = 0.1


def load(seed: int) -> PiperVoice:
    """The voice, with phoneme durations as an extra output, one thread and seeded noise."""
    model = onnx.load(hf_hub_download(REPOSITORY, MODEL))
    add_alignment_output(model)
    config = json.loads(Path(hf_hub_download(REPOSITORY, f"{MODEL}.json")).read_bytes())
    onnxruntime.set_seed(seed)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    return PiperVoice(session, PiperConfig.from_dict(config))


def _comma_times(take: AudioChunk) -> list[float]:
    phonemes = take.phoneme_alignments
    if phonemes is None:
        raise RuntimeError("Piper gave no phoneme durations")
    ends = accumulate(p.num_samples / take.sample_rate for p in phonemes)
    return [end for p, end in zip(phonemes, ends, strict=True) if p.phoneme == ","]


def _agree(pauses: Sequence[tuple[float, float]], commas: Sequence[float]) -> bool:
    return len(pauses) == len(commas) and all(
        start - SLACK_SECONDS <= comma <= end + SLACK_SECONDS
        for (start, end), comma in zip(pauses, commas, strict=True)
    )


def say(voice: PiperVoice, sentence: str) -> audio.Wave:
    """Piper's timing is random, so render again until the pauses are where the labels have them."""
    # Scaling each sentence to its own peak would make the loudness jump between sentences.
    config = SynthesisConfig(normalize_audio=False)
    for _ in range(MAX_TAKES):
        (take,) = voice.synthesize(sentence, config, include_alignments=True)
        wave = audio.resample(take.audio_float_array, take.sample_rate)
        if _agree(audio.pauses(wave), _comma_times(take)):
            return wave
    raise RuntimeError(f"no take pauses at just the commas; reword: {sentence}")
