"""A front end with its label scheme: which one to use, and how a voice remembers it."""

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
    "festival": (lambda own: Festival(), ENGLISH),
    "openjtalk": (lambda own: OpenJtalk(), JAPANESE),
    "espeak": (lambda own: Espeak(own.language), ENGLISH),
    "lexicon": (lambda own: Spelling(own.lexicon), ENGLISH),
    "letters": (lambda own: Spelling(), ENGLISH),
}


@dataclass(frozen=True)
class Labeller:
    """`name` is one of `FRONT_ENDS`."""

    name: str
    language: str = ""
    lexicon: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def chosen(cls, settings: TextSettings, lexicon: Mapping[str, str] | None = None) -> "Labeller | None":
        """The front end that is named, or else the best for the language. None if nothing was said."""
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
        if _NOTE not in model.notes:
            return None
        try:
            stored = json.loads(model.notes[_NOTE])
            own = cls(
                stored["name"], str(stored["language"]), {key: str(own) for key, own in stored["lexicon"].items()}
            )
            if own.name in FRONT_ENDS:
                return own
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        raise CtxttsError("the voice names a front end that is not known here. Upgrade ctxtts, or pass --language.")

    def remembered_by(self, model: Model) -> Model:
        notes = {_NOTE: json.dumps(asdict(self), ensure_ascii=False)}
        notes |= {"FULLCONTEXT_FORMAT": FORMAT_NAME} if self.scheme is JAPANESE else {}
        return replace(model, notes=model.notes | notes)

    @cached_property
    def front_end(self) -> FrontEnd:
        return FRONT_ENDS[self.name][0](self)

    @property
    def scheme(self) -> Scheme:
        return FRONT_ENDS[self.name][1]

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Of any text. A reading may have no phones."""
        plain = list(map(clean_text, texts))
        readings = self.front_end.read([text for text, _ in plain], workers)
        return [
            replace(own, notes=(*map(skipped_note, skipped), *own.notes))
            for own, (_, skipped) in zip(readings, plain, strict=True)
        ]

    def questions(self, contexts: Iterable[str]) -> QuestionSet:
        return QuestionSet(tuple(self.scheme.questions(contexts, self.front_end.ipa)), ())

    def shown(self, phone: str) -> str:
        """For a message: a name such as Sh with what it stands for."""
        symbols = symbols_of(phone) if self.name not in _SPECIALISTS.values() else phone
        return phone if symbols == phone else f"{phone} [{symbols}]"

    def stand_ins(self, phones: Collection[str], known: Collection[str]) -> dict[str, str]:
        """For each of `phones` that is not `known`, the nearest one that is."""
        ipa = self.front_end.ipa
        candidates = {phone: ipa(phone) for phone in known if phone not in (PAUSE, self.scheme.edge)}
        return {phone: nearest(ipa(phone), candidates) for phone in sorted(phones) if candidates and phone not in known}


def _best_front_end(language: str) -> str:
    """Festival's lexicon is American, so other kinds of English go to eSpeak NG. Japanese has one kind."""
    if language.partition("-")[0] == "ja":
        return _SPECIALISTS["ja"]
    return _SPECIALISTS.get(language, language and "espeak")


def skipped_note(character: str) -> str:
    return f"the symbol {excerpt(character)} is not spoken"
