"""Whisper's word error rate on folders of speech. Needs torch, transformers and jiwer, which ctxtts does not."""

import re
from pathlib import Path

import click
import jiwer
import soundfile
import soxr
import torch
from transformers import WhisperForConditionalGeneration, WhisperProcessor

MODEL, RATE, BATCH = "openai/whisper-base", 16000, 8
PATH = click.Path(exists=True, path_type=Path)


@click.command(help=__doc__)
@click.option("--prompts", type=PATH, required=True, help='( ID "text" ) or ID<tab>text on each line.')
@click.option("--language", default="en", show_default=True)
@click.option("--list", "id_list", type=PATH, required=True, help="The utterances to transcribe.")
@click.argument("folders", type=PATH, nargs=-1, required=True)
def main(prompts: Path, language: str, id_list: Path, folders: tuple[Path, ...]) -> None:
    texts = dict(re.findall(r'(?m)^\(? *(\S+)\s+"?(.*?)(?:"\s*\))?\s*$', prompts.read_text()))
    ids = id_list.read_text().split()
    processor, model = WhisperProcessor.from_pretrained(MODEL), WhisperForConditionalGeneration.from_pretrained(MODEL)

    def normalise(text: str) -> str:
        """Russian transcripts mark stress with +, and write ё or not as they please."""
        if language == "en":
            return processor.tokenizer.normalize(text)
        return processor.tokenizer.basic_normalize(text.replace("+", "")).replace("ё", "е")

    for folder in folders:
        files, heard = {file.stem: file for file in folder.iterdir()}, []
        for start in range(0, len(ids), BATCH):
            audio = [soxr.resample(*soundfile.read(files[own]), RATE) for own in ids[start : start + BATCH]]
            features = processor(audio, sampling_rate=RATE, return_tensors="pt").input_features
            with torch.inference_mode():
                tokens = model.generate(features, language=language, task="transcribe", max_new_tokens=120)
            heard += processor.batch_decode(tokens, skip_special_tokens=True)
        said = [normalise(texts[own]) for own in ids]
        rate = jiwer.wer(said, list(map(normalise, heard)))
        print(f"{folder}: {100 * rate:.1f}% of {len(' '.join(said).split())} words", flush=True)


if __name__ == "__main__":
    main()
