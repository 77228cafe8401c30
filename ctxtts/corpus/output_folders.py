"""Preparing output folders, so that nothing is mixed, and nothing of the user's is overwritten."""

from dataclasses import replace
from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import learner_of, plain_spec

_SIDE_FILES = {"natural": ("gci",), "generated": ("lab", "dur")}


def prepare_parameter_folder(path: Path, spec: FeatureSpec, kind: str, overwrite: bool = False) -> ParameterFolder:
    """Open or create an output folder for parameters of one analysis and one `kind`, "natural" or "generated".

    Other parameters that are there already raise FileError, or with `overwrite` are removed.
    """
    check_writable(path, folder=True)
    old = ParameterFolder.open(path)
    if old and old.spec == spec and old.notes.get("kind") == kind:
        return old
    if old and old.notes.get("kind") == kind == "generated" and plain_spec(old.spec) == plain_spec(spec):
        return replace(old, spec=spec)  # The voices differ only in whether they have learnt an excitation.
    names = {stream.name for stream in (*spec.streams, *(old.spec.streams if old else ()))}
    others = [file for name in sorted(names) for file in (path / name).glob(f"*.{name}")]
    learner = learner_of(spec)
    side_names = *_SIDE_FILES[kind], *((*learner.side_files, *learner.side_parameters) if learner else ())
    side_files = () if old else (file for name in side_names for file in (path / name).glob(f"*.{name}"))
    if not overwrite and (others or any(side_files)):
        found = "parameters that ctxtts did not make"
        if old:
            differences = "; ".join(plain_spec(old.spec).differences(plain_spec(spec)))
            found = "parameters of other settings" + f" ({differences})" * bool(differences)
            found = found if differences or old.notes.get("kind") == kind else f"{old.notes.get('kind')} ones"
        raise FileError(path, f"already holds {found}. Choose another folder, or pass --overwrite.")
    for file in others:
        file.unlink()
    folder = ParameterFolder(path, spec, {"kind": kind})
    folder.save_manifest()
    return folder


def refuse_same_folder(out: Path, source: Path, what: str) -> None:
    """Raise FileError if `out` is the input `source`, or the folder of that label file. `what` names the input."""
    if out.resolve() in (source.resolve(), *([source.resolve().parent] if source.suffix.lower() == ".lab" else [])):
        raise FileError(out, f"holds the {what}, which would be overwritten. Choose another folder.")
