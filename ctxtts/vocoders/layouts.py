"""The streams of HTS's files, which show only how wide each is and whether it is multi-space."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ctxtts.errors import CtxttsError, FileError
from ctxtts.settings import AnalysisSettings, Config
from ctxtts.streams import FeatureSpec, Stream
from ctxtts.vocoders.specs import USUAL_RATE, assumed_spec, check_can_analyse, feature_spec

log = logging.getLogger(__name__)

_USUAL_NAMES = ("mgc", "lf0", "bap")

Layout = list[tuple[int, bool]]
"""The width of each HTS stream, and whether it is multi-space."""


def layout_of(streams: Sequence[Stream]) -> Layout:
    """Return the HTS streams that hold these. A multi-space stream has one for each window."""
    return [(stream.width // stream.parts, stream.msd) for stream in streams for _ in range(stream.parts)]


def extracted_spec(settings: AnalysisSettings, sample_rate: int) -> FeatureSpec:
    """Return the analysis of recordings.

    Raises CtxttsError if it needs a package that is missing, or if the settings state streams that it does not give.
    """
    check_can_analyse(settings)
    spec, own = (feature_spec(replace(settings, streams=streams), sample_rate) for streams in (settings.streams, ()))
    if not spec.vocoder or len(spec.streams) != len(own.streams):
        cause = f"the vocoder {settings.vocoder} does not give the streams in analysis.streams"
        raise CtxttsError(f"{cause}, which only describes features that were made elsewhere. Leave it out.")
    return spec


def spec_for_layout(path: Path, config: Config, layout: Layout, period: int = 0) -> FeatureSpec:
    """Return the analysis to assume for an MMF or cmp file of this layout, and of a frame `period` in ticks.

    Unless the config states the streams or its vocoder has these, they are named as in HTS's recipes, with a warning.
    Raises FileError if the layout cannot be divided by the config's delta windows.
    """
    settings, width = config.analysis, sum(width for width, _ in layout)
    usual = layout_of(feature_spec(settings, settings.sample_rate or USUAL_RATE).observed)
    if settings.streams or not any(msd for _, msd in layout) or _runs(layout)[1:] == _runs(usual)[1:]:
        return assumed_spec(path, config, width, period)
    windows, sizes = len(settings.delta_windows), []
    for (stream_width, msd), run in groupby(layout):
        count = len(list(run))
        if count % windows if msd else stream_width % windows:
            cause = f"has streams of widths {tuple(width for width, _ in layout)}, which {windows} windows do not fit"
            raise FileError(path, f"{cause}. State them as analysis.streams in a --config file.")
        sizes += [f"{stream_width} msd"] * (count // windows) if msd else [str(stream_width // windows)] * count
    names = [*_USUAL_NAMES, *(f"stream{number + 1}" for number in range(len(_USUAL_NAMES), len(sizes)))]
    streams = tuple(f"{name} {size}" for name, size in zip(names, sizes, strict=False))
    stated = ", ".join(f'"{stream}"' for stream in streams)
    log.warning("%s does not name its streams; taking analysis.streams = [%s]. If not so, state them.", path, stated)
    return assumed_spec(path, replace(config, analysis=replace(settings, streams=streams)), width, period)


def _runs(layout: Layout) -> Layout:
    """Return the layout with neighbours of one kind joined, since a cmp file does not show where those part."""
    return [(sum(width for width, _ in run), msd) for msd, run in groupby(layout, lambda stream: stream[1])]
