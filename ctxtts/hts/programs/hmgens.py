"""HMGenS: parameter generation, with the mixtures and states given or hidden, and with or without GV."""

from pathlib import Path

from ctxtts.context.contexts import Contexts
from ctxtts.corpus.selection import for_each
from ctxtts.formats.htk.labels import read_labels
from ctxtts.hts.adaptation.speakers import INPUT_FLAGS, adapted_sets
from ctxtts.hts.data import check_names, check_stems
from ctxtts.hts.generation.generator import LabelGenerator
from ctxtts.hts.modelset.model_files import LoadedModelSet, load_set
from ctxtts.hts.options.call import DURATION_FILES, MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number, whole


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
    labels = for_each(map(str, files), lambda file: check_names(read_labels(Path(file)), acoustic, durations))
    contexts = Contexts(name for utterance in labels.values() for name in utterance.names)
    generator = LabelGenerator(call, acoustic, durations, contexts)
    list(call.workers.map(lambda file: generator.write(labels[file], Path(file).stem), list(labels)))


FLAGS = {
    **MODEL_FILES,
    **DURATION_FILES,
    **INPUT_FLAGS,
    "c": Flag("what is hidden: 0 nothing, 1 the mixture components, 2 those and the states", whole(0, 2)),
    "e": Flag("with -c 2, let states move only within their phones"),
    "f": Flag("frame shift in units of 100 ns", number(1, 1e7)),
    "g": Flag("with -c 2, posteriors below exp(-X) are not counted", number()),
    "m": Flag("keep the labels' phone times"),
    "p": Flag("also write each frame's pdf: precision times mean, then precision"),
    "r": Flag("length factor: above 1 is slower", number(0, 100)),
    "s": Flag("keep the labels' state times; then give no duration list"),
    "t": Flag(
        "beam of -c 2, widened until a path survives; a step and a limit may follow, and are ignored", number(), 2
    ),
    "v": Flag("voiced weight above which a state is voiced", number(0, 1)),
}
PROGRAM = Program("HMGenS", "models.list [durations.list] labels...", FLAGS, run, ("HGEN", "HFB"))
