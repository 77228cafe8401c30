"""The flags with which `evaluate` and `compare` are asked for predicted scores."""

import click

from ctxtts.cli.options import combine, setting

flags = combine(
    click.option(
        "--mos",
        is_flag=True,
        help="Also predict mean opinion scores, with Distill-MOS and DNSMOS P.808. Needs ctxtts[perceptual].",
    ),
    click.option(
        "--wer",
        is_flag=True,
        help="Also predict the word error rate, with Whisper. Needs --text and ctxtts[perceptual].",
    ),
    setting(
        "--language",
        "text.language",
        metavar="CODE",
        help="For --wer: the language of the text, such as en, ja or ru.",
    ),
    setting(
        "--recogniser",
        "evaluation.recogniser",
        metavar="NAME|DIR",
        help="For --wer: a Whisper model on the Hugging Face hub, or its folder. [default: openai/whisper-base]",
    ),
)
