"""The program that holds eSpeak NG's library. It answers each line of JSON on its input with one on its output.

It is run by its path, and imports nothing of ctxtts so that it starts at once. Its arguments are places to look for the
library.
"""

import ctypes
import json
import sys

_NO_AUDIO, _DO_NOT_EXIT, _UTF8 = 2, 0x8000, 1
_MNEMONICS, _IPA, _TAB_SEPARATED = 0, 2, ord("\t") << 8


class _Voice(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("languages", ctypes.c_void_p), ("identifier", ctypes.c_char_p))


def _load(places: list[str]) -> ctypes.CDLL | None:
    for place in places:
        try:
            library = ctypes.CDLL(place)
        except OSError:
            continue
        if library.espeak_Initialize(_NO_AUDIO, 0, None, _DO_NOT_EXIT) > 0:
            library.espeak_TextToPhonemes.restype = ctypes.c_char_p
            library.espeak_ListVoices.restype = ctypes.POINTER(ctypes.POINTER(_Voice))
            return library
    return None


def _voices(library: ctypes.CDLL) -> list[tuple[str, int, str, str]]:
    """Return each language code of each voice, with its priority and the voice's file and name."""
    found, voices, index = [], library.espeak_ListVoices(None), 0
    while voices[index]:
        voice, index = voices[index].contents, index + 1
        address = voice.languages
        while entry := ctypes.string_at(address):  # A byte of priority, and then the code.
            found.append((entry[1:].decode(), entry[0], voice.identifier.decode(), voice.name.decode(errors="replace")))
            address += len(entry) + 1
    return found


def _phonemes(library: ctypes.CDLL, line: str, alphabet: int) -> str:
    text = line.encode(errors="replace") + b" "
    rest, clauses = ctypes.c_char_p(text), []
    while rest.value is not None:
        clauses.append(library.espeak_TextToPhonemes(ctypes.byref(rest), _UTF8, alphabet | _TAB_SEPARATED) or b"")
    return b" ".join(clauses).decode(errors="replace")


def serve(places: list[str]) -> None:
    """Print the voices, or null if there is no library. Then answer each [voice, lines] with their transcriptions."""
    library, current = _load(places), None
    print(json.dumps(library and _voices(library)), flush=True)
    while library and (request := sys.stdin.readline()):
        voice, lines = json.loads(request)
        if voice != current and library.espeak_SetVoiceByName(voice.encode()):
            current, answers = None, None
        else:
            current = voice
            answers = [[_phonemes(library, line, alphabet) for alphabet in (_MNEMONICS, _IPA)] for line in lines]
        print(json.dumps(answers), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1:])
