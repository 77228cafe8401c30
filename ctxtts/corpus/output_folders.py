"""Preparing output folders, so that nothing is mixed, and nothing of the user's is overwritten."""

from pathlib import Path

from ctxtts.errors import FileError
from ctxtts.formats.io.files import check_writable
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import learner_of

_SIDES = {"natural": ("gci",), "generated": ("lab", "dur")}


def parameter_output(path: Path, spec: FeatureSpec, kind: str, overwrite: bool = False) -> ParameterFolder:
    """A folder that holds only "natural" or only "generated" parameters, all of one analysis.

    Other parameters that are there already are refused, or with `overwrite` removed.
    """
    check_writable(path, folder=True)
    old = ParameterFolder.open(path)
    if old and old.spec == spec and old.notes.get("kind") == kind:
        return old
    names = {stream.name for stream in (*spec.streams, *(old.spec.streams if old else ()))}
    others = [file for name in sorted(names) for file in (path / name).glob(f"*.{name}")]
    learner = learner_of(spec)
    side_names = *_SIDES[kind], *((*learner.side_files, *learner.side_parameters) if learner else ())
    sides = () if old else (file for name in side_names for file in (path / name).glob(f"*.{name}"))
    if not overwrite and (others or any(sides)):
        found = "parameters that ctxtts did not make"
        if old:
            differences = "; ".join(old.spec.differences(spec))
            found = "parameters of other settings" + f" ({differences})" * bool(differences)
            found = found if differences or old.notes.get("kind") == kind else f"{old.notes.get('kind')} ones"
        raise FileError(path, f"already holds {found}. Choose another folder, or pass --overwrite.")
    for file in others:
        file.unlink()
    folder = ParameterFolder(path, spec, {"kind": kind})
    folder.save_manifest()
    return folder


def refuse_same_folder(out: Path, source: Path, what: str) -> None:
    if out.resolve() in (source.resolve(), *([source.resolve().parent] if source.suffix.lower() == ".lab" else [])):
        raise FileError(out, f"holds the {what}, which would be overwritten. Choose another folder.")
