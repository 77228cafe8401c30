"""The keywords and macro types of an MMF. A keyword's number is its code in the binary files of HTS."""

from enum import IntEnum

SYMBOL_COUNT = 64
FIRST_MACRO = 38
MAX_SHORT = 32767  # the largest size or index after a keyword


def _macro(letter: str) -> int:
    return FIRST_MACRO + ord(letter) - ord("a")


class Symbol(IntEnum):
    """A keyword or a macro type of an MMF. Macro types are numbered from `FIRST_MACRO` by their letter."""

    BEGINHMM = 0
    USE = 1
    ENDHMM = 2
    NUMMIXES = 3
    NUMSTATES = 4
    STREAMINFO = 5
    VECSIZE = 6
    MSDINFO = 7
    NULLD = 8
    POISSOND = 9
    GAMMAD = 10
    RELD = 11
    GEND = 12
    DIAGC = 13
    FULLC = 14
    XFORMC = 15
    STATE = 16
    TMIX = 17
    MIXTURE = 18
    STREAM = 19
    SWEIGHTS = 20
    MEAN = 21
    VARIANCE = 22
    INVCOVAR = 23
    XFORM = 24
    GCONST = 25
    DURATION = 26
    INVDIAGC = 27
    TRANSP = 28
    DPROB = 29
    LLTC = 30
    LLTCOVAR = 31
    PROJSIZE = 32
    # The rest are not binary codes.
    HMMSETID = 33
    INPUTXFORM = 34
    PARENTXFORM = 35
    PARAMETER_KIND = 36  # any other word in angle brackets, such as <USER>
    START = 37  # stands before the first word of a definition
    MODEL_MACRO = _macro("h")
    GAUSSIAN_MACRO = _macro("m")
    OPTIONS_MACRO = _macro("o")
    STREAM_MACRO = _macro("p")
    STATE_MACRO = _macro("s")
    TRANSITION_MACRO = _macro("t")
    MEAN_MACRO = _macro("u")
    VARIANCE_MACRO = _macro("v")
    WEIGHT_MACRO = _macro("w")


_FEATURES = {
    "full covariances that are tied or stored as Cholesky factors": "<LLTC> <LLTCOVAR> ~i ~c",
    "inverse variances": "<INVDIAGC>",
    "transforms": "<XFORMC> <XFORM> <INPUTXFORM> <PARENTXFORM> <PROJSIZE> ~a ~b ~f ~g ~j ~r ~x ~y",
    "tied mixtures": "<TMIX>",
    "discrete distributions": "<DPROB>",
    "HTK's own duration parameters": "<POISSOND> <GAMMAD> <RELD> <GEND> <DURATION> ~d",
    "the macros of HTK 1": "<USE>",
}

# Spelling -> the feature that the arrays of a model set cannot hold.
UNSUPPORTED = {word: feature for feature, words in _FEATURES.items() for word in words.split()}


def spelling(symbol: int) -> str:
    """Return a symbol as it is written in a text MMF, such as `<MEAN>` or `~h`."""
    if symbol >= FIRST_MACRO:
        return "~" + chr(symbol - FIRST_MACRO + ord("a"))
    return f"<{Symbol(symbol).name}>"
