"""The flags that choose a method or a vocoder, or override one of the settings."""

import click

from ctxtts.cli.options import path, setting, together
from ctxtts.registry import METHODS, VOCODERS

iterations = setting("--iterations", "training.iterations", type=int, metavar="N", help="EM passes. [default: 5]")
normalising = together(
    setting("--normalise-f0/--no-normalise-f0", "training.normalise_f0", help="Give all speakers one mean pitch."),
    setting("--sat/--no-sat", "training.speaker_adaptive", help="Speaker-adaptive training, for an average voice."),
)
f0_range = setting(
    "--f0-range", "analysis.f0_range", type=float, nargs=2, metavar="LOW HIGH", help="In Hz. [default: automatic]"
)
channel = setting("--channel", "analysis.channel", type=int, metavar="N", help="The channel to use, counted from 1.")
analysis = together(
    setting(
        "--vocoder",
        "analysis.vocoder",
        metavar="|".join(VOCODERS.built_in),
        help="What to analyse for. [default: mlsa]",
    ),
    setting("--dsm-weights", "analysis.dsm_weights", type=int, metavar="0..32", help="A frame. [default: 16]"),
    f0_range,
    setting("--sample-rate", "analysis.sample_rate", type=int, metavar="HZ", help="Resample to 16000 to 48000 Hz."),
    channel,
)
timing_rules = setting(
    "--timing-rules", "fujisaki.rules", metavar="FILE", help="Where labels put Fujisaki commands. [default: detected]"
)
clustering = together(
    click.option(
        "--method",
        metavar="|".join(METHODS.built_in),
        help="How to cluster. [default: the config's for each stream: hard]",
    ),
    setting(
        "--mdl-factor",
        "clustering.mdl_factor",
        type=float,
        metavar="X",
        help="For all streams; more means fewer leaves. [default: by cross-validation]",
    ),
    timing_rules,
    path(
        "--gv-questions",
        "FILE",
        "Questions about whole utterances, for a context-dependent GV.",
        required=False,
    ),
)
postfilter = setting(
    "--postfilter",
    "vocoder.postfilter",
    type=float,
    metavar="0..1",
    help="Formant sharpening. [default: 0.4 after --no-gv, else 0]",
)
delivery = together(
    setting("--gv/--no-gv", "generation.gv", help="Restore natural variance. [default: gv]"),
    setting("--blend/--no-blend", "generation.blend_prototypes", help="Blend cd-dsm's prototypes by occupancy."),
    setting("--rate", "generation.rate", type=float, metavar="0.1..10", help="Speaking rate; 2 is twice as fast."),
    setting("--pitch-shift", "generation.pitch_shift", type=float, metavar="-36..36", help="In semitones."),
    setting(
        "--phrase-strength",
        "generation.phrase_strength",
        type=float,
        metavar="0..5",
        help="Scales Fujisaki's phrase commands.",
    ),
    setting(
        "--accent-strength",
        "generation.accent_strength",
        type=float,
        metavar="0..5",
        help="Scales its accent commands.",
    ),
)
used_weights = setting(
    "--used-weights", "vocoder.used_weights", type=int, metavar="N", help="Use only the first N of the DSM weights."
)
command_exchange = together(
    path("--write-commands", "DIR", "Write each utterance's Fujisaki commands, as ID.txt.", required=False),
    click.option("--textgrid", is_flag=True, help="Write those as ID.TextGrid instead."),
    path("--commands", "PATH", "Take F0 from edited commands: such a folder, or one file.", required=False),
)
