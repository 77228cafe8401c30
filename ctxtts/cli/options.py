"""The options that several subcommands have in common, and the objects that they are parsed into."""

from __future__ import annotations

import functools
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from ctxtts.corpus.corpus import Corpus
    from ctxtts.formats.corpus.speakers import SpeakerRule
    from ctxtts.runtime.parallel import Machines, Workers
    from ctxtts.settings import Config
    from ctxtts.voice.model import Model

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
PATH = click.Path(path_type=Path, readable=False)


class ModelFiles(NamedTuple):
    """The paths given as --model, and as the --trees, --duration-model and --gv-model that complete an MMF."""

    path: Path
    trees: tuple[Path, ...]
    duration_model: Path | None
    gv_model: Path | None = None

    def load(self, config: Config, features: Path | None = None) -> Model:
        """Load the model. An MMF takes its analysis settings from the folder `features`, if that states them."""
        from ctxtts.formats.native.parameter_folder import ParameterFolder
        from ctxtts.voice.loading import load_model

        folder = ParameterFolder.open(features) if features else None
        spec = folder.spec if folder else None
        return load_model(self.path, config, self.trees, self.duration_model, spec, self.gv_model)


class Stage(NamedTuple):
    """What every stage is given: the settings, the utterance ids (None for all), the workers and any speaker rule."""

    config: Config
    ids: list[str] | None
    workers: Workers
    speakers: SpeakerRule | None = None

    def corpus(self, features: Path, labels: Path, model: Model | None, new_phones: bool = False) -> Corpus:
        """Load the listed utterances, with the analysis and number of states of `model`, or else of the config.

        Labels or recordings that do not suit the model are warned of, except for `new_phones` that it is to learn.
        """
        from ctxtts.corpus.corpus import load_corpus
        from ctxtts.corpus.feature_sources import open_features
        from ctxtts.corpus.voice_fit import warn_if_unsuited

        source = open_features(features, self.config, model.spec if model else None)
        states = model.states if model else self.config.model.states
        corpus = load_corpus(source, labels, self.ids, states, self.config, self.speakers)
        if model:
            warn_if_unsuited(model, corpus, phones=not new_phones)
        return corpus


def combine(*decorators: Decorator) -> Decorator:
    """Return one decorator that applies all of `decorators`, as if they were written one above the other."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def path(name: str, metavar: str, text: str, required: bool = True) -> Decorator:
    """Return an option that takes a path, with `text` as its help."""
    return click.option(name, type=PATH, metavar=metavar, required=required, help=text)


def setting(flag: str, key: str, **details: Any) -> Decorator:
    """Return an option that overrides the config's `key`, which is written as "section.key"."""
    return click.option(flag, key.replace(".", "__"), default=None, **details)


def stage(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of every stage. The command gets them, and its `setting` flags, as one `Stage`."""

    @path("--config", "FILE", "A TOML file of settings; see configs/default.toml.", required=False)
    @click.option(
        "--list",
        "id_list",
        type=PATH,
        metavar="IDS",
        help="A file of the utterance ids to use, one per line. [default: all]",
    )
    @click.option(
        "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Number of parallel jobs. [default: all cores]"
    )
    @click.option("--verbose", is_flag=True, help="Print in full the lists that messages would shorten.")
    @functools.wraps(command)
    def run(config: Path | None, id_list: Path | None, jobs: int | None, verbose: bool, **arguments: Any) -> None:
        from ctxtts.formats.corpus.id_list import read_ids
        from ctxtts.formats.native.config import read_config, with_settings
        from ctxtts.runtime.parallel import Workers
        from ctxtts.settings import Config

        if verbose:
            logging.getLogger("ctxtts").setLevel(logging.DEBUG)
        settings = read_config(config) if config else Config()
        for name in [name for name in arguments if "__" in name]:
            section, key = name.split("__")
            settings = with_settings(settings, {section: {key: arguments.pop(name)}})
        rule = None
        if given := arguments.pop("speakers", None):
            from ctxtts.formats.corpus.speakers import speaker_rule

            rule = speaker_rule(given)
        ids = read_ids(id_list) if id_list else None
        address = arguments.pop("scheduler", None)
        with _connect_to_cluster(address) as machines:
            command(Stage(settings, ids, Workers(jobs or 0, sys.stderr.isatty(), machines), rule), **arguments)

    return run


def _connect_to_cluster(address: str | None) -> AbstractContextManager[Machines | None]:
    """Return a context that connects to the dask scheduler at `address`, or yields None if there is no address."""
    if address is None:
        return nullcontext()
    from ctxtts.runtime.remote import connected

    return connected(address)


def model(required: bool = True) -> Decorator:
    """Return --model and the options that complete an MMF, which a command gets as one `ModelFiles` or None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @path(
            "--model",
            "MODEL",
            "The model: the output of train, cluster or build; an .htsvoice; or HTS's cmp.mmf or its folder.",
            required,
        )
        @click.option(
            "--trees",
            type=PATH,
            multiple=True,
            metavar="PATH",
            help="If --model is an MMF: a decision tree file (.inf), or a folder of them. May be repeated.",
        )
        @path(
            "--duration-model",
            "MMF",
            "If --model is an MMF: the MMF of its state durations. [default: dur.mmf beside it]",
            required=False,
        )
        @path(
            "--gv-model",
            "MMF",
            "If --model is an MMF: the MMF of its global variance, with its trees beside it. [default: any gv.mmf]",
            required=False,
        )
        @functools.wraps(command)
        def run(model: Path | None, trees: tuple[Path, ...], **arguments: Any) -> None:
            others = arguments.pop("duration_model"), arguments.pop("gv_model")
            if model is None and (trees or any(others)):
                raise click.UsageError("--trees, --duration-model and --gv-model need --model.")
            command(model=model and ModelFiles(model, trees, *others), **arguments)

        return run

    return decorate


columns = combine(
    setting(
        "--text-column",
        "text.text_column",
        metavar="NAME|N",
        help="The heading or number of the transcript's column of texts. [default: detected]",
    ),
    setting("--id-column", "text.id_column", metavar="NAME|N", help="The same for its column of ids."),
)


def transcript(required: bool) -> Decorator:
    """Return the option --text, which names the transcript of a corpus, and those that choose its columns."""
    meaning = "The transcript: txt.done.data, metadata.csv, a TSV or CSV file, or a folder of ID.txt."
    return combine(path("--text", "PATH", meaning, required), columns)


wav = path("--wav", "DIR", "The folder of recordings (ID.wav, ID.flac and so on), or of one subfolder per speaker.")
speakers = click.option(
    "--speakers",
    metavar="FILE|MASK",
    help="Who speaks each utterance: a file with an id and its speaker on each line, "
    "or a mask over ids such as '%%%_*', where each % is a character of the speaker's name.",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run the jobs on the dask cluster with this scheduler; see docs/scale.md."
)
labels = path("--labels", "PATH", "HTS labels: a folder of ID.lab, one file, or a master label file.")
system_names = click.option(
    "--name",
    "names",
    multiple=True,
    help="A system's name. Give it once per system, in order. [default: from its path]",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace output files that were made by other tools or with other settings."
)
ignore_times = setting(
    "--ignore-times",
    "training.start",
    flag_value="flat",
    help="Neither use nor check the times in the labels; monophones then get a flat start.",
)
corpus = combine(
    path("--features", "DIR", "Acoustic features: the output of extract, or a folder of HTS cmp files."),
    labels,
    speakers,
    ignore_times,
)
front_end = combine(
    setting(
        "--language",
        "text.language",
        metavar="CODE",
        help="The language of the text, such as en, ja or ru; see `espeak-ng --voices`.",
    ),
    setting(
        "--front-end",
        "text.front_end",
        metavar="NAME",
        help="The text analyser: festival, openjtalk, thai, espeak or letters. [default: by language]",
    ),
    path("--lexicon", "FILE", "A pronunciation lexicon, with a word and its phones on each line.", required=False),
    setting(
        "--corrections",
        "text.corrections",
        metavar="FILE",
        help="A small lexicon whose words replace the front end's. A voice stores it; see docs/pronunciation.md.",
    ),
    setting(
        "--encoding",
        "text.encoding",
        metavar="NAME",
        help="The encoding of text files that are not Unicode. [default: guessed]",
    ),
)
text_or_labels = combine(
    transcript(required=False),
    front_end,
    path("--labels", "PATH", "HTS labels, in place of --text: a folder or a master label file.", required=False),
)
