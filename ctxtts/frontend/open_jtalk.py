"""The Open JTalk front end, for Japanese. It uses the package pyopenjtalk if installed, or else the program."""

import importlib.util
import os
import re
import tempfile
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import LEFT_OUT, Reading, Word, run_program
from ctxtts.frontend.ipa import table_of
from ctxtts.frontend.japanese_labels import FORMAT_NAME, parse_accent_phrases
from ctxtts.frontend.tokens import spelt_by_moras
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.runtime.parallel import Workers
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.voice.htsvoice import write_htsvoice
from ctxtts.voice.model import Model

_IPA = table_of(
    "a:a i:i u:ɯ e:e o:o I:i̥ U:ɯ̥ N:ɴ̩ cl:ʔ b:b by:bʲ ch:tɕ d:d dy:dʲ f:ɸ g:g gy:gʲ h:h hy:ç j:dʑ k:k ky:kʲ m:m "
    "my:mʲ n:n ny:ɲ p:p py:pʲ r:ɾ ry:ɾʲ s:s sh:ɕ t:t ts:ts ty:tʲ v:v w:w y:j z:z"
)
_RARE_IPA = {"A": "ḁ", "E": "e̥", "O": "o̥", "kw": "kʷ", "gw": "gʷ"}
_INSTALL = "apt install open-jtalk open-jtalk-mecab-naist-jdic"
DEBIAN_DICTIONARY = "/var/lib/mecab/dic/open-jtalk/naist-jdic"
_LONGEST_LINE = 300  # It reads 1,023 bytes.
_FOREIGN = re.compile(r"[^\W0-9A-Za-z\u0391-\u03c9\u3005-\u30ff\u4e00-\u9fff]+")
_MORPHEME = re.compile(r"^([^,\n]+),(?:[^,\n]*,){9}-?\d+/(\d+),", re.MULTILINE)
_PUNCTUATION = {". ": "。", "! ": "。", "? ": "？", ", ": "、", "; ": "、", ": ": "、"}


class _Analysis(NamedTuple):
    """A line's full-context labels, and the spelling and number of moras of each of its morphemes."""

    labels: list[str]
    morphemes: list[tuple[str, int]]

    @property
    def unspoken(self) -> list[str]:
        """The letters and symbols that got no mora, such as a kanji that the dictionary lacks."""
        silent = (unicodedata.normalize("NFKC", spelling) for spelling, moras in self.morphemes if not moras)
        return [piece for spelling in silent for piece in re.findall("[^-−\\s.,;:!?'’、。・ー]+", spelling)]

    @property
    def accent_phrases(self) -> list[Word]:
        """The accent phrases, with their spellings."""
        return spelt_by_moras(parse_accent_phrases(self.labels), self.morphemes)


@dataclass(frozen=True)
class OpenJtalk:
    """A front end that parses Open JTalk's full-context labels into accent phrases and moras."""

    inventory: tuple[str, ...] = tuple(_IPA)
    has_tones: bool = False

    def ipa(self, phone: str) -> str:
        """Return the IPA symbols of one of Open JTalk's phones, or "" for any other name."""
        return _IPA.get(phone) or _RARE_IPA.get(phone, "")

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        """Return a reading of each cleaned text. Raises CtxttsError if Open JTalk or its dictionary is missing."""
        text_lines = [textwrap.wrap(_with_japanese_marks(text), _LONGEST_LINE) for text in texts]
        analyses = iter(self._analyse([line for lines in text_lines for line in lines], workers))
        readings = []
        for text, lines in zip(texts, text_lines, strict=True):
            own = [next(analyses) for _ in lines]
            words = tuple(word for analysis in own for word in analysis.accent_phrases)
            unread = [piece for analysis in own for piece in analysis.unspoken]
            unread += [piece for piece in _FOREIGN.findall(text) if not any(piece in other for other in unread)]
            unread = list(dict.fromkeys(unread)) if words or not text else [text]
            notes = (f"Open JTalk cannot read {excerpt(piece)}; it {LEFT_OUT}" for piece in unread)
            readings.append(Reading(words, tuple(notes)))
        return readings

    def _analyse(self, lines: Sequence[str], workers: Workers) -> list[_Analysis]:
        """Return Open JTalk's analysis of each line of text."""
        dictionary = os.environ.get("OPEN_JTALK_DICT_DIR", DEBIAN_DICTIONARY)
        if importlib.util.find_spec("pyopenjtalk"):
            return _analysis_from_package(lines, dictionary)
        if not Path(dictionary, "sys.dic").is_file():
            raise CtxttsError(
                f"Open JTalk's dictionary is not in {dictionary}. On Debian: {_INSTALL}. "
                "Elsewhere, pip install pyopenjtalk, or set OPEN_JTALK_DICT_DIR."
            )
        with tempfile.TemporaryDirectory() as folder:
            write_htsvoice(voice := Path(folder, "mute.htsvoice"), _mute_voice())
            return list(workers.map(partial(_analysis_from_program, dictionary, voice), lines, "labelling"))


def _with_japanese_marks(text: str) -> str:
    text += " "
    for plain, wide in _PUNCTUATION.items():
        text = text.replace(plain, wide)
    return text.strip()


def _analysis_from_package(lines: Sequence[str], dictionary: str) -> list[_Analysis]:
    if Path(dictionary, "sys.dic").is_file():  # Or else it fetches a dictionary of its own.
        os.environ["OPEN_JTALK_DICT_DIR"] = dictionary
    import pyopenjtalk

    def morphemes(line: str) -> list[tuple[str, int]]:
        nodes = pyopenjtalk.run_frontend(line) if hasattr(pyopenjtalk, "make_label") else []  # Since version 0.3.
        return [(node["string"], node["mora_size"]) for node in nodes]

    return [_Analysis(pyopenjtalk.extract_fullcontext(line), morphemes(line)) for line in lines]


def _analysis_from_program(dictionary: str, voice: Path, line: str) -> _Analysis:
    """Run the program open_jtalk on one line, and return its analysis.

    The program reads one line per run, and shows its labels only in the trace of a synthesis.
    """
    try:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "trace.txt")
            run_program(["open_jtalk", "-x", dictionary, "-m", str(voice), "-ot", str(file)], line + "\n", _INSTALL)
            trace = file.read_text("utf-8", "replace")
    except CtxttsError as error:
        if "waveform cannot be synthesized" in str(error):  # There is nothing to say.
            return _Analysis([], [])
        raise
    analysis, _, rest = trace.partition("[Output label]\n")
    labels = [row.split()[2] for row in rest.partition("\n\n")[0].splitlines()]
    return _Analysis(labels, [(spelling, int(moras)) for spelling, moras in _MORPHEME.findall(analysis)])


def _mute_voice() -> Model:
    """Return the smallest voice that open_jtalk accepts, which has one frame per phone."""
    spec = FeatureSpec("mlsa", 16_000, 16, 0.0, (Stream("mgc", 3), Stream("lf0", 1, msd=True)))
    model = Model(spec, 1, {}, {}, {}, (), notes={"FULLCONTEXT_FORMAT": FORMAT_NAME})
    leaves = {
        stream.name: Gaussians(np.ones((1, stream.width)), np.ones((1, stream.width)), np.zeros((1, 1)))
        for stream in model.streams
    }
    root = Tree.single_leaf()
    return replace(model, predictors={name: HardTrees.of([], [root], pdf) for name, pdf in leaves.items()})
