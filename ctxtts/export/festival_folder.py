"""Export of an American English voice as the folder that Festival loads."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.export.hts_files import export_htsvoice
from ctxtts.export.players import front_end_of
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable, write_text
from ctxtts.frontend.labeller import Labeller
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import ExportSettings
from ctxtts.voice.model import Model

_BASE_VOICE = "cmu_us_slt_arctic_hts"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_DEFINITION = """\
;; A voice for Festival, {signature}. It reads text as {base} does, which must be installed.

(define (voice_{name})
  "(voice_{name})
Select the HTS voice {name}."
  (voice_{base})
{phrasing}  (set! hts_engine_params
        (list (list "-m" (path-append (cdr (assoc '{name} voice-locations)) "hts" "{name}.htsvoice"))))
  (set! current-voice '{name}))

(proclaim_voice '{name} '((language english) (dialect american) (description "An HTS voice, {signature}.")))

(provide '{name})
"""
_PHRASING = """\
  ;; The voice was trained with breaks at punctuation alone.
  (Parameter.set 'Phrase_Method 'cart_tree)
  (set! phrase_cart_tree simple_phrase_cart_tree)
"""


def export_festival(
    model: Model,
    out: Path,
    settings: ExportSettings,
    workers: Workers,
    names: Sequence[str] = (),
    overwrite: bool = False,
) -> None:
    """Write `hts/NAME.htsvoice` and `festvox/NAME.scm` in the folder `out`, whose name is the voice's in Festival.

    Raises CtxttsError if Festival cannot make the voice's labels, or cannot use that name.
    """
    name = out.resolve().name
    if not _NAME.fullmatch(name) or name == _BASE_VOICE:
        raise FileError(out, "cannot be a new voice's name in Festival. Use letters, digits and _, as in my_voice.")
    if (front_end := front_end_of(model)) != "festival":
        cause = f"come from the front end {front_end}" if front_end else "are not those of its American English"
        raise CtxttsError(
            f"Festival cannot drive this voice, because its labels {cause}. Build it with --language en, or use "
            "--format htsvoice, which says where the voice will play."
        )
    check_writable(out, folder=True)
    definition = out / "festvox" / f"{name}.scm"
    ownership.claim([definition], ownership.VOICE, overwrite)
    export_htsvoice(model, out / "hts" / f"{name}.htsvoice", settings, workers, names, overwrite)
    phrasing = _PHRASING if Labeller.of_voice(model) else ""
    write_text(
        definition, _DEFINITION.format(name=name, base=_BASE_VOICE, phrasing=phrasing, signature=ownership.SIGNATURE)
    )


def how_to_install(model: Model, out: Path) -> list[str]:
    """Return lines that say how Festival comes to speak with the folder `out`."""
    labeller = Labeller.of_voice(model)
    return [
        "It plays in Festival, which makes its labels with the package festvox-us-slt-hts. On Debian:",
        f"  sudo cp -r {shlex.quote(str(out.resolve()))} /usr/share/festival/voices/us/",
        f"  echo Hello | text2wave -eval '(voice_{out.resolve().name})' -o out.wav",
        *["Festival does not know the voice's corrections."] * bool(labeller and labeller.corrections),
    ]
