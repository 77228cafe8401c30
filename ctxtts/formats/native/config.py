"""Reading of settings from TOML files and from flags, with checks of their types and ranges."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import Field, fields, replace
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from ctxtts.context.shapes import Shape
from ctxtts.errors import CtxttsError, FileError, suggestion
from ctxtts.formats.io.files import numbered_lines, read_text
from ctxtts.registry import VOCODERS
from ctxtts.settings import Config
from ctxtts.streams import Stream, check_windows

# tomllib takes quadratic time over a dotted key, and Python refuses to convert a number of thousands of digits.
MAX_CONFIG_BYTES = 1 << 17
_LONGEST_LINE = 2000
_MAX_FUNCTIONS = 200
_SECTIONS = [field.name for field in fields(Config) if field.name != "stated"]
_KIND_NAMES = {int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


class SettingError(CtxttsError):
    """A setting does not exist or cannot take its value. `key` is the last part of its dotted name."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def read_toml(path: Path, example: str) -> tuple[dict[str, Any], str]:
    """Return a TOML file's tables and its text. A syntax error raises FileError, which points to `example`."""
    text = read_text(path, MAX_CONFIG_BYTES)
    for number, line in numbered_lines(text):
        if len(line) > _LONGEST_LINE:
            raise FileError(path, f"this line is over {_LONGEST_LINE} characters long. Break it up.", number)
    try:
        return tomllib.loads(text), text
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise FileError(path, f"is not valid TOML: {error}. Compare it with {example}.") from None


def read_config(path: Path) -> Config:
    """Return the default settings, overridden by a TOML file. A bad setting raises FileError with its line."""
    (tables, text), config, section = read_toml(path, "configs/default.toml"), Config(), ""
    try:
        for section, values in sorted(tables.items(), key=lambda table: table[0] != "analysis"):  # It names streams.
            config = with_settings(config, {section: values})
    except SettingError as error:
        raise FileError(path, str(error), line_of(error.key, text, line_of(section, text) or 1)) from None
    return config


def line_of(key: str, text: str, first: int = 1) -> int | None:
    """Return the number of the first line from `first` on that names `key`, or None.

    `first` is needed because different sections may have keys of the same name.
    """
    named = re.compile(rf"(?<![\w-]){re.escape(key)}[\"']?[ \t]*+[=\].]")
    lines = numbered_lines(text)
    return next((number for number, line in lines if number >= first and named.search(line.partition("#")[0])), None)


def with_settings(config: Config, sections: Mapping[str, Any]) -> Config:
    """Return `config` overridden by {section: {key: value}}. A value of None changes nothing.

    Raises SettingError for an unknown section or key, or a value of the wrong type or range.
    """
    for name, values in sections.items():
        if name not in _SECTIONS or not isinstance(values, Mapping):
            raise SettingError(name, f"unknown section '{name}'. {_advice(config, name, _SECTIONS)}")
        section = getattr(config, name)
        known = {field.name: field for field in fields(section)}
        changes = {}
        for key, value in values.items():
            if key not in known:
                raise SettingError(key, f"unknown key '{key}' in [{name}]. {_advice(config, key, list(known))}")
            if value is not None:
                changes[key] = _check_setting(known[key], value, getattr(section, key), f"{name}.{key}")
        stated = config.stated | {f"{name}.{key}" for key in changes}
        config = replace(config, stated=stated, **{name: replace(section, **changes)})
        if name == "analysis":
            config = with_streams(config, _stream_names(config))
    return config


def _stream_names(config: Config) -> list[str]:
    """Return the names in `analysis.streams`. Raises SettingError if one of its entries is malformed or repeated."""
    try:
        names = [Stream.parse(text, config.analysis.delta_windows).name for text in config.analysis.streams]
        if len(set(names)) < len(names):
            raise ValueError("each stream needs a name of its own")
    except ValueError as error:
        raise SettingError("streams", f"analysis.streams cannot be {list(config.analysis.streams)}: {error}.") from None
    return names


def with_streams(config: Config, names: Sequence[str]) -> Config:
    """Return the config with a value for these streams in every per-stream setting.

    A stream that has none takes the value that all the others have, or if they differ, the spectrum's default.
    """
    for name in _SECTIONS:
        section, changes = getattr(config, name), {}
        for key, default in vars(type(section)()).items():
            if isinstance(default, dict) and "mgc" in default:
                values = getattr(section, key)
                usual = (values if len(set(values.values())) == 1 else default)["mgc"]
                changes[key] = values | {stream: usual for stream in names if stream not in values}
        config = replace(config, **{name: replace(section, **changes)})
    return config


def _advice(config: Config, key: str, known: list[str]) -> str:
    homes = [f"[{name}]" for name in _SECTIONS if key in {f.name for f in fields(getattr(config, name))}]
    return f"As a key, it belongs under {' or '.join(homes)}." if homes else suggestion(key, known)


def _check_setting(field: Field[Any], value: Any, current: Any, name: str) -> Any:
    """Return a value converted to its field's type. Raises SettingError if the field cannot take it."""
    try:
        if field.name == "speaker_f0_ranges":
            if not isinstance(value, Mapping):
                raise ValueError("it must be a table, as in { ann = [110, 320] }")
            kind = get_args(field.type)[1]
            return {speaker: _f0_range(_convert(limits, kind, field.metadata)) for speaker, limits in value.items()}
        if isinstance(current, dict):
            return _per_stream(field, value, current, name)
        result = _convert(value, field.type, field.metadata)
        if field.name == "delta_windows":
            check_windows(result)
        if field.name == "functions" and len(list(map(Shape.parse, result))) > _MAX_FUNCTIONS:
            raise ValueError(f"the limit is {_MAX_FUNCTIONS} functions")
        return _f0_range(result) if field.name == "f0_range" and result else result
    except ValueError as error:
        raise SettingError(field.name, f"{name} cannot be {value!r}: {error}.") from None


def _f0_range(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[1] < 1.2 * limits[0]:
        raise ValueError("give the lowest F0 and then a highest one at least 20% above it")
    return limits


def _per_stream(field: Field[Any], value: Any, current: dict[str, Any], name: str) -> dict[str, Any]:
    """Return a per-stream setting with new values: a table sets the streams that it names, and one value sets all."""
    known = list(current)
    if not (isinstance(value, Mapping) and current.keys() >= value.keys()):
        known += [stream for plug_in in VOCODERS.plug_ins() for stream in VOCODERS.find(plug_in).required_streams]
    given = value if isinstance(value, Mapping) else dict.fromkeys(known, value)
    for stream in given:
        if stream not in known:
            raise SettingError(stream, f"unknown stream '{stream}' in {name}. {suggestion(stream, set(known))}")
    kind = get_args(field.type)[1]
    return current | {stream: _convert(entry, kind, field.metadata) for stream, entry in given.items()}


def _convert(value: Any, kind: Any, limits: Mapping[str, Any]) -> Any:
    """Return a value as type `kind`, with "auto" as None if it is optional. Raises ValueError outside `limits`."""
    if isinstance(kind, UnionType):
        return None if value == "auto" else _convert(value, get_args(kind)[0], limits)
    if get_origin(kind) is tuple:
        item, rest = get_args(kind)
        if not isinstance(value, list | tuple) or (rest is not ... and len(value) != 2):
            raise ValueError("it must be a list in square brackets" + ("" if rest is ... else ", of two numbers"))
        return tuple(_convert(entry, item, limits) for entry in value)
    if type(value) is not kind and not (kind is float and type(value) is int and abs(value) < 1e300):
        raise ValueError(f"it must be {_KIND_NAMES[kind]}")
    if "range" in limits and not limits["range"][0] <= value <= limits["range"][1]:
        raise ValueError("it must be from {:g} to {:g}".format(*limits["range"]))
    if "choices" in limits and value not in limits.get("registry", limits["choices"]):
        choices = limits["registry"].names() if "registry" in limits else limits["choices"]
        raise ValueError(f"it must be one of {', '.join(choices)}")
    return kind(value)
