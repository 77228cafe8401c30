"""Untimed full-context labels from Festival."""

import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

_PRELUDE = """
(voice_cmu_us_slt_arctic_hts)

;; The voice's own model also breaks between plain words, where the audio has no pause.
(Parameter.set 'Phrase_Method 'cart_tree)
(set! phrase_cart_tree simple_phrase_cart_tree)

(define (print_labels utt)
  (mapcar
   (lambda (stage) (stage utt))
   (list Initialize Text Token_POS Token POS Phrasify Word Pauses Intonation PostLex Duration))
  (mapcar
   (lambda (segment) (format t "%s" (hts_feats_output_string segment)))
   (utt.relation.items utt 'Segment))
  (format t "\\n"))
"""


def _quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _to_hts_demo_format(line: str) -> str:
    """Drop the times, and undo the two ways in which Festival's labels differ from the HTS demo's."""
    label = line.split()[-1]
    label = re.sub(r"(/H:\w+=\w+)@", r"\1^", label)
    # Festival counts the content words before this one from 0, the HTS demo from 1.
    return re.sub(r"&(\d+)\+", lambda match: f"&{int(match[1]) + 1}+", label)


def label(sentences: Sequence[str]) -> list[list[str]]:
    """One list of contexts for each sentence, from a single run of Festival."""
    calls = "".join(f"(print_labels (Utterance Text {_quote(text)}))\n" for text in sentences)
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "labels.scm")
        script.write_text(_PRELUDE + calls, encoding="ascii")
        output = subprocess.check_output(["festival", "--batch", script], text=True)
    blocks = output.split("\n\n")[:-1]
    if len(blocks) != len(sentences):
        raise RuntimeError(f"Festival labelled {len(blocks)} of {len(sentences)} sentences")
    return [[_to_hts_demo_format(line) for line in block.splitlines()] for block in blocks]
