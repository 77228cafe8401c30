"""The compiled lexer that splits an MMF's bytes into keywords, numbers and names.

Text and binary may alternate, since each keyword shows the form of the numbers after it: `<MEAN>` is followed by
text, and a colon with a code byte by binary.
"""

import numpy as np

from ctxtts.formats.htk.mmf.symbols import FIRST_MACRO, MAX_SHORT, SYMBOL_COUNT, Symbol
from ctxtts.runtime.jit import inline_kernel, kernel

# What follows a symbol. A vector, a list (of integers), a matrix and a triangle start with their size.
_REFUSED, _NOTHING, _NAME, _FLOAT, _SHORT, _LONG, _SHORT_AND_FLOAT, _VECTOR, _LIST, _MATRIX, _TRIANGLE = range(11)
_LAYOUTS = np.full(SYMBOL_COUNT, _REFUSED, np.uint8)
_LAYOUTS[[symbol for symbol in Symbol if symbol >= FIRST_MACRO]] = _NAME
_LAYOUTS[[Symbol.BEGINHMM, Symbol.ENDHMM, Symbol.NULLD, Symbol.DIAGC, Symbol.FULLC, Symbol.OPTIONS_MACRO]] = _NOTHING
_LAYOUTS[[Symbol.PARAMETER_KIND, Symbol.HMMSETID, Symbol.GCONST]] = _NOTHING, _NAME, _FLOAT
_LAYOUTS[[Symbol.NUMSTATES, Symbol.VECSIZE, Symbol.STATE, Symbol.STREAM]] = _SHORT
_LAYOUTS[[Symbol.NUMMIXES, Symbol.MIXTURE, Symbol.TRANSP]] = _LONG, _SHORT_AND_FLOAT, _MATRIX
_LAYOUTS[[Symbol.MEAN, Symbol.VARIANCE, Symbol.SWEIGHTS]] = _VECTOR
_LAYOUTS[[Symbol.STREAMINFO, Symbol.MSDINFO]] = _LIST
_LAYOUTS[Symbol.INVCOVAR] = _TRIANGLE

DONE, NO_KEYWORD, NOT_SUPPORTED, BAD_NAME, BAD_INTEGER, BAD_NUMBER, NOT_FINITE, CUT_SHORT = range(8)

_COLON, _OPEN, _CLOSE, _TILDE, _BACKSLASH, _QUOTE, _APOSTROPHE, _NEWLINE = b":<>~\\\"'\n"
_SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _A, _E, _Z = b" +-.09aez"
_LOWER_CASE = 32
_LAST_CODE, _HMMSETID_CODE = int(Symbol.PROJSIZE), 119
_HMMSETID, _PARAMETER_KIND = int(Symbol.HMMSETID), int(Symbol.PARAMETER_KIND)
_MAX_KEYWORD = 40
_MAX_PROBES = 64
_MAX_POWER = 99
_POWERS = 10.0 ** np.arange(_MAX_POWER + 1)
_FLOAT32_OVERFLOW = 2.0**128 - 2.0**103
_EXPONENT_BITS = 0x7F800000

# Five bits a letter, so that a keyword in either case is one number.
_KEYWORDS = np.array(
    [int("".join(f"{ord(c) & 31:05b}" for c in Symbol(code).name), 2) for code in range(_PARAMETER_KIND)]
)


def has_integer(symbol: int) -> bool:
    """Return whether a size or an index follows this symbol."""
    return bool(_LAYOUTS[symbol] >= _SHORT)


@inline_kernel
def _is_space(byte: int) -> bool:
    return byte == _SPACE or 9 <= byte <= 13


@inline_kernel
def _skip_spaces(data: np.ndarray, at: int) -> int:
    while at < len(data) and _is_space(data[at]):
        at += 1
    return at


@inline_kernel
def _binary_integer(data: np.ndarray, at: int, size: int, big_endian: bool) -> int:
    value = 0
    for index in range(size):
        value = value << 8 | data[at + (index if big_endian else size - 1 - index)]
    return value


@kernel
def _binary_floats(data: np.ndarray, at: int, count: int, big: bool, bits: np.ndarray, used: int) -> int:
    """Copy `count` floats to `bits[used:]`, stopping at one that is not finite. Return how many were copied."""
    at, used = max(at, 0), max(used, 0)  # lets the compiler drop its handling of negative indices
    for index in range(count):
        place = at + 4 * index
        a, b, c, d = data[place], data[place + 1], data[place + 2], data[place + 3]
        word = a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a
        if word & _EXPONENT_BITS == _EXPONENT_BITS:
            return index
        bits[used + index] = word
    return count


@kernel
def _text_number(data: np.ndarray, at: int) -> tuple[float, int]:
    """Return the decimal number at offset `at` and the offset of its end, which is -1 if there is no number."""
    end = len(data)
    negative = at < end and data[at] == _MINUS
    if negative or (at < end and data[at] == _PLUS):
        at += 1
    mantissa = power = digits = points = 0
    while at < end:
        if _ZERO <= data[at] <= _NINE:
            digits += 1
            power -= points
            if mantissa < 10**17:
                mantissa = mantissa * 10 + (data[at] - _ZERO)
            else:
                power += 1
        elif data[at] == _POINT and points == 0:
            points = 1
        else:
            break
        at += 1
    if digits and at < end and data[at] | _LOWER_CASE == _E:
        at += 1
        sign = -1 if at < end and data[at] == _MINUS else 1
        if sign < 0 or (at < end and data[at] == _PLUS):
            at += 1
        exponent = digits = 0
        while at < end and _ZERO <= data[at] <= _NINE:
            exponent = min(exponent * 10 + (data[at] - _ZERO), 1 << 40)
            digits += 1
            at += 1
        power += sign * exponent
    ended = at == end or _is_space(data[at]) or data[at] == _OPEN or data[at] == _TILDE or data[at] == _COLON
    if digits == 0 or not ended:
        return 0.0, -1
    scale = _POWERS[min(abs(power), _MAX_POWER)]
    value = mantissa * scale if power >= 0 else mantissa / scale
    return -value if negative else value, at


@inline_kernel
def _symbol(data: np.ndarray, at: int) -> tuple[int, int]:
    """Return the keyword or macro type at offset `at`, or -1 if there is none, and the offset of its end."""
    symbol, end = -1, at + 2
    if end > len(data):
        pass
    elif data[at] == _COLON:
        code = np.int64(data[at + 1])
        symbol = int(code) if code <= _LAST_CODE else _HMMSETID if code == _HMMSETID_CODE else -1
    elif data[at] == _TILDE:
        letter = data[at + 1] | _LOWER_CASE
        symbol = FIRST_MACRO + letter - _A if _A <= letter <= _Z else -1
    elif data[at] == _OPEN:
        key = 0
        for end in range(at + 1, min(at + _MAX_KEYWORD, len(data))):
            if data[end] == _CLOSE:
                symbol = 0
                while symbol < _PARAMETER_KIND and _KEYWORDS[symbol] != key:
                    symbol += 1
                break
            is_letter = _A <= data[end] | _LOWER_CASE <= _Z
            key = key << 5 | data[end] & 31 if is_letter and 0 <= key < 1 << 55 else -1
        end += 1
    return symbol, end


@kernel
def _name_end(data: np.ndarray, at: int) -> tuple[int, int]:
    """Return the end of the quoted or bare name at offset `at`, or -1 if it does not end, and a hash of the name."""
    if at >= len(data):
        return -1, 0
    quote = data[at]
    quoted = quote in (_QUOTE, _APOSTROPHE)
    at += quoted
    digest = 0
    while at < len(data) and data[at] != _NEWLINE:
        if data[at] == quote if quoted else _is_space(data[at]):
            return at + quoted, digest
        digest = (digest * 1000003 + data[at]) & 0xFFFFFFFFFF
        at += 2 if data[at] == _BACKSLASH else 1
    return -1 if quoted or at > len(data) else at, digest


@kernel
def _earlier_name(data: np.ndarray, spans: np.ndarray, table: np.ndarray, name: int, digest: int) -> int:
    """Return the first of `spans` [names, 2] that is spelt like span `name`, and enter a new one in `table`.

    `table` is a hash table of span numbers plus one. A clustered file uses each name hundreds of times, and Python
    should decode it only once.
    """
    start, length = spans[name, 0], spans[name, 1] - spans[name, 0]
    for probe in range(_MAX_PROBES):
        slot = (digest + probe * probe) % len(table)
        other = table[slot] - 1
        if other < 0:
            table[slot] = name + 1
            break
        if spans[other, 1] - spans[other, 0] == length:
            same = 0
            while same < length and data[start + same] == data[spans[other, 0] + same]:
                same += 1
            if same == length:
                return other
    return name


@kernel
def count_marks(data: np.ndarray) -> tuple[int, int]:
    """Return upper bounds on the numbers of tokens and of macro names in an MMF's bytes."""
    keywords = macros = 0
    for index in range(len(data)):
        keywords += (data[index] == _COLON) | (data[index] == _OPEN)
        macros += data[index] == _TILDE
    return keywords + macros, macros


@kernel
def tokenise(
    data: np.ndarray,
    big_endian: bool,
    symbols: np.ndarray,
    fields: np.ndarray,
    values: np.ndarray,
    bits: np.ndarray,
    spans: np.ndarray,
    table: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Tokenise an MMF's bytes into `symbols`, `fields`, `values` and `spans`.

    `fields` [3, tokens] gets each token's offset, argument and start in `values`, and `spans` [names, 2] each name's
    byte range. `bits` is `values` viewed as uint32, and `table` is a zeroed hash table for the names.
    Returns the outcome (DONE or an error code), the offset reached, and the numbers of whole tokens, values and names.
    """
    at = tokens = used = names = 0
    while True:
        at = _skip_spaces(data, at)
        if at == len(data):
            return DONE, at, tokens, used, names
        symbol, end = _symbol(data, at)
        if symbol < 0:
            return NO_KEYWORD, at, tokens, used, names
        symbols[tokens], fields[0, tokens], fields[2, tokens] = symbol, at, used
        layout, binary = _LAYOUTS[symbol], data[at] == _COLON
        if layout == _REFUSED:
            return NOT_SUPPORTED, at, tokens, used, names
        at, argument = end, 0

        if layout == _NAME:
            at = _skip_spaces(data, at)
            end, digest = _name_end(data, at)
            if end < 0:
                return BAD_NAME, at, tokens, used, names
            if symbol != _HMMSETID:
                spans[names, 0], spans[names, 1] = at, end
                argument = _earlier_name(data, spans, table, names, digest)
                names += argument == names
            at = end
        elif layout >= _SHORT:
            if binary:
                end = at + (4 if layout == _LONG else 2)
                if end > len(data):
                    return CUT_SHORT, at, tokens, used, names
                value = float(_binary_integer(data, at, end - at, big_endian))
            else:
                at = _skip_spaces(data, at)
                value, end = _text_number(data, at)
            if end < 0 or not 0 <= value <= MAX_SHORT or value != int(value):
                return BAD_INTEGER, at, tokens, used, names
            at, argument = end, int(value)
        fields[1, tokens] = argument

        count = argument if layout >= _VECTOR else int(layout in (_FLOAT, _SHORT_AND_FLOAT))
        count *= argument if layout == _MATRIX else 1
        count = count * (count + 1) // 2 if layout == _TRIANGLE else count
        if binary and at + count * (2 if layout == _LIST else 4) > len(data):
            return CUT_SHORT, at, tokens, used, names
        if binary and layout != _LIST:
            finite = _binary_floats(data, at, count, big_endian, bits, used) if count else 0
            at, used = at + 4 * finite, used + finite
            if finite < count:
                return NOT_FINITE, at, tokens, used, names
        else:
            for _ in range(count):
                if binary:
                    value, end = float(_binary_integer(data, at, 2, big_endian)), at + 2
                else:
                    at = _skip_spaces(data, at)
                    value, end = _text_number(data, at)
                if end < 0 or abs(value) >= _FLOAT32_OVERFLOW:
                    return BAD_NUMBER if end < 0 else NOT_FINITE, at, tokens, used, names
                values[used], at, used = value, end, used + 1
        tokens += 1
