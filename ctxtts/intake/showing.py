"""The words and sounds that a text is read as, in lines that can be pasted into a file of corrections."""

import logging
from collections.abc import Collection, Iterable, Iterator

from ctxtts.corpus.labelling import report_notes
from ctxtts.errors import CtxttsError
from ctxtts.formats.corpus.spellings import CONTINUATION
from ctxtts.frontend.base import QUESTION, Reading
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.lexicons.sounds import PhoneSet
from ctxtts.frontend.markup.items import Break, Item, Text
from ctxtts.frontend.markup.ssml import is_ssml, parse_ssml
from ctxtts.runtime.parallel import Workers

log = logging.getLogger(__name__)


def show_text(text: str, labeller: Labeller, known_phones: Collection[str], workers: Workers) -> str:
    """Return the words and sounds of a text or of SSML, as a voice with any `known_phones` would say them.

    What was guessed or left out is logged. Raises CtxttsError if there is nothing to speak.
    """
    if is_ssml(text):
        text = "".join(map(_as_text, parse_ssml(text, labeller.language)))
    readings = [reading for _, reading in labeller.read_aloud(text, workers)]
    report_notes(((note, "") for reading in readings for note in reading.notes), most=None)
    substitutes = labeller.substitutes({phone for reading in readings for phone in reading.phones}, known_phones)
    for phone, other in substitutes.items():
        log.warning("the voice never heard the phone %s, and says %s instead", *map(labeller.shown, (phone, other)))
    if not (spoken := [own.with_phones(lambda phone: substitutes.get(phone, phone)) for own in readings if own.phones]):
        raise CtxttsError("the text has nothing to speak. Give words in the front end's language.")
    return "\n".join(_lines(spoken, labeller.phone_set))


def _as_text(item: Item) -> str:
    if isinstance(item, Break):
        return "\n\n" if item.ends_sentence else " " if item.seconds == 0 else ", "
    return item.written if isinstance(item, Text) else ""


def _lines(readings: Iterable[Reading], phones: PhoneSet) -> Iterator[str]:
    """Yield a line for each word, a comment for each pause and question, and a blank line between sentences."""
    for number, reading in enumerate(readings):
        yield from [""] * bool(number)
        for at, phrase in enumerate(reading.phrases):
            yield from ["# pause"] * bool(at)
            rows: list[list[str]] = []
            for word in phrase:
                if rows and not word.syllables:  # A clitic's sounds are in the word before it.
                    rows[-1][0] += word.spelling
                elif rows and word.spelling == CONTINUATION:
                    rows[-1][1] += f" . {phones.written(word)}"
                else:
                    rows.append([word.spelling or CONTINUATION, phones.written(word)])
            yield from map("\t".join, rows)
            yield from ["# question"] * any(word.tone == QUESTION for word in phrase[-1:])
