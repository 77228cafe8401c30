"""HMGenS: parameter generation along one state sequence (-c 0), with or without GV."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.selection import for_each
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.labels import FIRST_STATE, Labels, read_labels
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.windows import read_window
from ctxtts.formats.io.files import write_bytes, write_text
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.hts.adaptation.speakers import INPUT_FLAGS, adapted_sets
from ctxtts.hts.data import check_names, check_stems
from ctxtts.hts.modelset.bridge import duration_lookup, lookup
from ctxtts.hts.modelset.model_files import LoadedModelSet, load_set
from ctxtts.hts.options.call import DURATION_FILES, MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number, whole
from ctxtts.settings import GenerationSettings
from ctxtts.streams import Stream, check_windows
from ctxtts.synthesis.durations import state_durations
from ctxtts.synthesis.generator import generate_trajectory
from ctxtts.synthesis.global_variance import GvSchedule
from ctxtts.voice.from_mmf import hts_streams

log = logging.getLogger(__name__)


def _streams(call: Call, models: ModelSet) -> list[Stream]:
    """Return the output streams that the configuration describes, each named by its files' extension."""
    keys = "PDFSTREXT", "PDFSTRSIZE", "PDFSTRORDER", "WINFN"
    if len({len(call.config.get(key, ())) for key in keys}) > 1 or keys[0] not in call.config:
        raise CtxttsError(f"HMGenS needs the settings {', '.join(keys)}, each with a value for every output stream.")
    streams, first = [], 0
    for name, count, size, files in zip(*(call.config[key] for key in keys), strict=True):
        windows = tuple(read_window(call.config.get("WINDIR", Path()) / file) for file in files)
        try:
            check_windows(windows)
        except ValueError as error:
            raise CtxttsError(f"the windows of {name} cannot be used: {error}.") from None
        streams.append(stream := Stream(name, size, windows, any(models.msd[first : first + count])))
        widths = (stream.width // stream.parts,) * stream.parts
        if models.widths[first : first + count] != widths or count != stream.parts or "/" in name:
            cause = f"{name} is set to {count} streams, of order {size} with {len(windows)} windows"
            raise CtxttsError(f"{cause}, but the models' streams have widths {models.widths}. Correct the settings.")
        first += count
    return streams


def _gv_models(call: Call, streams: list[Stream]) -> LoadedModelSet | None:
    """Load the global variance (GV) models, or return None unless USEGV is set."""
    if not call.config.get("USEGV"):
        return None
    if not {"GVMODELMMF", "GVHMMLIST"} <= set(call.config):
        raise CtxttsError("USEGV needs the settings GVMODELMMF and GVHMMLIST.")
    loaded = load_set(replace(call, flags={"H": [call.config["GVMODELMMF"]]}), call.config["GVHMMLIST"])
    if loaded.models.widths != tuple(stream.size for stream in streams):
        raise FileError(call.config["GVMODELMMF"], "does not have one stream of the right order for each output.")
    return loaded


def _gv_schedule(call: Call) -> GvSchedule:
    """Return the step sizes, weights and stopping rules of GV optimisation, from the configuration."""
    setting = call.config.get
    return GvSchedule(
        iterations=setting("MAXGVITER", 50),
        first_step=setting("STEPINIT", 1.0),
        faster=setting("STEPINC", 1.2),
        slower=setting("STEPDEC", 0.5),
        least_gain=setting("GVEPSILON", 1e-4) / setting("GVWEIGHT", 1.0),
        least_move=setting("MINEUCNORM", 0.01),
        hmm_weight=setting("HMMWEIGHT", 1.0) / setting("GVWEIGHT", 1.0),
    )


def _duration_report(labels: Labels, durations: np.ndarray, means: np.ndarray) -> str:
    """Return the text of a .dur file, from the state `durations` and their `means` [phones, states], in frames."""
    lines = []
    for name, frames, mean in zip(labels.names, durations.tolist(), means.tolist(), strict=True):
        for state, (duration, state_mean) in enumerate(zip(frames, mean, strict=True), FIRST_STATE):
            lines.append(f"{name}.state[{state}]: duration={duration} (frame), mean={state_mean:e}\n")
        lines.append(f"{name}: duration={sum(frames)} (frame), mean={sum(mean):e}\n")
    return "".join(lines)


def _encode(call: Call, values: np.ndarray) -> bytes:
    """Return a trajectory [frames, order] as headerless float32 if output is binary, or else as text."""
    if call.binary:
        return values.astype(f"{call.byte_order}f4").tobytes()
    return "".join("".join(f" {value:e}" for value in row) + "\n" for row in values.tolist()).encode()


def run(call: Call) -> None:
    """Run HMGenS: write the state durations, and each stream's trajectory by MLPG, for every label file."""
    by_states = call.get("s", False, "STATEALIGN")
    lists = ("a model list", "a duration model list")[: 2 - by_states]
    files = call.files(*lists, more="label files")[len(lists) :]
    check_stems(files)
    acoustic = load_set(call, call.arguments[0])
    durations = None if by_states else load_set(call, call.arguments[1], "Nny")
    for own, adapted, own_durations in adapted_sets(call, files, acoustic, durations):
        _generate_files(call, own, adapted.in_model_space(), own_durations)


def _generate_files(call: Call, files: list[Path], acoustic: LoadedModelSet, durations: LoadedModelSet | None) -> None:
    """Generate and write the parameters of one speaker's label files."""
    by_states, by_phones = durations is None, call.get("m", False, "MODELALIGN")
    states, streams = acoustic.models.model_states.shape[1], _streams(call, acoustic.models)
    gv = _gv_models(call, streams)
    labels = for_each(map(str, files), lambda file: check_names(read_labels(Path(file)), acoustic, durations))

    contexts = Contexts(name for utterance in labels.values() for name in utterance.names)
    tables = [lookup(acoustic, group).table(contexts) for group in hts_streams(streams)]
    duration_table = duration_lookup(durations, states).table(contexts) if durations else None
    gv_pdfs = [lookup(gv, [stream]).gaussians for stream in range(len(streams))] if gv else []
    gv_states = {name: gv.models.model_states[number, :1] for name, number in gv.numbers.items()} if gv else {}
    is_speech = ~np.isin(contexts.phones, call.config.get("GVOFFMODEL", []))
    settings, folder = GenerationSettings(voicing_threshold=call.get("v", 0.5)), call.get("M", Path())

    def generate(file: str) -> None:
        utterance, stem = labels[file], Path(file).stem
        numbers, blank = contexts.numbers(utterance.names), np.ones((len(utterance.names), states))
        duration_pdfs = (
            duration_table.gaussians.take(duration_table.rows[numbers, 0])
            if duration_table
            else Gaussians(blank, blank, blank[:, :1])
        )
        if by_states and utterance.frames(1.0).shape[1] != states:
            raise FileError(utterance.path, f"needs a line for each of the {states} states of a phone, for HMGenS -s.")
        timed = utterance if by_states or utterance.times is None else replace(utterance, times=utterance.times[:, -1:])
        rho = (call.get("r", 1.0) - 1) * duration_pdfs.mean.sum() / max(duration_pdfs.variance.sum(), 1e-9)
        stretched = replace(duration_pdfs, mean=duration_pdfs.mean + rho * duration_pdfs.variance * (not by_phones))
        frames = state_durations(timed, stretched, by_states or by_phones, call.get("f", 50_000.0), 1.0)
        if duration_table:
            write_text(folder / f"{stem}.dur", _duration_report(utterance, frames, duration_pdfs.mean))

        gv_name = utterance.names[0] if call.config.get("CDGV") else "gv"
        if gv and gv_name not in gv_states:
            raise FileError(utterance.path, f"its GV model is not in {call.config['GVHMMLIST']}. Add it with HHEd.")
        for place, (stream, table) in enumerate(zip(streams, tables, strict=True)):
            state_pdfs = table.gaussians.take(table.rows[numbers].ravel())
            state_pdfs = replace(
                state_pdfs, msd_weight=state_pdfs.msd_weight.max(axis=1, keepdims=True)
            )  # Any voiced part voices it.
            gv_pdf = gv_pdfs[place].take(gv_states[gv_name]) if gv else None
            speech = np.repeat(is_speech[numbers], states)
            values = generate_trajectory(
                stream, state_pdfs, frames.ravel(), settings, gv_pdf, speech, _gv_schedule(call)
            )
            write_bytes(folder / f"{stem}.{stream.name}", _encode(call, values))
        log.info("%s: %d frames", file, frames.sum())

    list(call.workers.map(generate, list(labels)))


def _cholesky_only(text: str) -> int:
    """Parse the value of -c, of which only 0 (Cholesky decomposition) is supported."""
    if whole()(text):
        raise ValueError("0: generation with hidden mixtures or states is not supported")
    return 0


FLAGS = {
    **MODEL_FILES,
    **DURATION_FILES,
    **INPUT_FLAGS,
    "c": Flag("generation algorithm; only 0 (Cholesky) is supported", _cholesky_only),
    "f": Flag("frame shift in units of 100 ns", number(1, 1e7)),
    "m": Flag("keep the labels' phone times"),
    "r": Flag("length factor: above 1 is slower", number(0, 100)),
    "s": Flag("keep the labels' state times; then give no duration list"),
    "t": Flag("beam, which -c 0 does not use, as in HTS", number(), 2),
    "v": Flag("voiced weight above which a state is voiced", number(0, 1)),
}
PROGRAM = Program("HMGenS", "models.list [durations.list] labels...", FLAGS, run, ("HGEN", "HFB"))
