"""Where an exported voice plays, which depends on the program that can make its labels."""

import shlex
from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError
from ctxtts.frontend.base import Reading, Syllable, Word
from ctxtts.frontend.english_labels import ENGLISH
from ctxtts.frontend.festival import Festival
from ctxtts.frontend.japanese_labels import JAPANESE
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.open_jtalk import DEBIAN_DICTIONARY, OpenJtalk
from ctxtts.voice.label_fit import label_faults, phones_of
from ctxtts.voice.model import Model

_KNOWN_PHONES = 0.8  # The fraction of a voice's phones that a front end must have. The rest are pauses and rarities.


def front_end_of(model: Model) -> str:
    """Return the name of the front end that makes the voice's labels, or "" if that is not known.

    A voice that records none is matched with Festival and Open JTalk, by its phones and the fields that it asks about.
    """
    try:
        if labeller := Labeller.of_voice(model):
            return labeller.name
    except CtxttsError:  # A front end from a later version is no reason to refuse an export.
        return ""
    phones = phones_of(model)
    reading = Reading((Word((Syllable(("a",), "a", detail=("xx",) * 9),)),))
    for name, front_end, scheme in (("festival", Festival(), ENGLISH), ("openjtalk", OpenJtalk(), JAPANESE)):
        has_phones = len(phones.intersection(front_end.inventory)) > _KNOWN_PHONES * len(phones)
        if has_phones and not any(label_faults(model, Contexts(scheme.contexts(reading)), phones=False)):
            return name
    return ""


def where_it_plays(model: Model, htsvoice: Path, source: Path | None = None) -> list[str]:
    """Return lines that say how to play the export `htsvoice` of the voice at `source`, and what gives it labels."""
    file, voice = shlex.quote(str(htsvoice)), shlex.quote(str(source or "VOICE"))
    lines = ["It plays in hts_engine, from full-context labels:", f"  hts_engine -m {file} -ow out.wav ID.lab"]
    name = front_end_of(model)
    if name == "festival":
        lines += ["Festival can read text to it. `--format festival` writes the folder that Festival loads."]
    elif name == "openjtalk":
        lines += ["Open JTalk can read text to it:"]
        lines += [f"  echo こんにちは | open_jtalk -x {DEBIAN_DICTIONARY} -m {file} -ow out.wav"]
    elif name:
        lines += [
            f"Festival and Open JTalk cannot drive it, since its labels come from the front end {name}. Make them with:"
        ]
        lines += [f"  ctxtts label --model {voice} --text TRANSCRIPT --out labels"]
    else:
        lines += [
            "Its labels are not Festival's English or Open JTalk's. Use the program that made its training labels."
        ]
    if name in ("festival", "openjtalk") and (labeller := Labeller.of_voice(model)) and labeller.corrections:
        lines += ["That program does not know the voice's corrections; `ctxtts label --model` and `ctxtts say` do."]
    return lines
