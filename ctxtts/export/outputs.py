"""Where a command writes its model. The name picks the format: an MMF, an .htsvoice, or else ours."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctxtts.context.contexts import Contexts
from ctxtts.context.questions import phone_of
from ctxtts.errors import CtxttsError
from ctxtts.export.hts_files import export_htsvoice
from ctxtts.export.model_sets import default_names, exact_for, mmf_spec, write_model_sets
from ctxtts.export.trajectories import with_distilled_trajectories
from ctxtts.formats.htk.statistics import Occupancies, write_occupancies
from ctxtts.formats.io import ownership
from ctxtts.formats.io.files import check_writable, write_text
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.methods.lookup import Lookup
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.streams import DURATION
from ctxtts.training.distillation import Anchors, as_hard_trees
from ctxtts.voice.loading import model_output
from ctxtts.voice.mmf_files import ACOUSTIC, MmfFiles, is_mmf_name
from ctxtts.voice.model import Model
from ctxtts.voice.model_file import write_model

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelOutput:
    """A model's `file`, in the format `kind`: "mmf", "htsvoice" or "native". `encoding` is that of an MMF."""

    file: Path
    kind: str
    encoding: str = "little-endian"

    @classmethod
    def claim(cls, path: Path, overwrite: bool = False, encoding: str | None = None) -> "ModelOutput":
        """Return the output for `--out path`. Raises CtxttsError, before the work, if it may not be written."""
        if is_mmf_name(path) and path.suffix.lower() != ".gz":
            check_writable(path, folder=False)
            files = MmfFiles(path)
            own = [*map(files.mmf, (ACOUSTIC, DURATION, "gv")), files.model_list, files.analysis, *files.trees()]
            for file in [*own, *_statistics_files(files)]:
                ownership.claim_listed(file.parent, [file.name], overwrite)
            return cls(path, "mmf", encoding or cls.encoding)
        if encoding:
            raise CtxttsError(f"--mmf-encoding applies only if --out ends in .mmf, which {path} does not.")
        if path.suffix.lower() == ".htsvoice":
            check_writable(path, folder=False)
            ownership.claim([path], ownership.VOICE, overwrite)
            return cls(path, "htsvoice")
        return cls(model_output(path, overwrite), "native")

    def write(
        self,
        model: Model,
        config: Config,
        workers: Workers,
        seen: Occupancies | None = None,
        names: Sequence[str] = (),
    ) -> None:
        """Write the model, or the closest that the format holds, and log how far that is.

        An MMF has a model for each of `names`. With the occupancies of the contexts `seen` in training it has theirs
        too, and statistics files, and can take the place of the output of HERest or HHEd.
        """
        if self.kind == "native":
            write_model(self.file, model)
        elif self.kind == "htsvoice":
            export_htsvoice(model, self.file, config.export, workers, overwrite=True)
        elif seen is None:
            model = exact_for(model, names, config.export, workers)
            self._write_mmfs(model, names or default_names(model), None)
        else:
            self._write_mmfs(_anchored(model, seen, config, workers), _model_names(model, seen, names), seen)

    def _write_mmfs(self, model: Model, names: Sequence[str], seen: Occupancies | None) -> None:
        files = MmfFiles(self.file)
        for stale in _statistics_files(files):
            stale.unlink(missing_ok=True)
        listed, written = write_model_sets(model, files, names, self.encoding)
        write_text(files.analysis, json.dumps(mmf_spec(model).to_json(), indent=1) + "\n")
        if seen:
            acoustic = _by_model(seen, listed)
            durations = replace(acoustic, occupancy=acoustic.counts[:, None].astype(np.float64))
            for file, statistics in zip(_statistics_files(files), (acoustic, durations), strict=True):
                write_occupancies(file, statistics)
                written.append(file)
        for file in [*written, files.analysis]:
            ownership.record(file)
        others = sorted(
            file.name if file.parent == self.file.parent else str(file) for file in {*written} - {self.file}
        )
        log.info("wrote %s, with %s", self.file, ", ".join(others))


def _statistics_files(files: MmfFiles) -> list[Path]:
    return [files.beside(f"{kind}.stats") for kind in (ACOUSTIC, DURATION)]


def _anchored(model: Model, seen: Occupancies, config: Config, workers: Workers) -> Model:
    """Return the model as hard trees, each of whose leaves has training data."""
    if not model.trajectory_models and all(map(HardTrees.can_hold, model.predictors.values())):
        return model
    least = config.clustering.min_occupancy
    model = with_distilled_trajectories(model, config.export, workers, least["lf0"])
    model = as_hard_trees(model, config.export, workers, (), Anchors(seen.names, seen.counts, seen.occupancy, least))
    log.warning(
        "an MMF holds only hard trees, so these imitate the method. Re-estimating them, with HERest or `train`, loses "
        "its gain; `cluster --reestimate N` re-estimates before they are made."
    )
    return model


def _model_names(model: Model, seen: Occupancies, wanted: Sequence[str]) -> list[str]:
    """Return the names of the models to write: those that the input had, those seen in training, and those wanted."""
    lookups = [predictor for predictor in model.predictors.values() if isinstance(predictor, Lookup)]
    if len(lookups) == len(model.predictors):
        return list(dict.fromkeys(wanted or lookups[0].names))
    kept = [name for name in model.model_names if name != phone_of(name)]
    return list(dict.fromkeys([*kept, *seen.names, *wanted]))


def _by_model(seen: Occupancies, names: list[str]) -> Occupancies:
    """Return the occupancies of the models in `names`, where a context counts for its own model or else its phone's."""
    models = Contexts(names)
    owners = [name if name in models else phone_of(name) for name in seen.names]
    known = np.array([owner in models for owner in owners])
    rows = models.numbers(owner for owner in owners if owner in models)
    counts, occupancy = np.zeros(len(names), np.int64), np.zeros((len(names), seen.occupancy.shape[1]))
    np.add.at(counts, rows, seen.counts[known])
    np.add.at(occupancy, rows, seen.occupancy[known])
    return Occupancies(names, counts, occupancy)
