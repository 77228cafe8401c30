"""HList: shows the headers and frames of parameter files. Recipes parse its output, so the layout is HTK's."""

from collections.abc import Iterator
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.kinds import kind_name
from ctxtts.formats.htk.parameters import Parameters, read_parameters
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.options.config import whole

_COLUMN = 8
_NARROW = 60  # On shorter lines each field of a header has a line to itself.


def _rule(title: str, width: int) -> str:
    left = int((width - len(title)) / 2)
    return f"{'-' * (left - 1)} {title} {'-' * (width - len(title) - left - 1)}"


def _header(parameters: Parameters, width: int) -> Iterator[str]:
    count, size = parameters.frames.shape
    gap = "\n" if width < _NARROW else ""
    yield f"  Sample Bytes:  {4 * size:<7}{gap}  Sample Kind:   {kind_name(parameters.kind)}"
    yield f"  Num Comps:     {size:<7}{gap}  Sample Period: {parameters.period / 10:.1f} us"
    yield f"  Num Samples:   {count:<7}{gap}  File Format:   HTK"


def _listing(call: Call, path: Path) -> Iterator[str]:
    """Yield the lines that show one file."""
    parameters, columns, raw = read_parameters(path), call.get("i", 10), call.has("r")
    if call.config.get("TARGETKIND", kind_name(parameters.kind)) != kind_name(parameters.kind):
        raise FileError(path, f"is of kind {kind_name(parameters.kind)}, and HList converts nothing. Drop TARGETKIND.")
    width, first, last = _COLUMN * (columns + 1), call.get("s", 0), call.get("e", -1)
    for flag, title in (("h", f"Source: {path}"), ("t", "Target")):
        if call.has(flag):
            yield from [] if raw else [_rule(title, width)]
            yield from _header(parameters, width)
    if not call.has("z") or call.has("s") or call.has("e"):
        yield from [] if raw else [_rule(f"Samples: {first}->{last}", width)]
        for number, frame in enumerate(parameters.frames[first : last + 1 or None].tolist(), first):
            if raw:
                yield "".join(f"{value:e} " for value in frame)
                continue
            for start in range(0, len(frame), columns):
                margin = "" if start else f"{number}:"
                yield f"{margin:<6}" + "".join(f"{value:{_COLUMN}.3f}" for value in frame[start : start + columns])
    yield from [] if raw else [_rule("END", width)]


def run(call: Call) -> None:
    """Run HList: print each file's header, its frames, or both."""
    if call.has("e") and call.get("e") < call.get("s", 0):
        raise CtxttsError("HList -e, the last frame, lies before -s, the first.")
    for path in call.files(more="parameter files"):
        for line in _listing(call, path):
            print(line)


FLAGS = {
    "e": Flag("last frame to show", whole()),
    "h": Flag("show the header"),
    "i": Flag("values on each line", whole(1, 100)),
    "r": Flag("one frame on each line, in full precision and without numbering"),
    "s": Flag("first frame to show, from 0", whole()),
    "t": Flag("show the target's header, which is the same"),
    "z": Flag("show no frames"),
}
PROGRAM = Program("HList", "files...", FLAGS, run)
