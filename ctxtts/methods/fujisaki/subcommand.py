"""The `ctxtts intonation` command."""

from pathlib import Path

import click

from ctxtts.cli import options, settings


@click.command("intonation")
@options.path("--wav", "FILE", "One recording, of up to 30 s.")
@options.path(
    "--labels", "FILE", "Its timed labels, to place the commands. [default: the contour alone]", required=False
)
@options.model(required=False)
@settings.timing_rules
@options.path("--out", "FILE", "The commands, as a table or a .TextGrid. [default: print them]", required=False)
@options.path("--plot", "FILE", "Draw the contour, its components and the commands.", required=False)
@settings.f0_range
@settings.channel
@options.overwrite
@options.stage
def command(
    stage: options.Stage,
    wav: Path,
    labels: Path | None,
    model: options.ModelFiles | None,
    out: Path | None,
    plot: Path | None,
    overwrite: bool,
) -> None:
    """Estimate the Fujisaki commands of a recording.

    A --model with Fujisaki intonation lends its constants and rules.

    \b
    Example:
      ctxtts intonation --wav hello.wav --out hello.TextGrid --plot hello.png
    """
    from ctxtts.errors import FileError
    from ctxtts.formats.htk.labels import read_labels
    from ctxtts.formats.io.files import write_bytes, write_text
    from ctxtts.formats.io.pictures import picture_kind
    from ctxtts.methods.fujisaki.editing.command_files import commands_text
    from ctxtts.methods.fujisaki.editing.exchange import fujisaki_intonation, refuse_to_replace
    from ctxtts.methods.fujisaki.estimation.recording import analyse_recording

    kind = picture_kind(plot, overwrite) if plot else ""
    intonation = fujisaki_intonation(model.load(stage.config)) if model else None
    if model and not intonation:
        raise FileError(model.path, "has no Fujisaki intonation to lend. Leave --model out.")
    analysis = analyse_recording(wav, read_labels(labels) if labels else None, intonation, stage.config)
    as_textgrid = out is not None and out.suffix.lower() == ".textgrid"
    text = commands_text(analysis.commands, analysis.step * len(analysis.contour), as_textgrid)
    if out:
        refuse_to_replace(out, text, overwrite)
        write_text(out, text)
    if plot:
        from ctxtts.methods.fujisaki.editing.plot import draw_commands

        write_bytes(
            plot,
            draw_commands(
                analysis.contour, analysis.fitted, analysis.step, analysis.commands, analysis.phones, wav.name, kind
            ),
        )
    summary = f"{len(analysis.commands)} commands fit the contour to {analysis.cents:.0f} cents"
    click.echo(f"{out}: {summary}" if out else f"{text}# {summary}")
