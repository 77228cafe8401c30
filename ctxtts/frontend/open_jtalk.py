"""Open JTalk, for Japanese: the package pyopenjtalk if it is there, or else the program."""

import importlib.util
import os
import re
import tempfile
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ctxtts.context.tree import Tree
from ctxtts.errors import CtxttsError, excerpt
from ctxtts.frontend.base import Reading, output_of
from ctxtts.frontend.ipa import table_of
from ctxtts.frontend.japanese_labels import FORMAT_NAME, words_of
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
_DEBIAN_DICTIONARY = "/var/lib/mecab/dic/open-jtalk/naist-jdic"
_LONGEST_LINE = 300  # It reads 1,023 bytes.
_FOREIGN = re.compile(r"[^\W0-9A-Za-z\u0391-\u03c9\u3005-\u30ff\u4e00-\u9fff]+")
_PUNCTUATION = {". ": "。", "! ": "。", "? ": "？", ", ": "、", "; ": "、", ": ": "、"}


@dataclass(frozen=True)
class OpenJtalk:
    inventory: tuple[str, ...] = tuple(_IPA)

    def ipa(self, phone: str) -> str:
        return _IPA.get(phone) or _RARE_IPA.get(phone, "")

    def read(self, texts: Sequence[str], workers: Workers) -> list[Reading]:
        cut = [textwrap.wrap(_with_japanese_marks(text), _LONGEST_LINE) for text in texts]
        labels = iter(self._labels([line for lines in cut for line in lines], workers))
        readings = []
        for text, lines in zip(texts, cut, strict=True):
            words = tuple(word for _ in lines for word in words_of(next(labels)))
            unread = _FOREIGN.findall(text) if words or not text else [text]
            notes = (f"Open JTalk cannot read {excerpt(own)}; it is left out" for own in unread)
            readings.append(Reading(words, tuple(notes)))
        return readings

    def _labels(self, lines: Sequence[str], workers: Workers) -> list[list[str]]:
        dictionary = os.environ.get("OPEN_JTALK_DICT_DIR", _DEBIAN_DICTIONARY)
        if importlib.util.find_spec("pyopenjtalk"):
            return _from_package(lines, dictionary)
        if not Path(dictionary, "sys.dic").is_file():
            raise CtxttsError(
                f"Open JTalk's dictionary is not in {dictionary}. On Debian: {_INSTALL}. "
                "Elsewhere, pip install pyopenjtalk, or set OPEN_JTALK_DICT_DIR."
            )
        with tempfile.TemporaryDirectory() as folder:
            write_htsvoice(voice := Path(folder, "mute.htsvoice"), _mute_voice())
            return list(workers.map(partial(_from_program, dictionary, voice), lines, "labelling"))


def _with_japanese_marks(text: str) -> str:
    text += " "
    for plain, wide in _PUNCTUATION.items():
        text = text.replace(plain, wide)
    return text.strip()


def _from_package(lines: Sequence[str], dictionary: str) -> list[list[str]]:
    if Path(dictionary, "sys.dic").is_file():  # Or else it fetches a dictionary of its own.
        os.environ["OPEN_JTALK_DICT_DIR"] = dictionary
    import pyopenjtalk

    return [pyopenjtalk.extract_fullcontext(line) for line in lines]


def _from_program(dictionary: str, voice: Path, line: str) -> list[str]:
    """The program reads one line a run, and shows its labels only in the trace of a synthesis."""
    command = ["open_jtalk", "-x", dictionary, "-m", str(voice), "-ot", "/dev/stdout"]
    try:
        trace = output_of(command, line + "\n", _INSTALL)
    except CtxttsError as error:
        if "waveform cannot be synthesized" in str(error):  # There is nothing to say.
            return []
        raise
    return [own.split()[2] for own in trace.partition("[Output label]\n")[2].partition("\n\n")[0].splitlines()]


def _mute_voice() -> Model:
    """The least that the program accepts: one frame a phone."""
    spec = FeatureSpec("mlsa", 16_000, 16, 0.0, (Stream("mgc", 3), Stream("lf0", 1, msd=True)))
    model = Model(spec, 1, {}, {}, {}, (), notes={"FULLCONTEXT_FORMAT": FORMAT_NAME})
    leaves = {
        own.name: Gaussians(np.ones((1, own.width)), np.ones((1, own.width)), np.zeros((1, 1))) for own in model.streams
    }
    root = Tree.single_leaf()
    return replace(model, predictors={name: HardTrees.of([], [root], own) for name, own in leaves.items()})
