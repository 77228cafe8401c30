"""HHEd: the model editor. Each command of the script is a method of `Editor`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.fields import group_by_field
from ctxtts.context.questions import Question, phone_of
from ctxtts.errors import CtxttsError, FileError, excerpt
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.lists import read_model_list, write_model_list
from ctxtts.formats.htk.mmf import read_mmf, write_mmf
from ctxtts.formats.htk.statistics import read_occupancies
from ctxtts.formats.htk.trees import NamedTree, read_trees, write_trees
from ctxtts.formats.io.files import write_bytes
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset import tying
from ctxtts.hts.modelset.bridge import Update
from ctxtts.hts.modelset.model_files import LoadedModelSet, choose_models, load_set, save_set
from ctxtts.hts.options.call import MODEL_FILES, Call, Flag, Program
from ctxtts.hts.options.config import number, whole
from ctxtts.hts.options.edit_script import Command, Items, read_edit_script
from ctxtts.voice.from_mmf import variance_floor

log = logging.getLogger(__name__)


class Editor:
    """A model set under edit, with the questions, trees and occupancies that the script has loaded.

    Files are written only once the whole script has run, so a failure leaves none behind.
    """

    def __init__(self, call: Call, loaded: LoadedModelSet) -> None:
        self.call, self.models, self.aliases = call, loaded.models, loaded.aliases
        self.contexts = Contexts(self.models.names)
        self.questions: list[Question] = []
        self.trees: list[NamedTree] = []
        self.occupancy: dict[str, np.ndarray] = {}
        self.outlier_occupancy = 0.0
        self.outputs: list[Callable[[], None]] = []
        self.converted = False

    def _select(self, items: Items) -> tuple[np.ndarray, list[int], list[int]]:
        """Return the models, states and streams of an item list, all counted from 0."""
        positions, streams = [state - FIRST_STATE for state in items.states], [s - 1 for s in items.streams]
        limits = (positions, self.models.model_states.shape[1]), (streams, len(self.models.pools))
        if not all(0 <= index < limit for indices, limit in limits for index in indices):
            raise CtxttsError(f"the models have states 2 to {limits[0][1] + 1} and streams 1 to {limits[1][1]} only.")
        members = np.flatnonzero(self.contexts.matching(items.patterns))
        if not len(members):
            log.warning("no model matches %s", ",".join(items.patterns))
        return members, positions, streams

    def _relist(self, path: Path, source: Callable[[str], int]) -> None:
        """Replace the set by the models listed in `path`, each a copy of model number `source(name)`."""
        aliases = read_model_list(path)
        names = list(dict.fromkeys(aliases.values()))
        self.models, self.aliases = choose_models(self.models, [source(name) for name in names], names), aliases
        self.contexts = Contexts(names)

    def _numbers(self) -> dict[str, int]:
        return LoadedModelSet(self.models, self.aliases, (), {}).numbers

    def trace(self, level: int) -> None:
        """Turn progress messages on, or off for level 0 (TR)."""
        logging.getLogger("ctxtts").setLevel(logging.INFO if level else logging.WARNING)

    def set_outlier_threshold(self, occupancy: float, statistics: Path | None = None) -> None:
        """Set the outlier threshold, the least occupancy of a leaf, and load `statistics` if given (RO)."""
        self.outlier_occupancy = occupancy
        if statistics:
            self.load_statistics(statistics)

    def load_statistics(self, path: Path) -> None:
        """Load the state occupancies that HERest -s wrote (LS)."""
        found = read_occupancies(path)
        if found.occupancy.shape[1] != self.models.model_states.shape[1]:
            raise FileError(path, f"is for models of {found.occupancy.shape[1]} states, which these models are not.")
        self.occupancy = dict(zip(found.names, found.occupancy, strict=True))

    def add_question(self, question: Question) -> None:
        """Add a question for the trees to ask (QS)."""
        self.questions.append(question)

    def floor_variances(self, path: Path) -> None:
        """Load the varFloor macros in `path`, and floor every variance by them (FV)."""
        models = replace(self.models, variance_macros=self.models.variance_macros | read_mmf([path]).variance_macros)
        floors = [variance_floor(models, [stream]).astype(np.float32) for stream in range(len(models.pools))]
        pairs = zip(models.pools, floors, strict=True)
        self.models = replace(
            models, pools=[replace(pool, variance=np.maximum(pool.variance, floor)) for pool, floor in pairs]
        )

    def clone(self, path: Path) -> None:
        """Replace the set by the models listed in `path`, each copied from its namesake or else its monophone (CL)."""
        numbers = self._numbers()

        def source(name: str) -> int:
            if name not in numbers and phone_of(name) not in numbers:
                raise FileError(path, f"there is no model of the phone {phone_of(name)} to copy for {excerpt(name)}.")
            return numbers[name if name in numbers else phone_of(name)]

        self._relist(path, source)

    def tie(self, name: str | None, items: Items) -> None:
        """Tie `items` as the macro `name` (TI), or untie them if it is None."""
        members, positions, streams = self._select(items)
        if not len(members):
            return
        models = self.models
        if items.part == "transP":
            self.models = tying.tie_transitions(models, members, name)
        elif items.part == "stream" and len(streams) < len(models.pools):
            self.models = tying.tie_streams(models, members, positions, streams, name)
        elif items.part != "weights":
            self.models = tying.tie_states(models, members, positions, name)
        else:
            weights = models.state_weights[models.model_states[members][:, positions].ravel()]
            if (weights != weights[0]).any():
                raise CtxttsError("tying stream weights that differ is not supported. Make them equal first.")
            self.models = replace(models, weight_macros=models.weight_macros | {name: weights[0]} if name else {})

    def untie(self, items: Items) -> None:
        """Untie `items`, and drop the macros that are left unused (UT)."""
        self.tie(None, items)
        self.models = tying.without_unused_macros(self.models)

    def tree_request(self, threshold: float, prefix: str, items: Items) -> set_trees.TreeRequest:
        """Check one TB command, and return it as a request for `build_trees`."""
        call = self.call
        if not call.get("p", False, "USEPATTERN"):
            raise CtxttsError("trees by base phone are not supported. Pass -p, as the HTS demo does.")
        if not call.get("m", False, "APPLYMDL") and call.config.get("TREEMERGE", True):
            raise CtxttsError("merging leaves is not supported. Pass -m for MDL, or set TREEMERGE = F.")
        if items.part not in ("state", "stream") or len(items.states) != 1:
            raise CtxttsError("a tree is for one state, as in {*.state[2].stream[1]}.")
        members, (position,), streams = self._select(items)
        counted = self.occupancy.keys() & {self.models.names[member] for member in members.tolist()}
        if not any(self.occupancy[name][position] for name in counted):
            raise CtxttsError("none of these models has an occupancy. Load their statistics first, with RO or LS.")
        streams = streams or list(range(len(self.models.pools)))
        return set_trees.TreeRequest(prefix, threshold, items.patterns, members, position, streams)

    def build_trees(self, requests: Sequence[set_trees.TreeRequest]) -> None:
        """Grow the trees of consecutive TB commands, and tie the models to their leaves.

        Trees of different states or streams are independent, so they grow in parallel.
        """
        call, models = self.call, self.models
        rules = set_trees.ClusteringRules(
            call.get("a", 1.0, "MDLFACTOR") if call.get("m", False, "APPLYMDL") else None,
            max(call.config.get("MINLEAFOCC", 0.0), self.outlier_occupancy),
            Update("", call.get("v", 1e-6, "MINVAR"), floored=call.config.get("APPLYVFLOOR", True)),
            not call.get("i", False, "IGNORESTRW"),
        )
        answers = self.contexts.answers(self.questions)
        if idle := [question.name for question, found in zip(self.questions, answers, strict=True) if not found.any()]:
            log.info("%d questions match no model: %s", len(idle), ", ".join(idle))
        fields, nothing = group_by_field(self.questions, answers), np.zeros(models.model_states.shape[1])
        occupancy = np.array([self.occupancy.get(name, nothing) for name in models.names])
        results = call.workers.map(
            lambda request: set_trees.cluster_states(models, request, occupancy[:, request.position], fields, rules),
            requests,
        )
        for request, (growth, leaves) in zip(requests, results, strict=True):
            self.models, named = set_trees.add_leaf_macros(self.models, request, growth, leaves)
            self.models = set_trees.assign_leaves(self.models, request.members, self.contexts, self.questions, [named])
            self.trees.append(named)
            log.info("%s: %d models in %d leaves", request.prefix, len(request.members), len(leaves))

    def load_trees(self, path: Path) -> None:
        """Load questions and trees whose leaves are macros of the set (LT)."""
        file = read_trees(path)
        numbers = len(self.questions) + np.arange(len(file.questions))
        self.questions += file.questions
        for named in file.trees:
            set_trees.check_tree(self.models, named)
            self.trees.append(replace(named, tree=named.tree.renumber_questions(numbers)))

    def _checked_trees(self) -> list[NamedTree]:
        """Return the trees. Raises CtxttsError if there are none, or if a leaf is not a macro of the set."""
        if not self.trees:
            raise CtxttsError("there are no trees. Grow them with TB, or load them with LT.")
        for named in self.trees:
            set_trees.check_tree(self.models, named)
        return list(self.trees)

    def save_trees(self, path: Path) -> None:
        """Queue the questions and trees, as they are now, to be written to `path` (ST)."""
        self.outputs.append(partial(write_trees, path, list(self.questions), self._checked_trees()))

    def add_unseen(self, path: Path) -> None:
        """Replace the set by the models listed in `path`, making the unseen ones from the trees (AU).

        What no tree decides is taken from a model of the same phone, or else from any model.
        """
        trees, numbers = self._checked_trees(), self._numbers()
        by_phone = {phone_of(name): number for name, number in numbers.items()}
        self._relist(path, lambda name: numbers.get(name, by_phone.get(phone_of(name), 0)))
        unseen = np.flatnonzero([name not in numbers for name in self.models.names])
        self.contexts.learn(self.questions)
        self.models = set_trees.assign_leaves(self.models, unseen, self.contexts, self.questions, trees)
        log.info("added %d unseen models", len(unseen))

    def compact(self, path: Path) -> None:
        """Merge identical models into one physical model, and queue the tied list to be written to `path` (CO)."""
        first, names = tying.equivalents(self.models), self.models.names
        self.aliases = {logical: names[first[number]] for logical, number in self._numbers().items()}
        self.models = choose_models(self.models, np.unique(first))
        self.contexts = Contexts(self.models.names)
        self.outputs.append(partial(write_model_list, path, self.aliases))

    def convert_trees(self, folder: Path) -> None:
        """Queue the trees to be written to `folder` in hts_engine's format (CT)."""
        self._convert(folder, set_trees.engine_trees(self.models, self.questions, self._checked_trees()))

    def convert_models(self, folder: Path) -> None:
        """Queue the pdfs of the leaves to be written to `folder` in hts_engine's format (CM)."""
        self._convert(folder, set_trees.engine_pdfs(self.models, self._checked_trees()))

    def _convert(self, folder: Path, files: dict[str, bytes]) -> None:
        self.outputs += [partial(write_bytes, folder / name, data) for name, data in files.items()]
        self.converted = True


_METHODS: dict[str, Callable[..., None]] = {
    "AU": Editor.add_unseen,
    "CL": Editor.clone,
    "CM": Editor.convert_models,
    "CO": Editor.compact,
    "CT": Editor.convert_trees,
    "FV": Editor.floor_variances,
    "LS": Editor.load_statistics,
    "LT": Editor.load_trees,
    "QS": Editor.add_question,
    "RO": Editor.set_outlier_threshold,
    "ST": Editor.save_trees,
    "TI": Editor.tie,
    "TR": Editor.trace,
    "UT": Editor.untie,
}


@contextmanager
def _locate_errors(script: Path, command: Command) -> Iterator[None]:
    """Add the script's name, the line and the command to any CtxttsError that is raised inside."""
    try:
        yield
    except CtxttsError as error:
        raise FileError(script, f"{command.name}: {error}", command.line) from None


def run(call: Call) -> None:
    """Run HHEd: apply an edit script to the listed models, and save them and the script's outputs."""
    script, model_list = call.files("an edit script", "a model list")
    commands, loaded = read_edit_script(script), load_set(call, model_list)
    editor = Editor(call, loaded)
    for growing, group in groupby(commands, lambda command: command.name == "TB"):
        requests, in_group = [], list(group)
        for command in in_group:
            with _locate_errors(script, command):
                if growing:
                    requests.append(editor.tree_request(*command.arguments))
                else:
                    _METHODS[command.name](editor, *command.arguments)
        if requests:
            with _locate_errors(script, in_group[0]):
                editor.build_trees(requests)

    if not editor.converted:  # As in HTS, CT and CM leave the models unsaved.
        if call.has("w"):
            folder, file = call.get("M"), call.get("w")
            write_mmf(folder / file.name if folder else file, editor.models, call.binary, call.byte_order)
        else:
            save_set(call, replace(loaded, models=editor.models), call.get("M"), call.get("o"))
    for write in editor.outputs:
        write()


FLAGS = {
    **MODEL_FILES,
    "a": Flag("MDL factor", number()),
    "i": Flag("ignore stream weights when clustering"),
    "m": Flag("stop trees by MDL"),
    "o": Flag("extension of the new files", str),
    "p": Flag("choose a tree's models by pattern; TB needs it"),
    "r": Flag("how much to save memory, which changes no result", whole(0, 2)),
    "v": Flag("variance floor, where there is no varFloor macro", number()),
    "w": Flag("save all models in this MMF", Path),
}
PROGRAM = Program("HHEd", "script models.list", FLAGS, run)
