"""HTS decision tree files (.inf), also found inside an `.htsvoice`: the questions used, then the trees."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctxtts.context.questions import Question
from ctxtts.context.tree import MAX_DEPTH, Tree
from ctxtts.errors import FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.questions import QUESTION, question_from, with_unique_names
from ctxtts.formats.io.files import numbered_lines, read_text, write_text

MAX_TREE_BYTES = 256 << 20
_HEADER = re.compile(r"(\{[^{}]*\}|[^\s{}\[\]]+)\[([0-9]{1,3})\](?:\.stream\[([0-9]{1,3}(?:,[0-9]{1,3})*)\])?")
_NAME = r"""("[^"]*"|'[^']*'|[^\s"']\S*+)"""
_NODE = re.compile(rf"(-?[0-9]{{1,9}})\s+{_NAME}\s+{_NAME}\s+{_NAME}")
_NODE_NUMBER = re.compile(r"-?[0-9]{1,9}")
_PLAIN_NAME = re.compile(r"""[^\s"'{}][^\s{}]*""")


@dataclass(frozen=True)
class NamedTree:
    """The decision tree of one state (numbered from 2), with the names of its leaves.

    It covers the HTS `streams` (numbered from 1; none means the whole state) of contexts that match one of `patterns`.
    A tree by base phone, which is how plain HTK names its trees, also has that `phone`.
    """

    state: int
    streams: tuple[int, ...]
    tree: Tree
    leaf_names: tuple[str, ...]
    patterns: tuple[str, ...] = ("*",)
    phone: str = ""


def triphone_patterns(phone: str) -> tuple[str, ...]:
    """Return the patterns of a phone with both of its neighbours, with one, and with none."""
    return f"*-{phone}+*", f"{phone}+*", f"*-{phone}", phone


@dataclass(frozen=True)
class TreeFile:
    """The questions and the trees of a tree file. The trees' nodes refer to `questions` by index."""

    questions: tuple[Question, ...]
    trees: tuple[NamedTree, ...]


def read_trees(path: Path) -> TreeFile:
    """Read a tree file as HHEd's ST command writes it. Raises FileError if it is malformed."""
    found = parse_trees(read_text(path, MAX_TREE_BYTES), path)
    return TreeFile(_reverse_patterns(found.questions), found.trees)


def _reverse_patterns(questions: Sequence[Question]) -> tuple[Question, ...]:
    """HHEd writes a question's patterns last first, and refuses two tree files that spell one question differently."""
    return tuple(Question(question.name, question.patterns[::-1]) for question in questions)


def parse_trees(text: str, path: Path) -> TreeFile:
    """Parse the text of a tree file. Malformed text raises FileError, which names `path`."""
    questions: dict[str, Question] = {}
    numbers: dict[str, int] = {}
    trees = []
    lines = iter(numbered_lines(text))
    for number, line in lines:
        if (match := QUESTION.fullmatch(line)) and match[1] == "QS":
            question = question_from(match, path, number)
            if questions.setdefault(question.name, question) != question:
                raise FileError(
                    path, f"two different questions are named {excerpt(question.name)}. Rename one.", number
                )
            numbers.setdefault(question.name, len(numbers))
        elif header := _HEADER.fullmatch(line):
            patterns = tuple(pattern.strip(' "') for pattern in header[1].strip("{}() ").split(","))
            if phone := "" if header[1][0] == "{" else header[1]:
                patterns = triphone_patterns(phone)
            if not all(patterns):
                raise FileError(path, "this tree has an empty pattern. Write {*} for all contexts.", number)
            streams = tuple(map(int, header[3].split(","))) if header[3] else ()
            body = _parse_tree_body(lines, numbers, path, number)
            trees.append(NamedTree(int(header[2]), streams, *body, patterns, phone))
        else:
            raise FileError(path, f"expected a QS line or a tree such as {{*}}[2], found {excerpt(line)}.", number)
    if not trees:
        raise FileError(path, "holds no trees. Is it cut short?")
    return TreeFile(tuple(questions.values()), tuple(trees))


def _unquote(name: str) -> str:
    return name[1:-1] if name[0] in "\"'" else name


def _parse_tree_body(
    lines: Iterator[tuple[int, str]], questions: dict[str, int], path: Path, start: int
) -> tuple[Tree, tuple[str, ...]]:
    """Parse the lines after a tree's header, and return the tree and the names of its leaves."""
    number, line = next(lines, (start, ""))
    if line != "{":
        if not re.fullmatch(_NAME, line) or line[0] in "{}":
            raise FileError(path, f"expected {{ or the name of a tree's one leaf, found {excerpt(line)}.", number)
        return Tree.single_leaf(), (_unquote(line),)

    rows: dict[int, tuple[int, int, str, str]] = {}
    for number, line in lines:
        if line == "}":
            return _link_nodes(rows, path, start)
        if not (node := _NODE.fullmatch(line)) or int(node[1]) in rows:
            raise FileError(path, f"expected a new node: number, question, no, yes. Found {excerpt(line)}.", number)
        if (name := _unquote(node[2])) not in questions:
            raise FileError(path, f"the question {excerpt(name)} has no QS line above.", number)
        rows[int(node[1])] = number, questions[name], node[3], node[4]
    raise FileError(path, "this tree has no closing brace. Is the file cut short?", start)


def _link_nodes(rows: dict[int, tuple[int, int, str, str]], path: Path, start: int) -> tuple[Tree, tuple[str, ...]]:
    """Link `rows` (node -> line, question, no, yes) into a tree, and return it and the names of its leaves.

    Nodes keep their order if their numbers fall from parent to child, as HTS's do.
    """
    order, depths = [0], {0: 1}
    if 0 not in rows:
        raise FileError(path, "this tree has no node 0.", start)
    for node in order:
        for child in (int(name) for name in rows[node][2:] if _NODE_NUMBER.fullmatch(name)):
            if child not in rows or child in depths:
                raise FileError(path, f"node {child} is missing, or is reached twice.", rows[node][0])
            depths[child] = depths[node] + 1
            if depths[child] > MAX_DEPTH:
                raise FileError(path, f"this tree is over the limit of {MAX_DEPTH} questions deep. Prune it.", start)
            order.append(child)
    if stray := next((node for node in rows if node not in depths), None):
        raise FileError(path, f"no node leads to node {stray}. Link it, or remove it.", rows[stray][0])
    if all(int(name) < node for node in order for name in rows[node][2:] if _NODE_NUMBER.fullmatch(name)):
        order.sort(reverse=True)
    places = {node: place for place, node in enumerate(order)}
    leaves: dict[str, int] = {}

    def link(name: str) -> int:
        return places[int(name)] if _NODE_NUMBER.fullmatch(name) else ~leaves.setdefault(_unquote(name), len(leaves))

    nodes = [(rows[node][1], link(rows[node][2]), link(rows[node][3])) for node in order]
    return Tree(np.array(nodes, np.int32)), tuple(leaves)


def format_trees(questions: Sequence[Question], trees: Sequence[NamedTree]) -> str:
    """Return the text of a tree file, with only the questions that the trees ask.

    Blanks, quotes and braces in the questions' names become underscores, since hts_engine cannot read them.
    """
    asked = sorted({int(number) for named in trees for number in named.tree.nodes[:, 0]})
    plain = with_unique_names(
        Question(_plain_name(questions[number].name), questions[number].patterns) for number in asked
    )
    names = {number: question.name for number, question in zip(asked, plain, strict=True)}
    lines = [f"""QS {question.name} {{ "{'","'.join(question.patterns)}" }}""" for question in dict.fromkeys(plain)]
    for named in trees:
        patterns = ",".join(named.patterns)
        streams = f".stream[{','.join(map(str, named.streams))}]" if named.streams else ""
        served = named.phone or (f"{{({patterns})}}" if len(named.patterns) > 1 else f"{{{patterns}}}")
        lines += ["", f"{served}[{named.state}]{streams}"]
        if not len(named.tree.nodes):
            lines.append(f'   "{named.leaf_names[0]}"')
            continue
        lines.append("{")
        for node, (question, *children) in enumerate(named.tree.nodes.tolist()):
            no, yes = (str(-child) if child >= 0 else f'"{named.leaf_names[~child]}"' for child in children)
            lines.append(f"{-node:4d} {names[question]:<48} {no:>14} {yes:>14}")
        lines.append("}")
    return "\n".join(lines) + "\n"


def _plain_name(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) and "\\" not in name else re.sub(r"""[\s"'{}\\]""", "_", name)


def write_trees(path: Path, questions: Sequence[Question], trees: Sequence[NamedTree]) -> None:
    """Write a tree file atomically, with only the questions that the trees ask."""
    write_text(path, format_trees(_reverse_patterns(questions), trees))


def merge_state_trees(
    questions: list[Question], trees: Sequence[NamedTree]
) -> tuple[Tree, list[tuple[NamedTree, str]]]:
    """Merge a state's trees into one that sends each context to the first tree whose patterns it matches.

    Returns the merged tree, and the source tree and name of each leaf. The last tree takes any context that is left.
    Questions for the trees' patterns are appended to `questions`.
    """
    trees = trees[: next((place + 1 for place, named in enumerate(trees) if "*" in named.patterns), len(trees))]
    gates = len(trees) - 1
    blocks, roots = [np.zeros((gates, 3), np.int32)], []
    leaves: list[tuple[NamedTree, str]] = []
    first = gates
    for named in trees:
        nodes = named.tree.nodes.copy()
        nodes[:, 1:] += np.where(nodes[:, 1:] >= 0, first, -len(leaves))
        roots.append(first if len(nodes) else ~len(leaves))
        blocks.append(nodes)
        first += len(nodes)
        leaves += [(named, name) for name in named.leaf_names]
    for gate in range(gates):
        blocks[0][gate] = len(questions), gate + 1 if gate + 1 < gates else roots[-1], roots[gate]
        questions.append(Question(f"tree-{len(questions)}", trees[gate].patterns))
    return Tree(np.concatenate(blocks)), leaves


def named_trees(trees: Sequence[Tree], prefix: str, streams: tuple[int, ...] = ()) -> list[NamedTree]:
    """Return each state's tree with its leaves named as in the HTS demo: mgc_s2_1 and so on."""
    return [
        NamedTree(state, streams, tree, tuple(f"{prefix}_s{state}_{leaf + 1}" for leaf in range(tree.leaf_count)))
        for state, tree in enumerate(trees, FIRST_STATE)
    ]
