"""The Festival front end, for American English with the phone set of the HTS demo."""

import re
import tempfile
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import LEFT_OUT, Reading, Syllable, Word, run_program
from ctxtts.frontend.ipa import table_of
from ctxtts.runtime.parallel import Workers

ARPABET = table_of(
    "aa:ɑː ae:æ ah:ʌ ao:ɔː aw:aʊ ax:ə ay:aɪ eh:ɛ er:ɝ ey:eɪ ih:ɪ iy:iː ow:oʊ oy:ɔɪ uh:ʊ uw:uː b:b ch:tʃ d:d dh:ð "
    "f:f g:g hh:h jh:dʒ k:k l:l m:m n:n ng:ŋ p:p r:ɹ s:s sh:ʃ t:t th:θ v:v w:w y:j z:z zh:ʒ"
)

_INSTALL = "apt install festival festvox-us-slt-hts"
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,;:!?'$%&@/#+=-]+")
_SPELLINGS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "°": " degrees "}
_PROGRAM = r"""
(voice_cmu_us_slt_arctic_hts)
(format t "READY\n")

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
  (format t "END\n"))
"""


@dataclass(frozen=True)
class Festival:
    """A front end that runs Festival's text analysis, with the voice cmu_us_slt_arctic_hts."""

    inventory: tuple[str, ...] = tuple(ARPABET)
    has_tones: bool = False

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols of an ARPAbet phone, or "" for any other name."""
        return ARPABET.get(phone, "")

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text, from one run of Festival. Raises CtxttsError if that fails."""
        folded = list(map(_fold_letters, texts))
        # No quote, backslash or bracket is left, so the text cannot be anything but a string to Scheme.
        calls = "".join(f'(print_sentence (Utterance Text "{_UNSAFE.sub(" ", text)}"))\n' for text in folded)
        try:
            with tempfile.TemporaryDirectory() as folder:
                (script := Path(folder, "read.scm")).write_bytes((_PROGRAM + calls).encode())
                printed = run_program(["festival", "--batch", str(script)], "", _INSTALL)
        except CtxttsError as error:
            raise CtxttsError(f"{error}\nA new English voice can also be built with --front-end espeak.") from None
        blocks = re.split(r"(?m)^END\n", printed.partition("READY\n")[2])[:-1]
        if len(blocks) != len(texts):
            raise CtxttsError(f"festival read {len(blocks)} of {len(texts)} sentences. On Debian: {_INSTALL}")
        return [_parse_reading(block, text) for block, text in zip(blocks, folded, strict=True)]


def _fold_letters(text: str) -> str:
    """Return the text without diacritics, and with such characters as ß spelt out in ASCII."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(_SPELLINGS.get(letter.lower(), letter) for letter in letters)


def _parse_reading(block: str, text: str) -> Reading:
    """Return the reading in the block of WORD and SYLLABLE lines that Festival printed for `text`."""
    notes = [f"Festival cannot read {excerpt(unreadable)}; it {LEFT_OUT}" for unreadable in _UNSAFE.findall(text)]
    if "FAILED" in block.splitlines():
        return Reading((), (f"Festival cannot read {excerpt(text)}",))
    words: list[Word] = []
    guessed = {}
    for fields in map(str.split, block.splitlines()):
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
