"""The state that the commands of an edit script share."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import Question
from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.labels import FIRST_STATE
from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import ModelSet
from ctxtts.formats.htk.transforms import TransformSet
from ctxtts.formats.htk.trees import NamedTree
from ctxtts.hts.modelset import trees as set_trees
from ctxtts.hts.modelset.model_files import LoadedModelSet, choose_models
from ctxtts.hts.options.call import Call
from ctxtts.hts.options.edit_script import Items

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
        self.references: list[NamedTree] = []  # The loaded trees that TB follows under -q.
        self.single_tree = bool(call.get("s", False, "SINGLETREE"))
        self.joined: tuple[Path, ModelSet] | None = None  # JM's last file, which the next JM usually names again.
        self.occupancy: dict[str, np.ndarray] = {}
        self.outlier_occupancy = 0.0
        self.outputs: list[Callable[[], None]] = []
        self.converted = False
        self.transforms: TransformSet | None = None

    def select(self, items: Items) -> tuple[np.ndarray, list[int], list[int]]:
        """Return the models, states and streams of an item list, all counted from 0.

        As in HTK, a range may reach past the last state or stream. Raises CtxttsError if it names none that exists.
        """
        state_count, stream_count = self.models.model_states.shape[1], len(self.models.pools)
        positions = [state - FIRST_STATE for state in items.states if 0 <= state - FIRST_STATE < state_count]
        streams = [stream - 1 for stream in items.streams if 1 <= stream <= stream_count]
        if (items.states and not positions) or (items.streams and not streams):
            raise CtxttsError(f"the models have states 2 to {state_count + 1} and streams 1 to {stream_count} only.")
        members = np.flatnonzero(self.contexts.matching(items.patterns))
        if not len(members):
            log.warning("no model matches %s", ",".join(items.patterns))
        return members, positions, streams

    def relist(self, path: Path, source: Callable[[str], int]) -> None:
        """Replace the set by the models listed in `path`, each a copy of model number `source(name)`."""
        aliases = read_model_list(path)
        names = list(dict.fromkeys(aliases.values()))
        self.models, self.aliases = choose_models(self.models, [source(name) for name in names], names), aliases
        self.contexts = Contexts(names)

    def numbers(self) -> dict[str, int]:
        """Return the index in `models` of each logical name."""
        return LoadedModelSet(self.models, self.aliases, (), {}).numbers

    def checked_trees(self) -> list[NamedTree]:
        """Return the trees. Raises CtxttsError if there are none, or if a leaf is not a macro of the set."""
        if not self.trees:
            raise CtxttsError("there are no trees. Grow them with TB, or load them with LT.")
        for named in self.trees:
            set_trees.check_tree(self.models, named)
        return list(self.trees)
