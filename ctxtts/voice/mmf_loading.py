"""Loading of a voice from HTS's files: acoustic, duration and GV model sets, with their trees and tied lists."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.context.questions import phone_of, phone_patterns
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.htk.lists import read_model_list
from ctxtts.formats.htk.mmf import read_mmf
from ctxtts.formats.htk.trees import read_trees
from ctxtts.formats.io.files import read_text
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.methods.base import Predictor
from ctxtts.methods.hard.trees import HardTrees
from ctxtts.settings import Config
from ctxtts.streams import DURATION, MAX_STATES, FeatureSpec
from ctxtts.vocoders.layouts import layout_of, spec_for_layout
from ctxtts.vocoders.specs import check_settings
from ctxtts.voice.from_mmf import HtsModels, gaussians_at, hts_streams, lookup_by_name, variance_floor
from ctxtts.voice.mmf_files import SPARE, MmfFiles
from ctxtts.voice.mmf_trees import Group, TreeSource, trees_of_groups
from ctxtts.voice.model import Model

_LATER_ROUNDS = r"(\.(?!gz$)\w+)?"  # A recipe's second clustering writes mgc.inf.untied.


def load_mmfs(
    path: Path,
    config: Config,
    trees: Sequence[Path] = (),
    duration_model: Path | None = None,
    features: FeatureSpec | None = None,
    gv_model: Path | None = None,
) -> Model:
    """Load an acoustic MMF with its duration MMF, its trees and any GV. Those not given are found beside it."""
    files = MmfFiles(path)
    noted = _noted_analysis(files)
    duration_model = duration_model or _first_that_exists(
        files.mmf(DURATION), files.beside("dur.mmf"), path.with_name("dur.mmf"), files.recipe_durations
    )
    if duration_model is None:
        raise FileError(path, "has no dur.mmf beside it. Name its duration model with --duration-model.")
    sources = _tree_sources(files, trees)
    gv_model = gv_model or _first_that_exists(files.mmf("gv"), *([] if noted else [path.with_name("gv.mmf")]))
    if gv_model:  # Its trees lie beside it, even where the others are named.
        known = {source.path.resolve() for source in sources}
        beside = _held_by(gv_model.parent)
        own = [file for file in beside if file.name.startswith(gv_model.name.removesuffix(".mmf") + "_")]
        wanted = own or ([] if gv_model.parent.resolve() == path.parent.resolve() else beside)
        sources += [TreeSource(file, read_trees(file), None) for file in wanted if file.resolve() not in known]
    acoustic = _read_models(path)
    if not noted and (folder := ParameterFolder.open(path.parent)):
        noted = folder.spec
    if noted:
        check_settings(path, noted, config)
    layout = list(zip(acoustic.models.widths, acoustic.models.msd, strict=True))
    spec = noted or features or spec_for_layout(path, config, layout)
    gv = _read_models(gv_model) if gv_model else None
    return model_from_hts(
        acoustic, _read_models(duration_model), sources, spec, phone_patterns(config.model.pauses), gv
    )


def _first_that_exists(*files: Path) -> Path | None:
    return next((file for file in files if file.exists()), None)


def _noted_analysis(files: MmfFiles) -> FeatureSpec | None:
    if not files.analysis.exists():
        return None
    try:
        return FeatureSpec.from_json(json.loads(read_text(files.analysis)))
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        advice = "Remove it, and state the analysis in a --config file."
        raise FileError(files.analysis, f"is damaged ({str(error)[:200]}). {advice}") from None


def _read_models(path: Path) -> HtsModels:
    """Read a model set, with the tied list of its name or else a recipe's `tiedlist`, if that is of these models."""
    models = read_mmf([path])
    if not models.names:
        raise FileError(path, "holds no models (~h).")
    if (own := path.with_suffix(".tiedlist")).exists():
        return HtsModels(path, models, read_model_list(own))
    aliases = read_model_list(common) if (common := path.with_name("tiedlist")).exists() else {}
    return HtsModels(path, models, aliases if set(aliases.values()) == set(models.names) else {})


def _held_by(folder: Path) -> list[Path]:
    """Return the tree files in a folder."""
    return sorted([*folder.glob("*.inf"), *(file for file in folder.glob("*.inf.*") if file.suffix != ".gz")])


def _tree_sources(files: MmfFiles, places: Sequence[Path]) -> list[TreeSource]:
    """Read the tree files that `places` are or hold, or with none, those beside the MMF."""
    found: dict[Path, Path | None] = {}
    for place in places:
        if not (held := _held_by(place) if place.is_dir() else [place]):
            raise FileError(place, "holds no tree files (*.inf).")
        found |= dict.fromkeys(held, place)
    if not places:
        found = dict.fromkeys(files.trees(_LATER_ROUNDS) or _held_by(files.acoustic.parent))
    return [TreeSource(file, read_trees(file), place) for file, place in found.items()]


def model_from_hts(
    acoustic: HtsModels,
    durations: HtsModels,
    trees: Sequence[TreeSource],
    spec: FeatureSpec,
    pauses: tuple[str, ...],
    gv: HtsModels | None = None,
) -> Model:
    """Return the model that HTS acoustic, duration and optional GV model sets define with their tree files.

    A stream with trees has a pdf for any context, and one without only for the names in its model set.
    Raises FileError if the sets do not fit `spec`, each other or the trees.
    """
    _check_sets(acoustic, durations, gv, spec)
    streams = spec.observed
    groups: dict[str, Group] = {
        stream.name: (acoustic, numbers) for stream, numbers in zip(streams, hts_streams(streams), strict=True)
    }
    groups[DURATION] = durations, list(range(len(durations.models.widths)))
    gv_groups: dict[str, Group] = {}
    if gv:
        gv_groups = {f"GV of {streams[place].name}": (gv, [place]) for place in range(len(gv.models.widths))}
    found = trees_of_groups(groups | gv_groups, trees)
    predictors: dict[str, Predictor] = {
        name: found.get(name) or lookup_by_name(*group) for name, group in (groups | gv_groups).items()
    }
    first_state = acoustic.models.state_weights[acoustic.models.model_states[0, 0]]
    names = [name for name in dict.fromkeys([*acoustic.models.names, *acoustic.aliases]) if not SPARE.fullmatch(name)]
    return Model(
        replace(spec, streams=streams),
        acoustic.models.model_states.shape[1],
        {name: predictors[name] for name in groups},
        {name: variance_floor(source.models, numbers) for name, (source, numbers) in groups.items()},
        {stream.name: float(first_state[groups[stream.name][1][0]]) for stream in streams},
        pauses,
        {stream.name: HardTrees.like(predictors[name]) for stream, name in zip(streams, gv_groups, strict=False)},
        phones=tuple(sorted(set(map(phone_of, names)))),
        model_names=tuple(names),
    )


def _check_sets(acoustic: HtsModels, durations: HtsModels, gv: HtsModels | None, spec: FeatureSpec) -> None:
    """Raise FileError unless the sets have single diagonal Gaussians, and fit the analysis and each other."""
    models, states = acoustic.models, acoustic.models.model_states.shape[1]
    for source in filter(None, (acoustic, durations, gv)):
        try:
            gaussians_at(source.models, range(len(source.models.pools)), np.zeros((0, len(source.models.pools)), int))
        except CtxttsError as error:
            raise FileError(source.path, str(error)) from None
    if states > MAX_STATES:
        raise FileError(acoustic.path, f"has {states} emitting states, over the limit of {MAX_STATES}.")
    if list(zip(models.widths, models.msd, strict=True)) != (layout := layout_of(spec.observed)):
        cause = f"has streams of widths {models.widths}, but {tuple(width for width, _ in layout)} are expected"
        raise FileError(acoustic.path, f"{cause}. State its order, windows, vocoder or streams in a --config file.")
    if sum(durations.models.widths) != states or durations.models.model_states.shape[1] != 1:
        raise FileError(durations.path, f"is not a duration model for the {states} states of {acoustic.path}.")
    sizes = tuple(stream.size for stream in spec.observed)
    if gv and (gv.models.widths != sizes[: len(gv.models.widths)] or gv.models.model_states.shape[1] != 1):
        raise FileError(gv.path, f"is not a GV model for the streams of {acoustic.path}.")
