"""The Festival front end, for American English with the phone set of the HTS demo."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import LEFT_OUT, Reading, Syllable, Word
from ctxtts.frontend.ipa import table_of
from ctxtts.frontend.resident import Resident
from ctxtts.runtime.parallel import Workers

ARPABET = table_of(
    "aa:ɑː ae:æ ah:ʌ ao:ɔː aw:aʊ ax:ə ay:aɪ eh:ɛ er:ɝ ey:eɪ ih:ɪ iy:iː ow:oʊ oy:ɔɪ uh:ʊ uw:uː b:b ch:tʃ d:d dh:ð "
    "f:f g:g hh:h jh:dʒ k:k l:l m:m n:n ng:ŋ p:p r:ɹ s:s sh:ʃ t:t th:θ v:v w:w y:j z:z zh:ʒ"
)

_INSTALL = "apt install festival festvox-us-slt-hts"
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,;:!?'$%&@/#+=-]+")
_SPELLINGS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "°": " degrees "}
_PROGRAM = r"""
(unwind-protect (begin (voice_cmu_us_slt_arctic_hts) (format t "READY\n")) nil)

;; The voice's own model also breaks between plain words, where there is seldom a pause.
(Parameter.set 'Phrase_Method 'cart_tree)
(set! phrase_cart_tree simple_phrase_cart_tree)

(define (print_syllable syllable)
  (format t "SYLLABLE %s %s %s %s" (item.feat syllable "tobi_endtone") (item.feat syllable "syl_vowel")
          (item.feat syllable "stress") (item.feat syllable "R:Syllable.accented"))
  (mapcar (lambda (phone) (format t " %s" (item.name phone))) (item.daughters syllable))
  (format t "\n"))

(define (print_word word)
  (format t "WORD %s %s %s %s\n" (item.feat word "gpos") (if (item.next word) "joined" "pause")
          (if (lex.lookup_all (downcase (item.name word))) "known" "new") (item.name word))
  (mapcar print_syllable (item.relation.daughters word 'SylStructure)))

(define (print_sentence utterance)
  (unwind-protect
   (begin
     (mapcar (lambda (stage) (stage utterance))
             (list Initialize Text Token_POS Token POS Phrasify Word Pauses Intonation PostLex))
     (mapcar (lambda (item) (if (item.parent item) (print_word item))) (utt.relation.items utterance 'Phrase)))
   (format t "FAILED\n"))
  (finish))

(define (finish) (format t "END\n") (fflush nil))
(finish)
"""
_FEW_TEXTS = 100
_HEAP_CELLS = 1_000_000  # A tenth of its default, which takes 300 MB.
_festival = Resident()


@dataclass(frozen=True)
class Festival:
    """A front end that runs Festival's text analysis, with the voice cmu_us_slt_arctic_hts."""

    inventory: tuple[str, ...] = tuple(ARPABET)
    has_tones: bool = False

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols of an ARPAbet phone, or "" for any other name."""
        return ARPABET.get(phone, "")

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text. Raises CtxttsError if it is missing."""
        folded = list(map(_fold_letters, texts))
        with _festival.lock:
            # The second try is for a Festival that died while it was idle.
            readings = [_parse_reading(_analyse(text) or _analyse(text) or ["FAILED"], text) for text in folded]
            if len(texts) > _FEW_TEXTS:  # A corpus is read once, and training needs the memory.
                _festival.stop()
        return readings


def _analyse(text: str) -> list[str] | None:
    """Return the lines that Festival prints for a text, or None if it died. It is started if need be."""
    if not _festival.is_running:
        advice = f"On Debian: {_INSTALL}\nA new English voice can also be built with --front-end espeak."
        try:
            _festival.start(["festival", "--heap", str(_HEAP_CELLS), "--pipe"])
        except OSError:
            raise CtxttsError(f"the program festival is not installed. {advice}") from None
        if "READY" not in (_festival.ask(_PROGRAM, "END".__eq__) or ()):
            _festival.stop()
            raise CtxttsError(f"festival cannot load its voice cmu_us_slt_arctic_hts. {advice}")
    # No quote, backslash or bracket is left, so the text cannot be anything but a string to Scheme.
    call = f'(print_sentence (Utterance Text "{_UNSAFE.sub(" ", text)}"))\n'
    return _festival.ask(call, "END".__eq__)


def _fold_letters(text: str) -> str:
    """Return the text without diacritics, and with such characters as ß spelt out in ASCII."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(_SPELLINGS.get(letter.lower(), letter) for letter in letters)


def _parse_reading(block: Sequence[str], text: str) -> Reading:
    """Return the reading in the block of WORD and SYLLABLE lines that Festival printed for `text`."""
    notes = [f"Festival cannot read {excerpt(unreadable)}; it {LEFT_OUT}" for unreadable in _UNSAFE.findall(text)]
    if "FAILED" in block:
        return Reading((), (f"Festival cannot read {excerpt(text)}; it {LEFT_OUT}",))
    words: list[Word] = []
    guessed = {}
    for fields in map(str.split, block):
        if fields[:1] == ["WORD"]:
            words.append(Word((), fields[1], pause=fields[2] == "pause", spelling=" ".join(fields[4:])))
            if fields[3] == "new":
                guessed[len(words) - 1] = words[-1].spelling
        elif fields[:1] == ["SYLLABLE"] and fields[5:]:
            syllable = Syllable(tuple(fields[5:]), fields[2], int(fields[3]), int(fields[4]))
            words[-1] = replace(words[-1], syllables=(*words[-1].syllables, syllable), tone=fields[1])
    for place, name in guessed.items():
        if phones := words[place].phones:
            notes.append(f"{excerpt(name)} is not in Festival's dictionary, and is read as: {' '.join(phones)}")
    return Reading(tuple(words), tuple(notes))
