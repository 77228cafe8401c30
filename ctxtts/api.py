"""The public Python interface, which later releases keep. All else in the package may change. See docs/api.md."""

from ctxtts.corpus.corpus import Corpus, load_corpus
from ctxtts.corpus.extraction import extract
from ctxtts.corpus.feature_sources import open_features
from ctxtts.corpus.recordings import survey
from ctxtts.corpus.selection import Tally
from ctxtts.errors import CtxttsError, FileError
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.scoring import evaluate
from ctxtts.export.hts_files import export_cmp, export_htsvoice, export_mmf
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.corpus.speakers import speaker_rule
from ctxtts.formats.htk.labels import Labels, read_labels, write_labels
from ctxtts.formats.htk.questions import read_questions
from ctxtts.formats.io.audio import read_audio, write_wav
from ctxtts.formats.io.paths import accept_path_strings
from ctxtts.formats.native.config import read_config, with_settings
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.markup.items import Prosody
from ctxtts.intake.long_recordings import segment
from ctxtts.intake.preparation import Sources
from ctxtts.pipeline.build import build
from ctxtts.runtime.parallel import Workers
from ctxtts.runtime.remote import connected
from ctxtts.settings import Config
from ctxtts.synthesis.generation import generate, read_all_labels
from ctxtts.synthesis.saying import say
from ctxtts.synthesis.speech.pieces import Event, Piece, Speech
from ctxtts.synthesis.synthesizer import Synthesizer
from ctxtts.synthesis.vocoding import vocode
from ctxtts.training.adaptation import adapt
from ctxtts.training.alignment import align
from ctxtts.training.baum_welch import train
from ctxtts.training.clustering import cluster
from ctxtts.training.monophones import initial_monophones
from ctxtts.voice.loading import load_model
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import write_model

__all__ = [
    "Config",
    "Corpus",
    "CtxttsError",
    "Event",
    "FileError",
    "Labeller",
    "Labels",
    "Model",
    "ParameterFolder",
    "Piece",
    "Prosody",
    "Scores",
    "Sources",
    "Speech",
    "Synthesizer",
    "Tally",
    "Workers",
    "adapt",
    "align",
    "build",
    "cluster",
    "connected",
    "evaluate",
    "export_cmp",
    "export_htsvoice",
    "export_mmf",
    "extract",
    "generate",
    "initial_monophones",
    "load_corpus",
    "load_model",
    "open_features",
    "read_all_labels",
    "read_audio",
    "read_config",
    "read_ids",
    "read_labels",
    "read_questions",
    "say",
    "segment",
    "speaker_rule",
    "survey",
    "train",
    "vocode",
    "with_settings",
    "write_labels",
    "write_model",
    "write_wav",
]

globals().update({name: accept_path_strings(globals()[name]) for name in __all__ if name[0].islower()})
