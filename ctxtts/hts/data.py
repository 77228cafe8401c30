"""The training data of a call: parameter files, with labels found as HTK finds them."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ctxtts.corpus.corpus import Corpus
from ctxtts.corpus.feature_sources import CmpFolder
from ctxtts.corpus.selection import Tally, for_each
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.htk.labels import Labels, read_labels
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.parameters import read_header
from ctxtts.hts.modelset.bridge import spec_of
from ctxtts.hts.modelset.model_files import LoadedModelSet
from ctxtts.hts.options.call import Call


def label_finder(call: Call) -> Callable[[Path], Labels]:
    """Return a function that reads the labels of a parameter file.

    It looks in the master label files (-I), and then for a label file in the -L folder or beside the parameter file.
    """
    sources = [LabelSource(path) for path in call.every("I")]

    def find(file: Path) -> Labels:
        for source in sources:
            if file.stem in source:
                return source.read(file.stem)
        path = call.get("L", file.parent) / f"{file.stem}.{call.get('X', 'lab')}"
        if sources and not path.exists():
            raise FileError(sources[0].path, f"has no labels for {file.stem}. Add them, or take it off the script.")
        return read_labels(path)

    return find


def parameter_files(models: ModelSet, files: Sequence[Path]) -> CmpFolder:
    """Return `files` as a source of features, with paths for ids. A file listed twice counts twice, as in HTK."""
    named: dict[str, Path] = {}
    for file in files:
        named[f"{file} ({len(named) + 1})" if str(file) in named else str(file)] = file
    return CmpFolder(files[0].parent, spec_of(models, read_header(files[0])[2]), named)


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


def load_corpus(
    call: Call, files: Sequence[Path], acoustic: LoadedModelSet, durations: LoadedModelSet | None
) -> Corpus:
    """Return the corpus of these parameter `files` and their labels, whose names must all have models."""
    features, find = parameter_files(acoustic.models, files), label_finder(call)
    frame_counts = for_each(features.ids, features.frame_count)
    labels = for_each(features.ids, lambda utterance: check_names(find(features.files[utterance]), acoustic, durations))
    return Corpus(features, labels, frame_counts, Tally(len(labels)))
