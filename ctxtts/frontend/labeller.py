"""The choice of a front end and its label scheme, and how a voice stores that choice."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from ctxtts.context.numeric import QuestionSet
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import FrontEnd, Reading
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.frontend.espeak.first_version import FirstEspeak
from ctxtts.frontend.espeak.languages import warn_if_unproven
from ctxtts.frontend.espeak.reader import Espeak
from ctxtts.frontend.festival import Festival
from ctxtts.frontend.ipa import nearest, symbols_of
from ctxtts.frontend.japanese_labels import FORMAT_NAME, JAPANESE
from ctxtts.frontend.lexicons.corrections import Corrector
from ctxtts.frontend.lexicons.inline import masked
from ctxtts.frontend.lexicons.sounds import PhoneSet
from ctxtts.frontend.open_jtalk import OpenJtalk
from ctxtts.frontend.scheme import PAUSE, Scheme
from ctxtts.frontend.spelling import FirstSpelling, Spelling
from ctxtts.frontend.text import first_version
from ctxtts.frontend.text.cleaning import clean_text
from ctxtts.frontend.text.codes import check_code, plain_code
from ctxtts.frontend.text.sentences import sentences
from ctxtts.frontend.text.words import base_language
from ctxtts.frontend.thai import Thai
from ctxtts.frontend.tone_labels import TONAL
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings
from ctxtts.voice.model import Model

READING_VERSION = 2
"""The version of the rules by which text becomes labels. A voice stores it, and is always read by the same rules."""

_NOTE = "front_end"
_SYMBOL_NAMES = {"/": "slash", "\\": "backslash", "_": "underscore", "@": "at sign", "-": "hyphen", "`": "backtick"}
_SPECIALISTS = {"en": "festival", "en-us": "festival", "ja": "openjtalk", "th": "thai"}

FRONT_ENDS: dict[str, tuple[Callable[["Labeller"], FrontEnd], Scheme]] = {
    "festival": (lambda labeller: Festival(), ENGLISH),
    "openjtalk": (lambda labeller: OpenJtalk(), JAPANESE),
    "thai": (lambda labeller: Thai(), ENGLISH),
    "espeak": (lambda labeller: Espeak(labeller.language), ENGLISH),
    "lexicon": (lambda labeller: Spelling(labeller.lexicon, labeller.language), ENGLISH),
    "letters": (lambda labeller: Spelling({}, labeller.language), ENGLISH),
}
_FIRST_FRONT_ENDS: dict[str, Callable[["Labeller"], FrontEnd]] = {
    "espeak": lambda labeller: FirstEspeak(labeller.language),
    "lexicon": lambda labeller: FirstSpelling(
        {unicodedata.normalize("NFKC", word): phones for word, phones in labeller.lexicon.items()}
        | {**labeller.lexicon}
    ),
    "letters": lambda labeller: FirstSpelling(),
}


@dataclass(frozen=True)
class Labeller:
    """A front end together with its label scheme. `name` is a key of `FRONT_ENDS`.

    `corrections` map words and phrases to the sounds that replace the front end's, as in docs/pronunciation.md.
    """

    name: str
    language: str = ""
    lexicon: Mapping[str, str] = field(default_factory=dict)
    version: int = field(default=READING_VERSION, kw_only=True)
    corrections: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    @classmethod
    def chosen(cls, settings: TextSettings, lexicon: Mapping[str, str] | None = None) -> "Labeller | None":
        """Return the labeller that the settings name, or else the best one for the lexicon or the language.

        Returns None if none of these is given, and raises CtxttsError if they do not fit together.
        """
        language = plain_code(settings.language or "")
        name = settings.front_end or ("lexicon" if lexicon else _best_front_end(language))
        if not name:
            return None
        if (name == "lexicon") != bool(lexicon):
            raise CtxttsError("--lexicon FILE and the front end 'lexicon' go together. Give the file, and no other.")
        if name == "espeak" and not language:
            raise CtxttsError("eSpeak NG needs a language, as in --language ru. `espeak-ng --voices` lists them.")
        if language and name in _SPECIALISTS.values() and _SPECIALISTS.get(language.partition("-")[0]) != name:
            raise CtxttsError(f"{name} cannot read the language {excerpt(language)}. Use --front-end espeak.")
        if name == "espeak":
            warn_if_unproven(language)
        elif language and name in ("lexicon", "letters"):
            check_code(language)
        return cls(name, language, lexicon or {})

    @classmethod
    def of_voice(cls, model: Model) -> "Labeller | None":
        """Return the labeller that a voice was built with, or None if the voice does not record one.

        Raises CtxttsError if the record is damaged or names an unknown front end.
        """
        if _NOTE not in model.notes:
            return None
        try:
            stored = json.loads(model.notes[_NOTE])
            lexicon = {word: str(phones) for word, phones in stored["lexicon"].items()}
            labeller = cls(stored["name"], str(stored["language"]), lexicon, version=stored.get("version", 1))
            corrections = {word: str(sounds) for word, sounds in stored.get("corrections", {}).items()}
            if labeller.name in FRONT_ENDS and labeller.version in range(1, READING_VERSION + 1):
                return replace(labeller, corrections=corrections)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        raise CtxttsError("the voice names a front end that is not known here. Upgrade ctxtts, or pass --language.")

    def for_voice(self, model: Model) -> "Labeller":
        """Return this labeller with the reading version and corrections of a voice of the same front end.

        Its own corrections count first. The voice's are left out if it is in another language.
        """
        with suppress(CtxttsError):
            if (stored := self.of_voice(model)) and stored.name == self.name:
                is_same_language = base_language(self.language) in ("", base_language(stored.language or self.language))
                corrections = stored.corrected(self.corrections).corrections if is_same_language else self.corrections
                if (stored.version, corrections) != (self.version, self.corrections):
                    return replace(self, version=stored.version, corrections=corrections)
        return self

    def corrected(self, corrections: Mapping[str, str]) -> "Labeller":
        """Return this labeller with further corrections, which replace any that it has for the same words."""
        new = {word.lower() for word in corrections}
        kept = {word: sounds for word, sounds in self.corrections.items() if word.lower() not in new}
        return replace(self, corrections={**kept, **corrections})

    def store_in(self, model: Model) -> Model:
        """Return a copy of the model whose notes record this labeller, for `of_voice` to read."""
        notes = {_NOTE: json.dumps(asdict(self), ensure_ascii=False)}
        notes |= {"FULLCONTEXT_FORMAT": FORMAT_NAME} if self.scheme is JAPANESE else {}
        return replace(model, notes=model.notes | notes)

    @cached_property
    def front_end(self) -> FrontEnd:
        """The text analyser, which is made on first use."""
        make = FRONT_ENDS[self.name][0]
        return (_FIRST_FRONT_ENDS.get(self.name, make) if self.version == 1 else make)(self)

    @cached_property
    def phone_set(self) -> PhoneSet:
        """The front end's phones, and the ways to write them."""
        return PhoneSet(self.name, self.language, self.front_end)

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector(self.phone_set, self.corrections)

    @property
    def text_language(self) -> str:
        """The code of the language that it reads: `language`, or else the front end's only one. It may be empty."""
        return self.language or {"festival": "en", "openjtalk": "ja", "thai": "th"}.get(self.name, "")

    @property
    def scheme(self) -> Scheme:
        """The layout of the labels that go with this front end."""
        return TONAL if self.version > 1 and self.front_end.has_tones else FRONT_ENDS[self.name][1]

    def clean(self, text: str) -> tuple[str, list[str]]:
        """Return the text as the front end takes it, and the characters that were left out of it."""
        if self.version == 1:
            return first_version.clean_text(text)
        return clean_text(text, self.text_language)

    def read_aloud(self, text: str, workers: Workers) -> list[tuple[int, Reading]]:
        """Split a text of any length into sentences. Return the reading of each, with the line that it is found at.

        A text of one mark or symbol is read by its name, where that is known.
        """
        symbol = text.strip()
        if len(symbol) == 1 and symbol not in self.corrections and (name := self._name_of_symbol(symbol)).phones:
            return [(1, name)]
        if self.version > 1:
            found = sentences(text, self.language)
            return list(
                zip((line for line, _ in found), self.read([piece for _, piece in found], workers), strict=True)
            )
        text, unmasked = masked(text)
        found, skipped, line = [], [], 1
        for paragraph in re.split(r"(\n\s*\n)", text):
            plain, symbols = self.clean(paragraph)
            found += [(line, unmasked(piece)) for piece in first_version.sentences(plain)]
            skipped += [(line, Reading((), (skipped_note(symbol),))) for symbol in symbols]
            line += paragraph.count("\n")
        readings = self.read([piece for _, piece in found], workers)
        return [*skipped, *zip((line for line, _ in found), readings, strict=True)]

    def _name_of_symbol(self, symbol: str) -> Reading:
        if unicodedata.category(symbol)[0] not in "PS":
            return Reading(())
        if self.name == "festival" or (self.name == "espeak" and base_language(self.language) == "en"):
            return self.read([_SYMBOL_NAMES.get(symbol) or unicodedata.name(symbol, "").lower()], Workers())[0]
        return self.front_end.name_of_symbol(symbol) if isinstance(self.front_end, Espeak) else Reading(())

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each of any texts, with the corrections and inline sounds. It may have no phones."""
        if self.corrections or any("[[" in text for text in texts):
            return self._corrector.read(texts, lambda own: self._read_plain(own, workers))
        return self._read_plain(texts, workers)

    def _read_plain(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        cleaned = list(map(self.clean, texts))
        readings = self.front_end.read([text for text, _ in cleaned], workers)
        return [
            replace(reading, notes=(*map(skipped_note, skipped), *reading.notes))
            for reading, (_, skipped) in zip(readings, cleaned, strict=True)
        ]

    def questions(self, contexts: Iterable[str]) -> QuestionSet:
        """Return the question set for clustering these full-context labels."""
        return QuestionSet(tuple(self.scheme.questions(contexts, self.front_end.ipa)), ())

    def shown(self, phone: str) -> str:
        """Return a phone's name for a message, with the symbols that it encodes if they differ, as in "Sh [ʃ]"."""
        symbols = symbols_of(phone) if self.name not in ("festival", "openjtalk") else phone
        return phone if symbols == phone else f"{phone} [{symbols}]"

    def substitutes(self, phones: Collection[str], known: Collection[str]) -> dict[str, str]:
        """Map each of `phones` that is not `known` to the phonetically nearest phone that is."""
        ipa = self.front_end.ipa
        candidates = {phone: ipa(phone) for phone in known if phone not in (PAUSE, self.scheme.edge)}
        return {phone: nearest(ipa(phone), candidates) for phone in sorted(phones) if candidates and phone not in known}


def _best_front_end(language: str) -> str:
    """Return the name of the default front end for a language code, or "" for no language.

    Festival's lexicon is American, so other varieties of English go to eSpeak NG. All Japanese goes to Open JTalk.
    """
    if (base := language.partition("-")[0]) in ("ja", "th"):
        return _SPECIALISTS[base]
    return _SPECIALISTS.get(language, language and "espeak")


def skipped_note(character: str) -> str:
    """Return the warning for a character that cleaning left out of the text."""
    return f"the symbol {excerpt(character)} is not spoken"
