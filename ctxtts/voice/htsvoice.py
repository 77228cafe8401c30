"""`.htsvoice`, the one-file voice of hts_engine, Festival and Open JTalk: a text header, then blocks."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.trees import NamedTree, format_trees, merge_state_trees, named_trees, parse_trees
from ctxtts.formats.htk.windows import format_window, parse_window
from ctxtts.formats.io.files import decode_text, read_bytes, write_bytes
from ctxtts.formats.io.ownership import SIGNATURE
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.streams import CEPSTRUM, DURATION, MAX_STATES, MAX_STREAM_SIZE, MAX_WINDOWS, FeatureSpec, Stream
from ctxtts.vocoders.mlsa.bands import MIXED
from ctxtts.voice.engine_streams import (
    engine_postfilter,
    option_line,
    spectrum_options,
    stream_types,
    with_any_end_tone,
    with_bands_as_low_pass,
)
from ctxtts.voice.model import Model

MAX_VOICE_BYTES = 1 << 30
_MAX_HEADER_BYTES = 1 << 20
_MAX_STREAMS = 16
_TYPES = {"mgc": "MCP", "lf0": "LF0", "lpf": "LPF"}
_DESCRIPTION = {"FULLCONTEXT_FORMAT": "HTS_TTS_ENG", "FULLCONTEXT_VERSION": "1.0", "COMMENT": ""}
_DATA_LINE = re.compile(rb"^\[DATA\]\r?\n", re.MULTILINE)
_RANGE = re.compile(r"([0-9]{1,12})-([0-9]{1,12})")
LEAF_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,9}$")
_ADVICE = "Get the voice again, or export it again."


class _Container:
    """An .htsvoice being read: the values in its header, and the data blocks that they point to."""

    def __init__(self, path: Path) -> None:
        self.path, self.data = path, read_bytes(path, MAX_VOICE_BYTES)
        marker = _DATA_LINE.search(self.data, 0, _MAX_HEADER_BYTES)
        if not marker:
            raise FileError(path, f"has no [DATA] line, so it is cut short or not an .htsvoice. {_ADVICE}")
        self.start = marker.end()
        self.values: dict[str, tuple[str, int]] = {}
        for number, line in enumerate(self.data[: marker.start()].decode("utf-8-sig", "replace").split("\n"), 1):
            key, colon, value = line.partition(":")
            key, value = key.strip(), value.strip()
            if colon and self.values.setdefault(key, (value, number))[0] != value and key not in _DESCRIPTION:
                raise FileError(path, f"{excerpt(key)} has two different values. {_ADVICE}", number)

    def fault(self, key: str, cause: str) -> FileError:
        """Return a FileError about a header key, at its line if it has one."""
        return FileError(self.path, f"{key} {cause}. {_ADVICE}", self.values[key][1] if key in self.values else None)

    def text(self, key: str, default: str | None = None) -> str:
        """Return a header value, or `default`. Raises FileError if there is neither."""
        if key in self.values:
            return self.values[key][0]
        if default is None:
            raise self.fault(key, "is missing from the header")
        return default

    def number(self, key: str, low: int, high: int, default: str | None = None) -> int:
        """Return a header value as a whole number. Raises FileError unless it is from `low` to `high`."""
        text = self.text(key, default)
        if not re.fullmatch(r"[0-9]{1,9}(\.0*)?", text) or not low <= float(text) <= high:
            raise self.fault(key, f"is {excerpt(text)}, not a whole number from {low} to {high}")
        return int(float(text))

    def blocks(self, key: str, count: int = 1) -> list[bytes]:
        """Return the `count` data blocks whose byte ranges a header value gives."""
        ranges = [_RANGE.fullmatch(text.strip()) for text in self.text(key).split(",")]
        spans = [(self.start + int(found[1]), self.start + int(found[2]) + 1) for found in ranges if found]
        if len(spans) != count or len(ranges) != count:
            raise self.fault(key, f"must be {count} byte range(s) such as 0-99")
        if not all(start < stop <= len(self.data) for start, stop in spans):
            raise self.fault(key, f"points outside the file's {len(self.data)} bytes, so the file is cut short")
        return [self.data[start:stop] for start, stop in spans]

    def predictor(self, kind: str, suffix: str, stream: Stream, states: int) -> HardTrees:
        """Return a stream's trees and leaf pdfs, from the blocks KIND_TREE and KIND_PDF."""
        tree_key, pdf_key = f"{kind}_TREE{suffix}", f"{kind}_PDF{suffix}"
        place = Path(f"{self.path}, block {tree_key}")
        file = parse_trees(decode_text(self.blocks(tree_key)[0].rstrip(b"\0"), place), place)
        block, record = self.blocks(pdf_key)[0], 2 * stream.width + stream.msd
        counts = np.frombuffer(block, "<i4", min(len(file.trees), len(block) // 4)).astype(np.int64)
        if (counts < 1).any() or len(block) != 4 * (len(file.trees) + record * int(counts.sum())):
            raise self.fault(pdf_key, f"does not hold whole records of {record} floats for {len(file.trees)} trees")
        records = np.frombuffer(block, "<f4", offset=4 * len(counts)).reshape(-1, record)
        for named, count in zip(file.trees, counts, strict=True):
            if not FIRST_STATE <= named.state < FIRST_STATE + states:
                raise self.fault(tree_key, f"has a tree for state {named.state}, which the voice does not have")
            if len(named.leaf_names) > count:
                raise self.fault(pdf_key, f"has {count} distributions for a tree of {len(named.leaf_names)} leaves")
        spans = {
            id(named): span for named, span in zip(file.trees, zip(np.cumsum(counts), counts, strict=True), strict=True)
        }

        def row(named: NamedTree, leaf: str) -> int:
            (stop, count), number = spans[id(named)], LEAF_NUMBER.search(leaf)
            if not number or not 1 <= int(number[0]) <= count:
                raise self.fault(pdf_key, f"has no distribution for the leaf {excerpt(leaf)}")
            return stop - count + int(number[0]) - 1

        questions, trees, rows = list(file.questions), [], []
        for state in range(FIRST_STATE, FIRST_STATE + states):
            if not (state_trees := [named for named in file.trees if named.state == state]):
                raise self.fault(tree_key, f"has no tree for state {state}")
            tree, leaves = merge_state_trees(questions, state_trees)
            trees.append(tree)
            rows += [row(*leaf) for leaf in leaves]
        mean, variance, weight = np.split(records[rows], [stream.width, 2 * stream.width], axis=1)
        msd_weight = np.repeat(weight, stream.parts, axis=1) if stream.msd else np.ones((len(rows), 1), np.float32)
        predictor = HardTrees.of(questions, trees, Gaussians(mean, variance, msd_weight))
        try:
            predictor.check(stream)
        except ValueError as error:
            raise self.fault(pdf_key, f"is damaged: {error}") from None
        return predictor


def _read_spec(voice: _Container, types: dict[str, str], rate: int) -> FeatureSpec:
    """Return the analysis settings that the header states. `types` has the header's type of each stream, by name."""
    streams = []
    for name, kind in types.items():
        blocks = voice.blocks(f"STREAM_WIN[{kind}]", voice.number(f"NUM_WINDOWS[{kind}]", 1, MAX_WINDOWS))
        place = Path(f"{voice.path}, block STREAM_WIN[{kind}]")
        windows = tuple(parse_window(decode_text(block, place), place) for block in blocks)
        size = voice.number(f"VECTOR_LENGTH[{kind}]", 1, 1 if name == "lf0" else MAX_STREAM_SIZE)
        streams.append(Stream(name, size, windows, bool(voice.number(f"IS_MSD[{kind}]", 0, int(name == "lf0")))))
    shift, vocoder = voice.number("FRAME_PERIOD", 1, 38_400), MIXED if "bap" in types else "mlsa"
    try:
        alpha, gamma, form = spectrum_options(voice.path, types["mgc"], voice.text(f"OPTION[{types['mgc']}]", ""))
        spec = FeatureSpec(vocoder, rate, shift, alpha, tuple(streams), gamma=gamma, coefficients=form)
        spec.check()
    except ValueError as error:
        raise FileError(voice.path, f"its header cannot be used: {error}. {_ADVICE}") from None
    return spec


def read_htsvoice(path: Path) -> Model:
    """Read an .htsvoice of version 1.0 as a model of hard trees, with variance floors 0.

    A stream that cannot be played is left out with a warning. Raises FileError if the file is damaged.
    """
    voice = _Container(path)
    if voice.text("HTS_VOICE_VERSION") != "1.0":
        raise voice.fault("HTS_VOICE_VERSION", f"is {excerpt(voice.text('HTS_VOICE_VERSION'))}, not 1.0")
    kinds = [kind.strip() for kind in voice.text("STREAM_TYPE").split(",")]
    if len(set(kinds)) != voice.number("NUM_STREAMS", 2, _MAX_STREAMS) or len(set(kinds)) != len(kinds):
        raise voice.fault("STREAM_TYPE", "does not name NUM_STREAMS different streams")
    rate = voice.number("SAMPLING_FREQUENCY", 1000, 384_000)
    types = stream_types(
        path, {kind: voice.number(f"VECTOR_LENGTH[{kind}]", 1, MAX_STREAM_SIZE) for kind in kinds}, rate
    )
    spec, states = _read_spec(voice, types, rate), voice.number("NUM_STATES", 1, MAX_STATES)

    predictors: dict[str, Predictor] = {DURATION: voice.predictor("DURATION", "", Stream(DURATION, states), 1)}
    gv = {}
    for stream, kind in zip(spec.streams, types.values(), strict=True):
        predictors[stream.name] = voice.predictor("STREAM", f"[{kind}]", stream, states)
        if voice.number(f"USE_GV[{kind}]", 0, 1, None if f"GV_PDF[{kind}]" in voice.values else "0"):
            gv[stream.name] = voice.predictor("GV", f"[{kind}]", Stream(stream.name, stream.size), 1)
    pauses = tuple(pattern for text in voice.text("GV_OFF_CONTEXT", "").split(",") if (pattern := text.strip(' "')))
    notes = {key: voice.text(key, default) for key, default in _DESCRIPTION.items()}
    notes["COMMENT"] = notes["COMMENT"].removesuffix(f"({SIGNATURE})").rstrip()
    weights = {name: float(name != "bap") for name in types}
    model = Model(
        spec, states, predictors, {}, weights, pauses, gv, notes=notes, engine_postfilter=engine_postfilter(path, spec)
    )
    model = with_any_end_tone(model)
    return replace(model, variance_floors={stream.name: np.zeros(stream.width) for stream in model.streams})


def pdf_block(leaves: Gaussians, counts: np.ndarray, msd: bool) -> bytes:
    """Return an hts_engine PDF block: each tree's leaf count as int32, then a float32 record for each leaf.

    A record holds the means, the variances and, with `msd`, the MSD weight of the static part alone.
    """
    records = np.hstack([leaves.mean, leaves.variance, leaves.msd_weight[:, : int(msd)]])
    return counts.astype("<i4").tobytes() + records.astype("<f4").tobytes()


def _pdf_and_tree_blocks(trees: HardTrees, prefix: str, msd: bool = False) -> tuple[bytes, bytes]:
    pdf = pdf_block(trees.gaussians, np.diff(trees.first_rows), msd)
    return pdf, format_trees(trees.questions, named_trees(trees.trees, prefix)).encode()


def write_htsvoice(path: Path, model: Model) -> None:
    """Write a model of hard trees atomically as an .htsvoice. Its streams must be mgc, lf0 and optionally lpf.

    The band aperiodicity of the vocoder `mixed` is written as lpf. Raises CtxttsError for a generalised cepstrum.
    """
    if model.spec.coefficients == CEPSTRUM:
        raise CtxttsError(
            "hts_engine plays a GAMMA other than 0 only as line spectral pairs. Build the voice with "
            'analysis.coefficients = "lsp", or export with --format mmf.'
        )
    model, types = with_bands_as_low_pass(model), _TYPES | ({"mgc": "LSP"} if model.spec.gamma else {})
    streams = {types[stream.name]: stream for stream in model.spec.streams}
    blocks: dict[str, list[bytes]] = {}

    def add(kind: str, suffix: str, pdf: bytes, trees: bytes) -> None:
        blocks[f"{kind}_PDF{suffix}"], blocks[f"{kind}_TREE{suffix}"] = [pdf], [trees]

    add("DURATION", "", *_pdf_and_tree_blocks(HardTrees.like(model.predictors[DURATION]), DURATION))
    for kind, stream in streams.items():
        blocks[f"STREAM_WIN[{kind}]"] = [format_window(window).encode() for window in stream.windows]
        add(
            "STREAM",
            f"[{kind}]",
            *_pdf_and_tree_blocks(HardTrees.like(model.predictors[stream.name]), stream.name, stream.msd),
        )
        if stream.name in model.gv:
            add("GV", f"[{kind}]", *_pdf_and_tree_blocks(model.gv[stream.name], f"gv_{stream.name}"))

    notes = {key: " ".join(model.notes.get(key, default).split()) for key, default in _DESCRIPTION.items()}
    notes["COMMENT"] = f"{notes['COMMENT']} ({SIGNATURE})".lstrip()
    lines = [
        "[GLOBAL]",
        "HTS_VOICE_VERSION:1.0",
        f"SAMPLING_FREQUENCY:{model.spec.sample_rate}",
        f"FRAME_PERIOD:{model.spec.frame_shift}",
        f"NUM_STATES:{model.states}",
        f"NUM_STREAMS:{len(streams)}",
        f"STREAM_TYPE:{','.join(streams)}",
        *(f"{key}:{value}" for key, value in notes.items()),
        "GV_OFF_CONTEXT:" + ",".join(f'"{pattern}"' for pattern in model.pauses),
        "[STREAM]",
    ]
    for kind, stream in streams.items():
        values = {
            "VECTOR_LENGTH": stream.size,
            "IS_MSD": int(stream.msd),
            "NUM_WINDOWS": len(stream.windows),
            "USE_GV": int(stream.name in model.gv),
            "OPTION": option_line(model.spec) if stream.name == "mgc" else "",
        }
        lines += [f"{key}[{kind}]:{value}" for key, value in values.items()]
    lines.append("[POSITION]")
    offset = 0
    for key, pieces in blocks.items():
        edges = offset + np.cumsum([0, *map(len, pieces)])
        lines.append(f"{key}:{','.join(f'{start}-{stop - 1}' for start, stop in pairwise(edges))}")
        offset = edges[-1]
    body = b"".join(piece for pieces in blocks.values() for piece in pieces)
    write_bytes(path, "\n".join([*lines, "[DATA]\n"]).encode() + body)
