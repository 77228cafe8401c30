"""Past a stated limit, input is refused under a cap on memory and on CPU time. At it, input is taken."""

import resource
import struct
import zipfile

import numpy as np
import pytest
import soundfile

from ctxtts.context.matching import answer_matrix
from ctxtts.context.questions import Question
from ctxtts.context.tree import MAX_DEPTH, Tree
from ctxtts.formats.htk.labels import MAX_CONTEXT_LENGTH, read_labels
from ctxtts.formats.htk.questions import MAX_PATTERN_LENGTH, MAX_QUESTIONS, read_questions
from ctxtts.formats.htk.trees import parse_trees
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import only_error, started, succeed

pytestmark = pytest.mark.slow


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def chain(depth):
    rows = (f'{-node} q "leaf" {-node - 1 if node + 1 < depth else "last"}\n' for node in range(depth))
    return 'QS q { "*" }\n{*}[2]\n{\n' + "".join(rows) + "}\n"


def sparse(file, head, size):
    with open(file, "wb") as opened:
        opened.write(head)
        opened.truncate(size)


def long_recording(file):
    soundfile.write(file, np.zeros(16000), 16000)
    sparse(file, file.read_bytes()[:40] + struct.pack("<I", 0xF0000000), 0xF0000000)


def boastful_flac(file):
    soundfile.write(file, np.zeros(16000), 16000)
    data = bytearray(file.read_bytes())
    data[21:26] = data[21] | 0x0F, 255, 255, 255, 255
    file.write_bytes(data)


def zip_bomb(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", bytes(50_000_000))


def writer(text):
    return lambda file: file.write_text(text)


GENERATE = "generate --model {voice} --out {out} --labels {file}"
CLUSTER = "cluster --model {voice} --features {voice}/features --labels {labels} --out {out}"
SPEAK = "generate --labels {labels} --out {out} --model {file}"
CASES = {
    "a.wav": (long_recording, "extract --wav {folder} --out {out}", "limit of 720000 frames"),
    "a.flac": (boastful_flac, "extract --wav {folder} --out {out}", "limit of 720000 frames"),
    "wide.lab": (writer("a" * (MAX_CONTEXT_LENGTH + 1)), GENERATE, "over 4096 characters"),
    "large.lab": (lambda file: sparse(file, b"pau\n", 1 << 33), GENERATE, "over the limit"),
    "slow.lab": (writer("0 90000000000 pau\n"), f"{GENERATE} --durations labels", "limit of 720000 frames"),
    "many.hed": (writer("QS q {*a*}\n" * (MAX_QUESTIONS + 1)), f"{CLUSTER} --questions {{file}}", "limit of 50000"),
    "wide.hed": (writer(f"QS q {{{'*a' * MAX_PATTERN_LENGTH}}}"), f"{CLUSTER} --questions {{file}}", "1 to 1024"),
    "open.hed": (writer("QS q {" + " " * 8_000_000), f"{CLUSTER} --questions {{file}}", "expected QS"),
    "regex.hed": (writer(r"CQS q {((a+)+)$}"), f"{CLUSTER} --questions {{file}}", "needs exactly one of"),
    "deep.toml": (
        writer("a = " + "[\n" * 50_000),
        f"{CLUSTER} --questions {{questions}} --config {{file}}",
        "deep.toml",
    ),
    "a.ctxtts": (zip_bomb, SPEAK, "claims to hold"),
    "a.htsvoice": (lambda file: sparse(file, b"[GLOBAL]\n", 1 << 33), SPEAK, "over the limit"),
    "a.cmp": (
        lambda file: file.write_bytes(struct.pack("<iihh", 2**31 - 1, 50000, 312, 9) + bytes(312)),
        "vocode --params {folder} --out {out}",
        "a.cmp",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_past_a_limit(twenty, tmp_path, name):
    make, command, cause = CASES[name]
    make(file := tmp_path / name)
    paths = {"voice": twenty / "voice", "labels": twenty / "labels", "questions": CORPUS / "questions.hed"}
    words = [own.format(**paths, file=file, folder=tmp_path, out=tmp_path / "out") for own in command.split()]
    message = only_error(started(*words, preexec_fn=capped))
    file.unlink()
    assert name in message
    assert cause in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("part", ["tree", "size"])
def test_a_tree_too_deep_and_an_mmf_that_claims_too_much(twenty, tmp_path, part):
    succeed("export", "--model", twenty / "voice", "--format", "mmf", "--text", "--out", tmp_path / "mmf")
    if part == "tree":
        (tmp_path / "mmf/dur.inf").write_text(chain(MAX_DEPTH + 1))
    else:
        (file := tmp_path / "mmf/cmp.mmf").write_text(file.read_text().replace("<MEAN> 75", "<MEAN> 2000000000", 1))
    speak = "generate", "--model", tmp_path / "mmf", "--labels", CORPUS / "gen", "--out", tmp_path / "out"
    assert {"tree": "10000 questions deep", "size": "cmp.mmf"}[part] in only_error(started(*speak, preexec_fn=capped))


def test_at_the_limits(tmp_path):
    (tmp_path / "q.hed").write_text("".join(f"QS q{number} {{*-{number}+*}}\n" for number in range(MAX_QUESTIONS)))
    (tmp_path / "a.lab").write_text("-49999+".center(MAX_CONTEXT_LENGTH, "x"))
    answers = answer_matrix(read_labels(tmp_path / "a.lab").names, read_questions(tmp_path / "q.hed").binary)
    assert np.flatnonzero(answers).tolist() == [49999]

    deepest = parse_trees(chain(MAX_DEPTH), tmp_path).trees[0].tree
    deepest.check(1)
    assert deepest.leaves(np.array([[False, True]])).tolist() == [0, 1]
    nodes = np.array([(0, -1, node + 1 if node < MAX_DEPTH else -2) for node in range(MAX_DEPTH + 1)], np.int32)
    with pytest.raises(ValueError, match="questions deep"):
        Tree(nodes).check(1)


def test_patterns_that_would_take_a_backtracking_matcher_for_ever():
    patterns = ["*a" * 511 + "*b", "*?" * 511 + "*b", "*" * 1023 + "b", "*" + "a?" * 510 + "b*", "*?a" * 340 + "*"]
    answers = answer_matrix(["a" * MAX_CONTEXT_LENGTH], [Question("q", (own,)) for own in patterns])
    assert answers.ravel().tolist() == [False, False, False, False, True]
