"""The choice of a front end and its label scheme, and how a voice stores that choice."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from ctxtts.context.numeric import QuestionSet
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import FrontEnd, Reading
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.frontend.espeak import Espeak
from ctxtts.frontend.festival import Festival
from ctxtts.frontend.ipa import nearest, symbols_of
from ctxtts.frontend.japanese_labels import FORMAT_NAME, JAPANESE
from ctxtts.frontend.open_jtalk import OpenJtalk
from ctxtts.frontend.scheme import PAUSE, Scheme
from ctxtts.frontend.spelling import Spelling
from ctxtts.frontend.text import clean_text
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings
from ctxtts.voice.model import Model

_NOTE = "front_end"
_SPECIALISTS = {"en": "festival", "en-us": "festival", "ja": "openjtalk"}

FRONT_ENDS: dict[str, tuple[Callable[["Labeller"], FrontEnd], Scheme]] = {
    "festival": (lambda labeller: Festival(), ENGLISH),
    "openjtalk": (lambda labeller: OpenJtalk(), JAPANESE),
    "espeak": (lambda labeller: Espeak(labeller.language), ENGLISH),
    "lexicon": (lambda labeller: Spelling(labeller.lexicon), ENGLISH),
    "letters": (lambda labeller: Spelling(), ENGLISH),
}


@dataclass(frozen=True)
class Labeller:
    """A front end together with its label scheme. `name` is a key of `FRONT_ENDS`."""

    name: str
    language: str = ""
    lexicon: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def chosen(cls, settings: TextSettings, lexicon: Mapping[str, str] | None = None) -> "Labeller | None":
        """Return the labeller that the settings name, or else the best one for the lexicon or the language.

        Returns None if none of these is given, and raises CtxttsError if they do not fit together.
        """
        language = (settings.language or "").lower().replace("_", "-")
        name = settings.front_end or ("lexicon" if lexicon else _best_front_end(language))
        if not name:
            return None
        if (name == "lexicon") != bool(lexicon):
            raise CtxttsError("--lexicon FILE and the front end 'lexicon' go together. Give the file, and no other.")
        if name == "espeak" and not language:
            raise CtxttsError("eSpeak NG needs a language, as in --language ru. `espeak-ng --voices` lists them.")
        if language and name in _SPECIALISTS.values() and _SPECIALISTS.get(language.partition("-")[0]) != name:
            raise CtxttsError(f"{name} cannot read the language {excerpt(language)}. Use --front-end espeak.")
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
            labeller = cls(stored["name"], str(stored["language"]), lexicon)
            if labeller.name in FRONT_ENDS:
                return labeller
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        raise CtxttsError("the voice names a front end that is not known here. Upgrade ctxtts, or pass --language.")

    def store_in(self, model: Model) -> Model:
        """Return a copy of the model whose notes record this labeller, for `of_voice` to read."""
        notes = {_NOTE: json.dumps(asdict(self), ensure_ascii=False)}
        notes |= {"FULLCONTEXT_FORMAT": FORMAT_NAME} if self.scheme is JAPANESE else {}
        return replace(model, notes=model.notes | notes)

    @cached_property
    def front_end(self) -> FrontEnd:
        """The text analyser, which is made on first use."""
        return FRONT_ENDS[self.name][0](self)

    @property
    def scheme(self) -> Scheme:
        """The layout of the labels that go with this front end."""
        return FRONT_ENDS[self.name][1]

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Clean any texts, and return a reading of each. A reading may have no phones."""
        cleaned = list(map(clean_text, texts))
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
        symbols = symbols_of(phone) if self.name not in _SPECIALISTS.values() else phone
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
    if language.partition("-")[0] == "ja":
        return _SPECIALISTS["ja"]
    return _SPECIALISTS.get(language, language and "espeak")


def skipped_note(character: str) -> str:
    """Return the warning for a character that cleaning left out of the text."""
    return f"the symbol {excerpt(character)} is not spoken"
