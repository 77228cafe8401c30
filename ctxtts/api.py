"""The public Python interface, which later releases keep. All else in the package may change. See docs/api.md."""

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.audio import read_audio, write_wav
from ctxtts.formats.config import read_config, with_settings
from ctxtts.formats.id_list import read_ids
from ctxtts.formats.labels import Labels, read_labels, write_labels
from ctxtts.formats.native_model import write_model
from ctxtts.formats.parameter_folder import ParameterFolder
from ctxtts.formats.questions import read_questions
from ctxtts.formats.speakers import speaker_rule
from ctxtts.frontend.labeller import Labeller
from ctxtts.model import Model
from ctxtts.parallel import Workers
from ctxtts.pipeline.adaptation import adapt
from ctxtts.pipeline.alignment import align
from ctxtts.pipeline.build import build
from ctxtts.pipeline.clustering import cluster
from ctxtts.pipeline.corpus import Corpus, load_corpus
from ctxtts.pipeline.export import export_cmp, export_htsvoice, export_mmf
from ctxtts.pipeline.extraction import extract
from ctxtts.pipeline.feature_sources import open_features
from ctxtts.pipeline.generation import generate, read_all_labels
from ctxtts.pipeline.model_sources import load_model
from ctxtts.pipeline.monophones import initial_monophones
from ctxtts.pipeline.preparation import Sources
from ctxtts.pipeline.saying import say
from ctxtts.pipeline.scoring import Scores, evaluate
from ctxtts.pipeline.selection import Tally
from ctxtts.pipeline.survey import survey
from ctxtts.pipeline.training import train
from ctxtts.pipeline.vocoding import vocode
from ctxtts.remote import connected
from ctxtts.settings import Config

__all__ = [
    "Config",
    "Corpus",
    "CtxttsError",
    "FileError",
    "Labeller",
    "Labels",
    "Model",
    "ParameterFolder",
    "Scores",
    "Sources",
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
    "speaker_rule",
    "survey",
    "train",
    "vocode",
    "with_settings",
    "write_labels",
    "write_model",
    "write_wav",
]
