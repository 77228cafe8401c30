"""The options that subcommands share, and their meaning."""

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
    """--model, with the options that complete an MMF."""

    path: Path
    trees: tuple[Path, ...]
    duration_model: Path | None

    def load(self, config: Config, features: Path | None = None) -> Model:
        from ctxtts.formats.native.parameter_folder import ParameterFolder
        from ctxtts.voice.loading import load_model

        stated = ParameterFolder.open(features) if features else None
        return load_model(self.path, config, self.trees, self.duration_model, stated.spec if stated else None)


class Stage(NamedTuple):
    """What every stage is given: the settings, the listed utterances (None for all) and the workers."""

    config: Config
    ids: list[str] | None
    workers: Workers
    speakers: SpeakerRule | None = None

    def corpus(self, features: Path, labels: Path, model: Model | None) -> Corpus:
        from ctxtts.corpus.corpus import load_corpus
        from ctxtts.corpus.feature_sources import open_features

        source = open_features(features, self.config, model.spec if model else None)
        states = model.states if model else self.config.model.states
        return load_corpus(source, labels, self.ids, states, self.config, self.speakers)


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def path(name: str, metavar: str, text: str, required: bool = True) -> Decorator:
    return click.option(name, type=PATH, metavar=metavar, required=required, help=text)


def setting(flag: str, key: str, **details: Any) -> Decorator:
    """A flag that overrides the config's "section.key"."""
    return click.option(flag, key.replace(".", "__"), default=None, **details)


def stage(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of every stage. The command gets them, and its `setting` flags, as one `Stage`."""

    @path("--config", "FILE", "Settings in TOML; see configs/default.toml.", required=False)
    @click.option("--list", "id_list", type=PATH, metavar="IDS", help="Utterance ids, one a line. [default: all]")
    @click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Jobs at once. [default: all cores]")
    @click.option("--verbose", is_flag=True, help="List everything that a message would shorten.")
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
        ids, address = read_ids(id_list) if id_list else None, arguments.pop("scheduler", None)
        with _machines(address) as machines:
            command(Stage(settings, ids, Workers(jobs or 0, sys.stderr.isatty(), machines), rule), **arguments)

    return run


def _machines(address: str | None) -> AbstractContextManager[Machines | None]:
    if address is None:
        return nullcontext()
    from ctxtts.runtime.remote import connected

    return connected(address)


def model(required: bool = True) -> Decorator:
    """The command gets these options as one `ModelFiles`, or None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @path(
            "--model", "MODEL", "From train, cluster or build; an .htsvoice; or HTS's cmp.mmf or its folder.", required
        )
        @click.option("--trees", type=PATH, multiple=True, metavar="PATH", help="An MMF's .inf files, or their folder.")
        @path("--duration-model", "MMF", "An MMF's durations. [default: dur.mmf beside it]", required=False)
        @functools.wraps(command)
        def run(model: Path | None, trees: tuple[Path, ...], duration_model: Path | None, **arguments: Any) -> None:
            if model is None and (trees or duration_model):
                raise click.UsageError("--trees and --duration-model need --model.")
            command(model=model and ModelFiles(model, trees, duration_model), **arguments)

        return run

    return decorate


def transcript(required: bool) -> Decorator:
    return path("--text", "PATH", "txt.done.data, metadata.csv, a TSV or CSV file, or a folder of ID.txt.", required)


wav = path("--wav", "DIR", "Recordings, named ID.wav, ID.flac and so on; or a folder of them a speaker.")
speakers = click.option(
    "--speakers", metavar="FILE|MASK", help="An id and its speaker on each line, or a mask such as '%%%_*'."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on this dask cluster; see docs/scale.md.")
labels = path("--labels", "PATH", "HTS labels: a folder of ID.lab, one file, or a master label file.")
names = click.option("--name", "names", multiple=True, help="For each system in turn. [default: that of its path]")
overwrite = click.option("--overwrite", is_flag=True, help="Replace files that other tools or settings made.")
ignore_times = setting(
    "--ignore-times",
    "training.start",
    flag_value="flat",
    help="Neither use nor check label times: a flat start.",
)
corpus = together(
    path("--features", "DIR", "The output of extract, or a folder of HTS cmp files."), labels, speakers, ignore_times
)
front_end = together(
    setting("--language", "text.language", metavar="CODE", help="Such as en, ja or ru; see `espeak-ng --voices`."),
    setting(
        "--front-end",
        "text.front_end",
        metavar="NAME",
        help="festival, openjtalk, espeak or letters. [default: by language]",
    ),
    path("--lexicon", "FILE", "Your own pronunciations: a word and its phones on each line.", required=False),
    setting("--encoding", "text.encoding", metavar="NAME", help="Of text that is not Unicode. [default: a guess]"),
)
text_or_labels = together(
    transcript(required=False),
    front_end,
    path("--labels", "PATH", "HTS labels, in place of --text: a folder or a master label file.", required=False),
)
