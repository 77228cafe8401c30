"""The `export` subcommand, which writes a voice or features in HTS's formats."""

from pathlib import Path

import click

from ctxtts.cli import options

_APPLIES_TO = {
    "features": ("cmp",),
    "labels": ("mmf", "htsvoice", "festival"),
    "text": ("mmf",),
    "low_pass": ("htsvoice", "festival"),
    "big_endian": ("cmp",),
    "no_gv": ("htsvoice", "festival", "mmf"),
    "no_intonation": ("htsvoice", "festival", "mmf"),
    "model": ("htsvoice", "festival", "mmf"),
}


@click.command("export")
@options.model(required=False)
@options.path("--features", "DIR", "For cmp: the features to export, from extract.", required=False)
@click.option(
    "--format",
    "kind",
    type=click.Choice(["htsvoice", "mmf", "cmp", "festival"]),
    required=True,
    help="What to write: an hts_engine voice, HTS model files, HTS feature files, or a voice folder for Festival.",
)
@options.path("--out", "PATH", "Where to write: a file for htsvoice; a folder or NAME.mmf for mmf; else a folder.")
@options.path(
    "--labels",
    "PATH",
    "For mmf: the contexts to write models for. "
    "For htsvoice: extra contexts to use when the model is distilled into hard trees.",
    required=False,
)
@click.option("--text", is_flag=True, help="For mmf: write text instead of little-endian binary.")
@click.option(
    "--big-endian", is_flag=True, help="For cmp: write big-endian, as HTK does by default, instead of little-endian."
)
@click.option(
    "--low-pass",
    type=float,
    metavar="HZ",
    help="For htsvoice: add a low-pass filter stream, so that voiced frames are excited by noise above this cutoff.",
)
@click.option("--no-gv", is_flag=True, help="Leave out the global variance (GV) model.")
@click.option(
    "--no-intonation", is_flag=True, help="Leave out a frame-level F0 model, rather than distil it into hard trees."
)
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    model: options.ModelFiles | None,
    features: Path | None,
    kind: str,
    out: Path,
    labels: Path | None,
    text: bool,
    big_endian: bool,
    low_pass: float | None,
    no_gv: bool,
    no_intonation: bool,
    overwrite: bool,
) -> None:
    """Write a voice or features for HTS, hts_engine, Festival or Open JTalk.

    \b
    Examples:
      ctxtts export --model voice --format htsvoice --out voice.htsvoice
      ctxtts export --model voice --format festival --out my_voice
      ctxtts export --model voice --format mmf --labels labels --out models
      ctxtts export --features feat --format cmp --out cmp
    """
    for name, kinds in _APPLIES_TO.items():
        if click.get_current_context().params[name] and kind not in kinds:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply to --format {kind}.")
    from ctxtts.voice.mmf_files import is_mmf_name

    named = "mmf" if is_mmf_name(out) else "htsvoice" if out.suffix.lower() == ".htsvoice" else None
    if named not in (None, kind):
        raise click.UsageError(f"--out {out} is named as an {named} file, but --format is {kind}.")
    from dataclasses import replace

    from ctxtts.corpus.feature_sources import open_features
    from ctxtts.export import festival_folder, hts_files
    from ctxtts.export.outputs import ModelOutput
    from ctxtts.export.players import where_it_plays
    from ctxtts.synthesis.generation import read_all_labels

    advice: list[str] = []
    if features:
        source = open_features(features, stage.config)
        hts_files.export_cmp(source, stage.ids, out, stage.workers, ">" if big_endian else "<", overwrite)
    elif model:
        voice = model.load(stage.config)
        voice = replace(voice, gv={}) if no_gv else voice
        voice = voice.without_trajectories() if no_intonation else voice
        utterances = read_all_labels(labels, stage.ids) if labels else {}
        contexts = [context for utterance in utterances.values() for context in utterance.names]
        voice = voice if low_pass is None else hts_files.with_low_pass(voice, low_pass)
        if kind == "htsvoice":
            hts_files.export_htsvoice(voice, out, stage.config.export, stage.workers, contexts, overwrite)
            advice = where_it_plays(voice, out, model.path)
        elif kind == "festival":
            festival_folder.export_festival(voice, out, stage.config.export, stage.workers, contexts, overwrite)
            advice = festival_folder.how_to_install(voice, out)
        elif named and not out.is_dir():
            output = ModelOutput.claim(out, overwrite, "text" if text else None)
            output.write(voice, stage.config, stage.workers, names=contexts)
        else:
            hts_files.export_mmf(voice, out, contexts, not text, overwrite, stage.config.export, stage.workers)
    else:
        raise click.UsageError(f"--format {kind} needs {'--features' if kind == 'cmp' else '--model'}.")
    click.echo("\n".join([f"wrote {out}", *advice]))
