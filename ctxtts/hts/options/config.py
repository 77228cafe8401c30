"""HTK configuration files: lines of `[MODULE:] KEY = value`."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ctxtts.errors import FileError, excerpt, suggestion
from ctxtts.formats.htk.kinds import kind_name, parse_kind
from ctxtts.formats.io.files import numbered_lines, read_text

MAX_CONFIG_BYTES = 1 << 20
_MOST_FILES = 100
_SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*("[^"]*"|'[^']*'|[^\s#"']+)\s*(?:#.*)?""")
_INCLUDE = re.compile(r'#\s*include\s+"([^"]+)"\s*(?:#.*)?')


def number(low: float = 0, high: float = 1e30) -> Callable[[str], float]:
    """Return a parser of a number from `low` to `high`. Its ValueError says what was expected."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = float("nan")
        if not low <= value <= high:
            raise ValueError(f"a number from {low:g}" + (f" to {high:g}" if high < 1e30 else " up"))
        return value

    return convert


def whole(low: int = 0, high: int = 10**9) -> Callable[[str], int]:
    """Return a parser of an integer from `low` to `high`. Its ValueError says what was expected."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,10}", text) or not low <= int(text) <= high:
            raise ValueError(f"a whole number from {low}" + (f" to {high}" if high < 10**9 else " up"))
        return int(text)

    return convert


def _boolean(text: str) -> bool:
    if text.upper() not in ("T", "TRUE", "F", "FALSE"):
        raise ValueError("T or F")
    return text.upper().startswith("T")


def _only(*choices: str) -> Callable[[str], str]:
    """Return a parser that accepts only `choices`, in upper or lower case."""

    def convert(text: str) -> str:
        if text.upper() not in choices:
            raise ValueError(f"{' or '.join(choices)}, as nothing else is supported")
        return text.upper()

    return convert


def _vectors(keyword: str, item: Callable[[str], Any]) -> Callable[[str], list[list[Any]]]:
    """Return a parser of a series of HTS vectors, such as "StrVec 2 a b StrVec 1 c"."""

    def convert(text: str) -> list[list[Any]]:
        words, at = text.split(), 0
        vectors: list[list[Any]] = []
        while at < len(words) or not vectors:
            head = re.fullmatch(rf"{keyword} ([0-9]{{1,4}})", " ".join(words[at : at + 2]), re.IGNORECASE)
            if not head or (stop := at + 2 + int(head[1])) > len(words):
                raise ValueError(f'"{keyword} N" and then N values')
            vectors.append([item(word) for word in words[at + 2 : stop]])
            at = stop
        return vectors

    return convert


def _vector(keyword: str, item: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return a parser that joins a series of HTS vectors into one list."""
    return lambda text: [value for vector in _vectors(keyword, item)(text) for value in vector]


def _paths(text: str) -> list[Path]:
    if not text.split():
        raise ValueError("the names of one or more files")
    return [Path(word) for word in text.split()]


def _keys(names: str, convert: Callable[[str], Any]) -> dict[str, Callable[[str], Any]]:
    return dict.fromkeys(names.split(), convert)


# One file serves many programs, so each accepts the others' keys. Any key that is not here is refused.
KEYS = {
    **_keys("NATURALREADORDER NATURALWRITEORDER SAVEBINARY APPLYVFLOOR APPLYDURVARFLOOR UPDATEMEANS", _boolean),
    **_keys("TREEMERGE USEPATTERN APPLYMDL IGNORESTRW USEALIGN MODELALIGN STATEALIGN USEGV CDGV", _boolean),
    **_keys("VFLOORSCALE MINVARFLOOR DURVARFLOORPERCENTILE DURMINVAR MAXSTDDEVCOEF", number()),
    **_keys("MINVAR MDLFACTOR MINLEAFOCC EMEPSILON GVEPSILON MINEUCNORM", number()),
    **_keys("STEPINIT STEPINC STEPDEC HMMWEIGHT GVWEIGHT", number(1e-9, 1e9)),
    **_keys("TRACE MINDUR MAXEMITER", whole()),
    **_keys("WINDIR GVMODELMMF GVHMMLIST", Path),
    **_keys("PDFSTRSIZE PDFSTRORDER", _vector("IntVec", whole(1, 1024))),
    **_keys("PDFSTREXT GVOFFMODEL", _vector("StrVec", str)),
    "MAXGVITER": whole(0, 100_000),
    "VFLOORSCALESTR": _vector("Vector", number()),
    "WINFN": _vectors("StrVec", str),
    "PDFLAYOUT": _only("2.2", "2.3"),
    "SINGLETREE": _boolean,
    "OPTKIND": _only("NEWTON", "STEEPEST", "LBFGS"),
    "PARMGENTYPE": whole(0, 2),
    "OUTPDF": _boolean,
    "USEGVPST": _vector("IntVec", whole(0, 1)),
    "TARGETKIND": lambda text: kind_name(parse_kind(text)),
    "SOURCEFORMAT": _only("HTK", "WAV", "WAVE", "NIST", "AIFF"),
    "SOURCEKIND": _only("WAVEFORM", "ANON"),  # SOURCEFORMAT and a file's header say the rest.
    "TARGETFORMAT": _only("HTK"),
    "ENORMALIZE": _only("T", "TRUE"),  # Merlin's spelling, which HTK ignores. ENORMALISE is T by default.
    **_keys("SAVECOMPRESSED SAVEWITHCRC ZMEANSOURCE USEHAMMING USEPOWER RAWENERGY ENORMALISE", _boolean),
    **_keys("TARGETRATE WINDOWSIZE", number(0, 1e7)),
    **_keys("LOFREQ HIFREQ", number(-1, 1e6)),
    **_keys("ESCALE SILFLOOR", number()),
    **_keys("NUMCHANS NUMCEPS", whole(2, 1000)),
    **_keys("DELTAWINDOW ACCWINDOW THIRDWINDOW", whole(1, 100)),
    "CEPLIFTER": whole(0, 1000),
    "PREEMCOEF": number(0, 1),
    # Speaker adaptation.
    **_keys("USEBIAS DURUSEBIAS MLLRDIAGCOV USESMAP USEMAPLR USESTRUCTURALPRIOR SHAREDCLUSTERING", _boolean),
    **_keys("SMAPSIGMA PRIORSCALE MAPTAU DURMAPTAU", number()),
    **_keys("BASECLASS DURBASECLASS REGTREE DURREGTREE ALIGNHMMLIST ALIGNDURLIST", Path),
    **_keys("ALIGNMODELMMF ALIGNDURMMF", _paths),
    **_keys("TRANSKIND DURTRANSKIND", _only("MLLRMEAN", "MLLRCOV", "CMLLR", "SEMIT")),
    **_keys("ADAPTKIND DURADAPTKIND", _only("BASE", "TREE")),
    **_keys("SPLITTHRESH DURSPLITTHRESH SHRINKOCCTHRESH", _vector("Vector", number())),
    **_keys("BLOCKSIZE DURBLOCKSIZE", _vectors("IntVec", whole(1))),
    **_keys("BANDWIDTH DURBANDWIDTH", _vectors("IntVec", whole())),
    "MAXXFORMITER": whole(1, 10_000),
    "MINEGS": whole(),
    **_keys("SAVEFULLC SEMITIEDVFLOOR", _boolean),
    "MAXSEMITIEDITER": whole(1, 10_000),
    "SEMITIEDMACRO": str,
    "SEMITIEDFLOOR": _vector("Vector", number()),
    "MIXWEIGHTFLOOR": number(0, 49_999),
}


def read_configs(paths: list[Path], modules: Collection[str]) -> dict[str, Any]:
    """Return the settings in these files by key. Raises FileError for an unsupported key or a bad value.

    Later files override earlier ones, and a setting for one of `modules` overrides a general one.
    """
    general: dict[str, Any] = {}
    specific: dict[str, Any] = {}
    opened: list[Path] = []

    def read(path: Path) -> None:
        opened.append(path)
        for line, text in numbered_lines(read_text(path, MAX_CONFIG_BYTES)):
            if included := _INCLUDE.fullmatch(text):
                if len(opened) >= _MOST_FILES:
                    raise FileError(path, f"over {_MOST_FILES} files are included. Does one include itself?", line)
                read(path.parent / included[1])
            elif text.startswith("#include"):
                raise FileError(path, f'expected #include "FILE", found {excerpt(text)}.', line)
            elif not text.startswith("#"):
                if not (setting := _SETTING.fullmatch(text)):
                    raise FileError(path, f"expected KEY = value, found {excerpt(text)}.", line)
                module, key = (setting[1] or "").upper(), setting[2].upper()
                if not module or module in modules:
                    (specific if module else general)[key] = _value(key, setting[3].strip("\"'"), path, line)

    for path in paths:
        read(path)
    return general | specific


def _value(key: str, text: str, path: Path, line: int) -> Any:
    if key not in KEYS:
        key = key[:60]
        nearest = suggestion(key, KEYS)
        advice = nearest if nearest.startswith("Did") else "Remove it, or run this step with HTS."
        raise FileError(path, f"the setting {key} is not supported. {advice}", line)
    try:
        return KEYS[key](text)
    except ValueError as expected:
        raise FileError(path, f"{key} is {excerpt(text)}, but must be {expected}.", line) from None
