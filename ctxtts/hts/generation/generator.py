"""HMGenS's work on one label file: its durations, pdf sequences and trajectories."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.labels import Labels
from ctxtts.formats.io.files import write_bytes
from ctxtts.hsmm.gaussians import Gaussians
from ctxtts.hsmm.network import DurationScores
from ctxtts.hts.estimation.e_step import training_settings
from ctxtts.hts.estimation.posteriors import SentenceScorer
from ctxtts.hts.generation.global_variance import GvProblem, GvSettings
from ctxtts.hts.generation.hidden import Sentence, StateSearch
from ctxtts.hts.generation.outputs import duration_report, encode_frames, output_streams
from ctxtts.hts.generation.pdf_sequence import PdfSequence, with_unvoiced
from ctxtts.hts.modelset.bridge import duration_lookup, lookup
from ctxtts.hts.modelset.model_files import LoadedModelSet, load_set
from ctxtts.hts.options.call import Call
from ctxtts.streams import Stream
from ctxtts.synthesis.durations import state_durations

log = logging.getLogger(__name__)

_HIDDEN_STATES = 2
_MAX_MAGNITUDE = 1e6


def _gv_models(call: Call, streams: Sequence[Stream]) -> LoadedModelSet | None:
    """Load the global variance (GV) models, or return None unless USEGV is set."""
    if not call.config.get("USEGV"):
        return None
    if not {"GVMODELMMF", "GVHMMLIST"} <= set(call.config):
        raise CtxttsError("USEGV needs the settings GVMODELMMF and GVHMMLIST.")
    loaded = load_set(replace(call, flags={"H": [call.config["GVMODELMMF"]]}), call.config["GVHMMLIST"])
    if loaded.models.widths != tuple(stream.size for stream in streams):
        raise FileError(call.config["GVMODELMMF"], "does not have one stream of the right order for each output.")
    if len(call.config.get("USEGVPST", streams)) != len(streams):
        raise CtxttsError(f"USEGVPST needs a 0 or a 1 for each of the {len(streams)} output streams.")
    return loaded


class LabelGenerator:
    """The models of one call, looked up for a set of `contexts`. Without `durations`, labels give the state times."""

    def __init__(
        self, call: Call, acoustic: LoadedModelSet, durations: LoadedModelSet | None, contexts: Contexts
    ) -> None:
        self._call, self._models, self._contexts = call, acoustic.models, contexts
        self._algorithm, self._streams = call.get("c", 0, "PARMGENTYPE"), output_streams(call, acoustic.models)
        if self._algorithm == _HIDDEN_STATES and not durations:
            raise CtxttsError("HMGenS -c 2 searches for the state times, so it cannot keep them (-s). Use -c 1 or -m.")
        numbers, states = acoustic.numbers, acoustic.models.model_states.shape[1]
        self._states = acoustic.models.model_states[[numbers[name] for name in contexts.names]]
        self._durations = duration_lookup(durations, states).table(contexts) if durations else None
        self._scorer = SentenceScorer(acoustic.models) if self._algorithm else None
        gv = _gv_models(call, self._streams)
        self._gv_pdfs = [lookup(gv, [stream]).gaussians for stream in range(len(self._streams))] if gv else []
        self._gv_states = {name: gv.models.model_states[number, 0] for name, number in gv.numbers.items()} if gv else {}
        self._is_speech = ~np.isin(contexts.phones, call.config.get("GVOFFMODEL", []))

    def write(self, labels: Labels, stem: str) -> None:
        """Generate the utterance of `labels`, and write its files under the name `stem`."""
        call, numbers = self._call, self._contexts.numbers(labels.names)
        frames, means = self._state_durations(labels, numbers)
        files = {"dur": duration_report(labels, frames, means).encode()} if self._durations else {}
        try:
            sequences = self._pdf_sequences(numbers, frames)
            is_speech = np.repeat(self._is_speech[numbers], frames.sum(axis=1))
            for place, sequence in enumerate(sequences):
                values = with_unvoiced(self._trajectory(place, sequence, labels, is_speech), sequence.voiced)
                files[sequence.stream.name] = encode_frames(call, [values])
                if call.get("p", False, "OUTPDF"):
                    files[f"{sequence.stream.name}_pdf"] = encode_frames(call, sequence.vectors())
        except CtxttsError as error:
            raise FileError(labels.path, str(error)) from None
        for extension, data in files.items():
            write_bytes(call.get("M", Path()) / f"{stem}.{extension}", data)
        log.info("%s: %d frames", labels.path, frames.sum())

    def _state_durations(self, labels: Labels, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state durations and their pdfs' means, both [phones, states] in frames."""
        call, table, states = self._call, self._durations, self._states.shape[1]
        by_phones, frame_ticks = call.get("m", False, "MODELALIGN"), call.get("f", 50_000.0)
        if table is None:
            if labels.frames(1.0).shape[1] != states:
                raise FileError(labels.path, f"needs a line for each of the {states} states of a phone, for HMGenS -s.")
            blank = np.ones((len(numbers), states))
            return state_durations(labels, Gaussians(blank, blank, blank[:, :1]), True, frame_ticks, 1.0), blank
        pdfs = table.gaussians.take(table.rows[numbers, 0])
        timed = labels if labels.times is None else replace(labels, times=labels.times[:, -1:])
        rho = (call.get("r", 1.0) - 1) * pdfs.mean.sum() / max(pdfs.variance.sum(), 1e-9)
        stretched = replace(pdfs, mean=pdfs.mean + rho * pdfs.variance * (not by_phones))
        return state_durations(timed, stretched, by_phones, frame_ticks, 1.0), pdfs.mean

    def _pdf_sequences(self, numbers: np.ndarray, frames: np.ndarray) -> list[PdfSequence]:
        """Return the pdf sequence of each output stream, by the algorithm that -c chose."""
        call, sentence = self._call, Sentence(self._models, self._streams, self._states[numbers], frames)
        sequences, search = sentence.heaviest_pdfs(call.get("v", 0.5)), None
        if self._scorer is None:
            return sequences
        if self._algorithm == _HIDDEN_STATES and self._durations:
            settings = training_settings(call, posterior_flag="g")
            limits = settings.longest_stay_deviations, settings.longest_stay_at_least
            scores = DurationScores.gaussian(self._durations, *limits).of_states(numbers)
            search = StateSearch(scores, (settings.beam, settings.posterior_beam), call.get("e", False, "USEALIGN"))
        stopping = call.config.get("MAXEMITER", 20), call.config.get("EMEPSILON", 1e-4)
        return sentence.expected_pdfs(sequences, self._scorer, search, stopping)

    def _trajectory(self, place: int, sequence: PdfSequence, labels: Labels, is_speech: np.ndarray) -> np.ndarray:
        """Return the trajectory [voiced frames, size] of output stream `place`, with GV if that is on."""
        config, stream = self._call.config, sequence.stream
        if not sequence.voiced.any():
            return np.zeros((0, stream.size))
        equations = sequence.equations()
        values = equations.solve()
        if self._gv_pdfs and config.get("USEGVPST", [1] * len(self._streams))[place]:
            state = self._gv_states.get(labels.names[0] if config.get("CDGV") else "gv")
            if state is None:
                raise CtxttsError(f"its GV model is not in {config['GVHMMLIST']}. Add it with HHEd.")
            pdf, counted = self._gv_pdfs[place].take(state), is_speech[sequence.voiced]
            problem = GvProblem(equations, len(stream.windows), counted, pdf.mean, pdf.variance, GvSettings.of(config))
            values = problem.maximise(values)
        if not (np.abs(values) < _MAX_MAGNITUDE).all():
            raise CtxttsError(f"the models give absurd values of {stream.name}. Copy or train them again.")
        return values
