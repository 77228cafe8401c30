"""TOML files of timing rules, which place Fujisaki commands in a label format. The built-in ones are in schemes/."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, FileError, excerpt, suggestion
from ctxtts.formats.native.config import line_of, read_toml
from ctxtts.methods.fujisaki.timing import Rule, Scheme
from ctxtts.settings import FujisakiSettings

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("schemes").glob("*.toml"))}
MAX_RULES = 8
_KEYS = ("kind", "phones", "unless", "unit", "lead", "falls")
_ADVICE = f"Copy {BUILT_IN['english']}, edit its patterns as docs/fujisaki.md says, and pass it as --timing-rules."


def scheme_for(contexts: Contexts, given: str | None) -> Scheme:
    """Return the timing rules that `given` names, built in or in a file, or else the built-in ones that fit the labels.

    Raises CtxttsError if the rules do not match every context.
    """
    if given:
        scheme = read_scheme(BUILT_IN.get(given, Path(given)))
        if unmatched := scheme.unmatched_context(contexts):
            raise FileError(
                given,
                f"no pattern of its `labels` matches {excerpt(unmatched, 200)}. Correct the patterns or the labels.",
            )
        return scheme
    for scheme in map(read_scheme, BUILT_IN.values()):
        if not scheme.unmatched_context(contexts):
            return scheme
    raise CtxttsError(
        f"no rule says where phrases and accents lie in labels such as {excerpt(contexts.names[len(contexts) // 2])}: "
        f"they are not all of one known scheme ({', '.join(BUILT_IN)}). {_ADVICE}"
    )


def training_scheme(contexts: Contexts, settings: FujisakiSettings) -> Scheme:
    """Return the timing rules to train with. The paper's model has no falls, so its trainer takes none of their rules.

    Raises CtxttsError as `scheme_for` does, and if that trainer is given a file with such a rule.
    """
    scheme = scheme_for(contexts, settings.rules)
    falling = [rule.name for rule in scheme.rules if rule.falls]
    if settings.trainer != "two-stage-em" or not falling:
        return scheme
    if settings.rules and settings.rules not in BUILT_IN:
        cause = f'{falling[0]}: falls is true, but the trainer "two-stage-em" has no negative commands'
        raise FileError(settings.rules, f"{cause}. Remove that rule or its `falls`, or choose another trainer.")
    return replace(scheme, rules=tuple(rule for rule in scheme.rules if not rule.falls))


def read_scheme(path: Path) -> Scheme:
    """Read a TOML file of timing rules. Raises FileError if a rule is invalid, or if there are none or too many."""
    tables, text = read_toml(path, str(BUILT_IN["english"]))
    rules, name, labels = [], "labels", tables.pop("labels", "*")
    try:
        patterns = _texts(labels, name)
        for name, table in tables.items():
            rules.append(_rule(name, table))
    except ValueError as error:
        raise FileError(path, f"{name}: {error}", line_of(name, text)) from None
    if not 1 <= len(rules) <= MAX_RULES:
        raise FileError(path, f"has {len(rules)} rules, but needs from 1 to {MAX_RULES}. {_ADVICE}")
    return Scheme(path.stem, patterns, tuple(rules))


def _rule(name: str, table: Any) -> Rule:
    if not isinstance(table, dict) or not re.fullmatch(r"[\w-]{1,40}", name):
        raise ValueError("expected `labels`, or a rule under one word in square brackets, as in [accent].")
    for key in table:
        if key not in _KEYS:
            raise ValueError(f"unknown key {excerpt(key)}. {suggestion(key, _KEYS)}")
    lead = table.get("lead", 0)
    leads = lead if isinstance(lead, list) else [lead]
    if not all(type(seconds) in (int, float) and abs(seconds) < 1e9 for seconds in leads):
        raise ValueError("lead must be in seconds, as in 0.2 or [0.05, 0.03].")
    phones, unless, unit = (_texts(table.get(key, "*" if key == "phones" else []), key) for key in _KEYS[1:4])
    if not isinstance(falls := table.get("falls", False), bool):
        raise ValueError("falls must be true or false.")
    both = tuple(map(float, leads * 2 if len(leads) == 1 else leads))
    return Rule(name, table.get("kind", name), phones, unless, unit, both, falls)


def _texts(value: Any, key: str) -> tuple[str, ...]:
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) and text for text in values) or (not values and key in ("labels", "phones")):
        raise ValueError(f'{key} must be a list of texts in quotes, as in ["*/B:1-*"].')
    return tuple(values)
