"""What is known of eSpeak NG's languages: their voices, scripts and tones, and which of them pass our benchmark."""

import logging
import re
from functools import cache
from pathlib import PurePosixPath

from ctxtts.errors import CtxttsError, excerpt, suggestion
from ctxtts.frontend.espeak.library import voices
from ctxtts.frontend.ipa import table_of
from ctxtts.frontend.text.codes import likely_code
from ctxtts.frontend.text.words import base_language

log = logging.getLogger(__name__)

TONE_LANGUAGES = ("cmn", "yue", "hak", "vi", "shn", "th", "my", "chr")
PASSING = frozenset(
    re.findall(
        r"\w+",
        "af am an ar az bg bn bs ca cmn cs cv cy da de el en eo es et eu fa fi fr ga gd gn gu hi hr ht hu hy hyw ia "
        "id io is it ka kk kl kn ko ku ky la lb lt ltg lv mi mk ml mr ms mt nb nci ne nl om pa pap pl pt qdb qu quc "
        "ro ru si sk sl smj sq sr sv sw ta te tk tn tr tt uk ur uz vi yue",
    )
)
"""The languages that pass scripts/benchmarks/languages.py. docs/languages.md lists them too."""

# The plain voices for Chinese read Latin letters as English, and some releases do so with their own Pinyin too.
_PREFERRED = {"cmn": "cmn-latn-pinyin", "yue": "yue-latn-jyutping"}
_ALIASES = table_of("zh:cmn zh-cmn:cmn zh-yue:yue zh-hk:yue zh-mo:yue zh-hant-hk:yue iw:he in:id kmr:ku pes:fa")
_SCRIPTS = {
    "ARABIC": "ar fa ps sd ug ur",
    "ARMENIAN": "hy hyw",
    "BENGALI": "as bn bpy",
    "CJK": "cmn yue",
    "CYRILLIC": "ba be bg bs cv hr kk ky mk mn nog ru sr tt uk uz",
    "DEVANAGARI": "hi kok mr ne",
    "GREEK": "el grc",
    "HIRAGANA": "ja",
    "KATAKANA": "ja",
    "MYANMAR": "my shn",
    **table_of(
        "CHEROKEE:chr ETHIOPIC:am GEORGIAN:ka GUJARATI:gu GURMUKHI:pa HANGUL:ko HEBREW:he KANNADA:kn MALAYALAM:ml "
        "ORIYA:or SINHALA:si TAMIL:ta TELUGU:te THAI:th"
    ),
}


def spoken_language(language: str) -> str:
    """Return the language that a code stands for, without its region, as "cmn" for "zh-cn"."""
    return base_language(_ALIASES.get(language) or _ALIASES.get(base_language(language), language))


def scripts_of(language: str) -> set[str]:
    """Return the scripts that eSpeak NG reads in a language, as `script_of` names them."""
    own = {script for script, codes in _SCRIPTS.items() if spoken_language(language) in codes.split()}
    return {"LATIN", "MODIFIER", "COMBINING", "MASCULINE", "FEMININE", "IDEOGRAPHIC", *own}


@cache
def voice_of(language: str) -> str:
    """Return the file of the voice for a language code. A region that has no voice gets its language's.

    Raises CtxttsError, which suggests the nearest code, if eSpeak NG lacks the language.
    """
    installed = sorted(voices(), key=lambda voice: -voice.priority)
    by_file = {PurePosixPath(voice.file.replace("\\", "/")).name.lower(): voice.file for voice in installed}
    files = {voice.code.lower(): voice.file for voice in installed} | by_file
    plain = spoken_language(language)
    for code in (_PREFERRED.get(plain), language, plain):
        if code in files:
            return files[code]
    names = {voice.name.lower().split()[0]: base_language(voice.code) for voice in reversed(installed)}
    near = names.get(language) or likely_code(language, [*files, "zh"])
    hint = f"Did you mean {near!r}?" if near else suggestion(language, files)
    hint = hint if hint.endswith("?") else "`espeak-ng --voices` lists the codes."
    advice = "For a language that it lacks, use --lexicon FILE or --front-end letters."
    raise CtxttsError(f"eSpeak NG has no language {excerpt(language)}. {hint} {advice}")


def warn_if_unproven(language: str) -> None:
    """Warn if a language does not pass the benchmark, or its region has no voice.

    Raises CtxttsError if eSpeak NG lacks the language.
    """
    file, plain = voice_of(language), spoken_language(language)
    own_codes = {voice.code.lower() for voice in voices() if voice.file == file} | _ALIASES.keys()
    if "-" in language and language not in own_codes and plain not in _PREFERRED:
        name = next(voice.name for voice in voices() if voice.file == file)
        log.warning("eSpeak NG has no voice for %s, and reads it as %s", excerpt(language), name)
    if plain not in PASSING:
        log.warning(
            "eSpeak NG's %s has not passed our checks (see docs/languages.md). Try it with: ctxtts label --show TEXT",
            excerpt(language),
        )
