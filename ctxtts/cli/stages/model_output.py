"""The output of `train` and `cluster`, whose name picks its format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ctxtts.cli import options

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.export.outputs import ModelOutput
    from ctxtts.runtime.parallel import Workers
    from ctxtts.settings import Config
    from ctxtts.streams import FeatureSpec
    from ctxtts.voice.model import Model

flags = options.combine(
    options.path(
        "--out",
        "MODEL",
        "Where to write the model. NAME.mmf gives HTS's MMFs, trees, list and statistics; NAME.htsvoice a voice.",
    ),
    options.path(
        "--model-list", "FILE", "If --out is an MMF: an HTS list of models that it must hold.", required=False
    ),
    click.option(
        "--mmf-encoding",
        type=click.Choice(["little-endian", "big-endian", "text"]),
        help="If --out is an MMF: how it is written. [default: little-endian]",
    ),
)


def claim(out: Path, model_list: Path | None, encoding: str | None, overwrite: bool) -> tuple[ModelOutput, list[str]]:
    """Return the output that the `flags` describe, and the names in its model list."""
    from ctxtts.export.outputs import ModelOutput
    from ctxtts.formats.htk.lists import read_model_list
    from ctxtts.voice.mmf_files import SPARE

    output = ModelOutput.claim(out, overwrite, encoding)
    if model_list and output.kind != "mmf":
        raise click.UsageError("--model-list applies only if --out ends in .mmf.")
    return output, [name for name in (read_model_list(model_list) if model_list else ()) if not SPARE.fullmatch(name)]


def settings_for(config: Config, spec: FeatureSpec, output: ModelOutput) -> Config:
    """Return the settings for these streams, without the calibration if the output has no place for one."""
    from ctxtts.formats.native.config import with_streams
    from ctxtts.vocoders.specs import check_can_play

    if config.training.calibrate and output.kind != "mmf":  # Calibration listens to the voice, after the long work.
        check_can_play(spec)
    config = with_streams(config, [stream.name for stream in spec.observed])
    return replace(config, training=replace(config.training, calibrate=False)) if output.kind == "mmf" else config


def write(
    output: ModelOutput, model: Model, corpus: Corpus, config: Config, workers: Workers, names: list[str]
) -> None:
    """Write a model that was trained on the corpus, for an MMF with the corpus's statistics."""
    from ctxtts.training.untied import measure_for_hts

    model, seen = measure_for_hts(model, corpus, config.training, workers) if output.kind == "mmf" else (model, None)
    output.write(model, config, workers, seen, names)
