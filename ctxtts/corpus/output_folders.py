"""Preparing output folders, so that nothing is mixed, and nothing of the user's is overwritten."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ctxtts.errors import FileError
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable, write_bytes
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.methods.validation import Curve
from ctxtts.streams import FeatureSpec

if TYPE_CHECKING:  # It imports every method, which `extract` has no use for.
    from ctxtts.methods.outline import Outline

_SIDES = {"natural": ("gci", "pulses", "prototypes"), "generated": ("lab", "dur", "prototypes")}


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
    sides = () if old else (file for name in _SIDES[kind] for file in (path / name).glob(f"*.{name}"))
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


def picture_kind(path: Path, overwrite: bool = True) -> str:
    """The format that a picture's name asks for. Refuses a place that cannot take it."""
    if (kind := path.suffix.lower().removeprefix(".")) not in ("png", "svg", "pdf"):
        raise FileError(path, "is not the name of a picture. End it in .png, .svg or .pdf.")
    check_writable(path, folder=False)
    ownership.claim([path], ownership.PICTURE, overwrite)
    return kind


def write_curves(path: Path, curves: Sequence[Curve]) -> None:
    from ctxtts.evaluation.curve_plot import drawn  # matplotlib is slow to import.

    if not curves:
        raise FileError(path, "was not written: listed regions are not grown, and so have no learning curve.")
    write_bytes(path, drawn(curves, picture_kind(path)))


def write_tree(path: Path, outline: "Outline", title: str, splits: int) -> None:
    from ctxtts.evaluation.tree_plot import drawn_tree

    write_bytes(path, drawn_tree(outline, splits, title, picture_kind(path)))
