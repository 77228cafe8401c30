"""The flags that choose a method or a vocoder, or override one of the settings."""

import click

from ctxtts.cli.options import combine, path, setting
from ctxtts.registry import METHODS, VOCODERS

iterations = setting(
    "--iterations",
    "training.iterations",
    type=int,
    metavar="N",
    help="Baum-Welch iterations per training stage. [default: 5]",
)
speaker_normalisation = combine(
    setting(
        "--normalise-f0/--no-normalise-f0",
        "training.normalise_f0",
        help="Shift each speaker's mean log F0 to that of all speakers.",
    ),
    setting("--sat/--no-sat", "training.speaker_adaptive", help="Use speaker-adaptive training, for an average voice."),
)
f0_range = setting(
    "--f0-range",
    "analysis.f0_range",
    type=float,
    nargs=2,
    metavar="LOW HIGH",
    help="The pitch tracker's search range in Hz. [default: estimated from the recordings]",
)
channel = setting(
    "--channel", "analysis.channel", type=int, metavar="N", help="The audio channel to use, counted from 1."
)
analysis = combine(
    setting(
        "--vocoder",
        "analysis.vocoder",
        metavar="|".join(VOCODERS.built_in),
        help="The vocoder to extract features for. [default: mlsa]",
    ),
    setting(
        "--dsm-weights",
        "analysis.dsm_weights",
        type=int,
        metavar="0..32",
        help="Number of DSM excitation weights per frame. [default: 16]",
    ),
    f0_range,
    setting(
        "--sample-rate",
        "analysis.sample_rate",
        type=int,
        metavar="HZ",
        help="Resample the recordings to this rate, from 16000 to 48000 Hz.",
    ),
    channel,
)
timing_rules = setting(
    "--timing-rules",
    "fujisaki.rules",
    metavar="FILE",
    help="Rules that place Fujisaki commands from the labels: english, japanese or a file. [default: detected]",
)
clustering = combine(
    click.option(
        "--method",
        metavar="|".join(METHODS.built_in),
        help="The context clustering method. [default: the config's for each stream, or else hard]",
    ),
    setting(
        "--mdl-factor",
        "clustering.mdl_factor",
        type=float,
        metavar="X",
        help="The MDL penalty factor of all streams; a larger one gives fewer leaves. [default: by cross-validation]",
    ),
    setting(
        "--shared/--no-shared",
        "clustering.shared",
        help="With several speakers: give every split of soft trees or HMEM data from each, as shared trees do.",
    ),
    timing_rules,
    setting(
        "--start-from",
        "neural.start_from",
        metavar="VOICE",
        help="For --method neural: start from this voice's network, which helps a small corpus.",
    ),
    path(
        "--gv-questions",
        "FILE",
        "A file of questions about whole utterances, for a context-dependent global variance (GV).",
        required=False,
    ),
)
postfilter = setting(
    "--postfilter",
    "vocoder.postfilter",
    type=float,
    metavar="0..1",
    help="Strength of the postfilter, which sharpens formants. [default: the voice's own, plus 0.4 with --no-gv]",
)
generation = combine(
    setting("--gv/--no-gv", "generation.gv", help="Use global variance (GV) against over-smoothing. [default: gv]"),
    setting(
        "--blend/--no-blend",
        "generation.blend_prototypes",
        help="For the cd-dsm vocoder: mix the states' excitation prototypes by state occupancy.",
    ),
    setting("--rate", "generation.rate", type=float, metavar="0.1..10", help="Speaking rate; 2 is twice as fast."),
    setting(
        "--pitch-shift",
        "generation.pitch_shift",
        type=float,
        metavar="-36..36",
        help="Shift F0 by this many semitones.",
    ),
    setting(
        "--phrase-strength",
        "generation.phrase_strength",
        type=float,
        metavar="0..5",
        help="For a Fujisaki voice: scale the phrase commands by this factor.",
    ),
    setting(
        "--accent-strength",
        "generation.accent_strength",
        type=float,
        metavar="0..5",
        help="For a Fujisaki voice: scale the accent commands by this factor.",
    ),
)
used_weights = setting(
    "--used-weights",
    "vocoder.used_weights",
    type=int,
    metavar="N",
    help="Use only the first N DSM excitation weights of each frame.",
)
command_exchange = combine(
    path(
        "--write-commands", "DIR", "Write each utterance's Fujisaki commands to this folder, as ID.txt.", required=False
    ),
    click.option(
        "--textgrid", is_flag=True, help="With --write-commands: write Praat's ID.TextGrid instead of ID.txt."
    ),
    path(
        "--commands",
        "PATH",
        "Generate F0 from these Fujisaki commands: a folder from --write-commands, or one file of it.",
        required=False,
    ),
)
quality = setting(
    "--quality",
    "build.quality",
    metavar="fast|good|best",
    help="fast is for a first try; best picks the methods that suit the corpus, and takes far longer. [default: good]",
)
