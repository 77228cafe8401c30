"""Question files: HTS's `QS` lines, and Merlin's dialect with fragments and `CQS` lines."""

import re
from collections.abc import Iterable
from pathlib import Path

from ctxtts.context.numeric import CAPTURES, NumericQuestion, QuestionSet
from ctxtts.context.questions import Question
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.io.files import read_text, write_text

MAX_QUESTION_BYTES = 16 << 20
MAX_QUESTIONS = 50_000
MAX_PATTERN_LENGTH = 1024

QUESTION = re.compile(r"""(C?QS)\s+(?:"([^"\n]*)"|'([^'\n]*)'|([^\s{"']+))\s*\{([^{}]*)\}""")
"""Matches one question. Group 1 is its keyword, 2 to 4 its name (by the kind of quotes), and 5 its patterns."""

_SPACE_OR_COMMENTS = re.compile(r"(?:\s+|(?://|#|;)[^\n]*)*+")
_PATTERN = re.compile(r"""\s*+(?:"([^"\n]*+)"|([^\s,"]++))?\s*+(?:,|\Z)""")
_NUMERIC = re.compile(r"([^()]*)\(([^()]*)\)([^()]*)")
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_STARTS_WITH_VALUE = re.compile(r"\w++(?!:)")


def read_questions(path: Path) -> QuestionSet:
    """Return the binary (QS) and numeric (CQS) questions of a file. Raises FileError if it is malformed.

    A file with CQS lines, or whose patterns are mostly fragments without stars, is taken to be Merlin's, and its
    fragments become whole patterns. Different questions of the same name are renamed by `with_unique_names`.
    """
    text = read_text(path, MAX_QUESTION_BYTES)
    binary: list[Question] = []
    numeric: list[NumericQuestion] = []
    at, line = 0, 1
    while (start := _skip_comments(text, at)) < len(text):
        line += text.count("\n", at, start)
        match = QUESTION.match(text, start)
        if not match:
            found = excerpt(text[start : start + 200].partition("\n")[0])
            raise FileError(path, f'expected QS "name" {{pattern,pattern}} or a CQS line, found {found}.', line)
        if match[1] == "QS":
            binary.append(question_from(match, path, line))
        else:
            numeric.append(_numeric_question(match, path, line))
        if len(binary) + len(numeric) > MAX_QUESTIONS:
            raise FileError(path, f"has more than the limit of {MAX_QUESTIONS} questions.", line)
        at, line = match.end(), line + match[0].count("\n")
    if not binary and not numeric:
        raise FileError(path, 'holds no questions. Write lines such as QS "C-a" {*-a+*}.')

    patterns = [pattern for question in binary for pattern in question.patterns]
    if numeric or 2 * sum(map(_is_fragment, patterns)) > len(patterns):
        binary = [Question(question.name, tuple(map(_whole_pattern, question.patterns))) for question in binary]
    return QuestionSet(tuple(with_unique_names(binary)), tuple(numeric))


def _skip_comments(text: str, at: int) -> int:
    """Return the offset after any white space and comments at `at`."""
    match = _SPACE_OR_COMMENTS.match(text, at)
    return match.end() if match else at


def question_from(match: re.Match[str], path: Path, line: int) -> Question:
    """Return the question in a match of `QUESTION`, with its patterns as they are written."""
    name, body, at = match[2] or match[3] or match[4] or "", match[5], 0
    patterns = []
    while at < len(body):
        item = _PATTERN.match(body, at)
        if not item:
            raise FileError(path, f"the patterns need a comma near {excerpt(body[at:].strip(), 30)}.", line)
        if pattern := item[1] or _unquote_pattern(item[2] or "", path, line):
            patterns.append(pattern)
        at = item.end()
    if not name or not patterns or max(map(len, patterns)) > MAX_PATTERN_LENGTH:
        raise FileError(path, f"a question needs a name, and patterns of 1 to {MAX_PATTERN_LENGTH} characters.", line)
    return Question(name, tuple(patterns))


def _unquote_pattern(pattern: str, path: Path, line: int) -> str:
    """Return a pattern without enclosing single quotes, which would keep it from ever matching.

    A lone apostrophe is kept, since it may be part of a phone. Curly quotes raise FileError.
    """
    if len(pattern) > 2 and pattern[0] in _CURLY_QUOTES and pattern[-1] in _CURLY_QUOTES:
        raise FileError(path, f'the pattern {excerpt(pattern)} has curly quotes. Write plain ones (").', line)
    return pattern[1:-1] if len(pattern) > 2 and pattern[0] == "'" == pattern[-1] else pattern


def _is_fragment(pattern: str) -> bool:
    return "*" not in pattern and not pattern.replace("?", "a").isalnum()


def _whole_pattern(pattern: str) -> str:
    """Return a Merlin fragment as a pattern over the whole context, and any other pattern unchanged.

    A fragment may match anywhere, except that one such as `y^` is the first phone and must not match `iy^`.
    """
    if not _is_fragment(pattern):
        return pattern
    return f"{pattern}*" if _STARTS_WITH_VALUE.match(pattern) else f"*{pattern}*"


def _numeric_question(match: re.Match[str], path: Path, line: int) -> NumericQuestion:
    pattern = _unquote_pattern(match[5].strip(), path, line).strip('"')
    pieces = _NUMERIC.fullmatch(pattern)
    if not pieces or pieces[2] not in CAPTURES or len(pattern) > MAX_PATTERN_LENGTH:
        choices = ", ".join(f"({capture})" for capture in CAPTURES)
        raise FileError(path, f"a CQS pattern needs exactly one of {choices}; found {excerpt(pattern)}.", line)
    before, after = pieces[1].lstrip("*").removeprefix("\\^"), pieces[3].rstrip("*").removesuffix("\\$")
    if "*" in before + after:
        raise FileError(path, "a CQS pattern may have a star at its ends only.", line)
    starred = "*" in pattern
    at_start = not pattern.startswith("*") and (starred or not before or pattern.startswith("\\^"))
    at_end = not pattern.endswith("*") and (starred or not after or pattern.endswith("\\$"))
    return NumericQuestion(match[2] or match[3] or match[4] or "", before, pieces[2], after, at_start, at_end)


def with_unique_names(questions: Iterable[Question]) -> list[Question]:
    """Return the questions, with different ones of the same name renamed to name~2, name~3 and so on.

    Tree files need this, because they refer to questions by name.
    """
    patterns_by_name: dict[str, tuple[str, ...]] = {}
    copies: dict[str, int] = {}
    names: dict[Question, str] = {}
    renamed = []
    for question in questions:
        name = names.get(question, question.name)
        while patterns_by_name.setdefault(name, question.patterns) != question.patterns:
            copies[question.name] = copies.get(question.name, 1) + 1
            name = f"{question.name}~{copies[question.name]}"
        names[question] = name
        renamed.append(Question(name, question.patterns))
    return renamed


def _quote(name: str) -> str:
    return f"'{name}'" if '"' in name else f'"{name}"'


def format_question(question: Question) -> str:
    """Return a binary question as one QS line."""
    patterns = ",".join(f'"{pattern}"' for pattern in question.patterns)
    return f"QS {_quote(question.name)} {{{patterns}}}\n"


def write_questions(path: Path, questions: QuestionSet) -> None:
    """Write the binary and numeric questions as a question file."""
    write_text(path, format_questions(questions))


def format_questions(questions: QuestionSet) -> str:
    """Return the text of a question file, with the QS lines before the CQS lines."""
    lines = [format_question(question) for question in questions.binary]
    for numeric in questions.numeric:
        start, end = ("\\^" if numeric.at_start else "*"), ("\\$" if numeric.at_end else "*")
        pattern = f"{start}{numeric.before}({numeric.capture}){numeric.after}{end}"
        lines.append(f"CQS {_quote(numeric.name)} {{{pattern}}}\n")
    return "".join(lines)
