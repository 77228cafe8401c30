"""The training data of a call: parameter files, with labels found as HTK finds them."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.feature_sources import CmpFolder
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk import kinds
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels, read_labels
from ctxtts.formats.htk.lists import read_name
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.hts.coding.loading import load_parameters
from ctxtts.hts.coding.settings import CodingSettings
from ctxtts.hts.modelset.bridge import spec_of
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.hts.options.call import Call

log = logging.getLogger(__name__)


def _unescaped(labels: Labels) -> Labels:
    """Return `labels` without the escapes that HTK writes, such as octal bytes for letters outside ASCII."""
    if not any("\\" in name for name in labels.names):
        return labels
    names = [read_name(name, labels.path, line) for name, line in zip(labels.names, labels.lines, strict=True)]
    return replace(labels, names=names)


def label_finder(call: Call) -> Callable[[Path], Labels]:
    """Return a function that reads the labels of a parameter file.

    It looks in the master label files (-I), and then for a label file in the -L folder or beside the parameter file.
    """
    sources = [LabelSource(path) for path in call.every("I")]

    def find(file: Path) -> Labels:
        for source in sources:
            if file.stem in source:
                return _unescaped(source.read(file.stem))
        path = call.get("L", file.parent) / f"{file.stem}.{call.get('X', 'lab')}"
        if sources and not path.exists():
            raise FileError(sources[0].path, f"has no labels for {file.stem}. Add them, or take it off the script.")
        return _unescaped(read_labels(path))

    return find


@dataclass(frozen=True)
class ParameterFiles(CmpFolder):
    """Files that are loaded as the configuration's target kind, which must be `kind`, that of the models."""

    kind: int
    coding: CodingSettings

    def frame_count(self, utterance: str) -> int:
        """Return an utterance's length in frames. Raises FileError if its frames do not fit the models."""
        if self.coding.sourceformat == "HTK" and self.coding.targetkind == kinds.ANON:
            return super().frame_count(utterance)
        return len(self._read_frames(utterance))

    def _read_frames(self, utterance: str) -> np.ndarray:
        file = self.files[utterance]
        loaded, width = load_parameters(file, self.coding), sum(stream.width for stream in self.spec.observed)
        found = f"{loaded.frames.shape[1]} values of kind {kinds.kind_name(loaded.kind)}"
        if (loaded.frames.shape[1], loaded.kind) != (width, self.kind):
            wanted = f"{width} of kind {kinds.kind_name(self.kind)}"
            raise FileError(file, f"gives {found}, but the models are for {wanted}. Check TARGETKIND.")
        if abs(loaded.period - self.spec.frame_ticks) > 1:
            raise FileError(file, f"has a frame period of {loaded.period}, unlike the first file. Code it again.")
        return loaded.frames


def parameter_files(models: ModelSet, files: Sequence[Path], config: Mapping[str, Any] | None = None) -> CmpFolder:
    """Return `files` as a source of features, with paths for ids. A file listed twice counts twice, as in HTK.

    `config` is the call's configuration, whose TARGETKIND is applied as each file is loaded.
    """
    named: dict[str, Path] = {}
    for file in files:
        named[f"{file} ({len(named) + 1})" if str(file) in named else str(file)] = file
    coding, kind = CodingSettings.of(config or {}), kinds.parse_kind(re.sub("_[CK]", "", models.kind))
    spec = spec_of(models, load_parameters(files[0], coding).period)
    return ParameterFiles(files[0].parent, spec, named, kind, coding)


def output_label_path(call: Call, file: Path, extension: str) -> Path:
    """Return the name of the labels that are written for `file`: in the -l folder, or else beside it."""
    if call.get("l") == Path("*") and not call.has("i"):
        raise CtxttsError(f"{call.program} -l '*' is for names in a master label file. Add -i, or name a folder.")
    return call.get("l", file.parent) / f"{file.stem}.{extension}"


def check_stems(files: Sequence[Path]) -> None:
    """Raise FileError if two files have one stem: outputs are named by it, so one would silently replace another."""
    first: dict[str, Path] = {}
    for file in files:
        other = first.setdefault(file.stem, file)
        if other != file and other.resolve() != file.resolve():
            raise FileError(file, f"would give the same output files as {other}. Rename one, or run them apart.")


def check_names(labels: Labels, *sets: LoadedModelSet | None) -> Labels:
    """Return `labels` unchanged, or raise FileError at the first name that is missing from one of the model `sets`."""
    for loaded in filter(None, sets):
        for name, line in zip(labels.names, labels.lines, strict=True):
            if name not in loaded.aliases:
                raise FileError(labels.path, f"{excerpt(name, 200)} is not in the model list. Add it with HHEd.", line)
    return labels


def load_corpus(call: Call, files: Sequence[Path], acoustic: LoadedModelSet, *others: LoadedModelSet | None) -> Corpus:
    """Return the corpus of these parameter `files` and their labels, whose names must have models in every set."""
    features, find = parameter_files(acoustic.models, files, call.config), label_finder(call)
    frame_counts = for_each(features.ids, features.frame_count)
    labels = for_each(features.ids, lambda utterance: check_names(find(features.files[utterance]), acoustic, *others))
    untimed = sum(own.times is None or not own.times.any() for own in labels.values())
    if call.has("e") and untimed:
        log.warning("-e has no effect on %d of %d files, whose labels have no times", untimed, len(labels))
    return Corpus(features, labels, frame_counts, Tally(len(labels)))
