"""HTK's parameter kinds: a base kind such as MFCC in the low six bits, and a bit for each qualifier."""

BASE_NAMES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC", "MFCC"),
    *("FBANK", "MELSPEC", "USER", "DISCRETE", "PLP", "ANON"),
)
MFCC, FBANK, MELSPEC, USER, ANON = map(BASE_NAMES.index, ("MFCC", "FBANK", "MELSPEC", "USER", "ANON"))
BASE = 0o77

ENERGY, NO_ENERGY, DELTA, ACCELERATION, THIRD = 0o100, 0o200, 0o400, 0o1000, 0o100000
ZERO_MEAN, C0 = 0o4000, 0o20000
COMPRESSED, CHECKSUM = 0o2000, 0o10000
"""These two say how a file is stored, and nothing about its frames."""

_QUALIFIERS = {"E": ENERGY, "D": DELTA, "N": NO_ENERGY, "A": ACCELERATION, "T": THIRD, "Z": ZERO_MEAN, "0": C0}


def kind_name(kind: int) -> str:
    """Return HTK's name for a parameter kind, such as "USER" or "MFCC_D_A_0"."""
    qualifiers = (f"_{letter}" for letter, bit in _QUALIFIERS.items() if kind & bit)
    return BASE_NAMES[kind & BASE] + "".join(qualifiers)


def parse_kind(name: str) -> int:
    """Return the kind that a name such as "MFCC_0_D_A" stands for. Its ValueError says what was expected."""
    base, *letters = name.upper().split("_")
    if base not in BASE_NAMES or not _QUALIFIERS.keys() >= set(letters):
        raise ValueError("a kind such as USER or MFCC, and then any of _E, _0, _D, _A, _T, _N and _Z")
    return BASE_NAMES.index(base) + sum(_QUALIFIERS[letter] for letter in set(letters))
