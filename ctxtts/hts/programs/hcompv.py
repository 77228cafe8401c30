"""HCompV: a flat start from the global mean and variance, and variance floors."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk.mmf import write_mmf
from ctxtts.hsmm.accumulator import stream_statistics
from ctxtts.hts.data import parameter_files
from ctxtts.hts.modelset.model_files import choose_models, load_one, save_set
from ctxtts.hts.options.call import Call, Flag, Program
from ctxtts.hts.options.config import number
from ctxtts.hts.programs.isolated import SEGMENT_FLAGS, alignment_statistics, segment_reader

log = logging.getLogger(__name__)


def run(call: Call) -> None:
    """Run HCompV: give every state of a prototype the global variance, and if asked the mean, and write vFloors."""
    prototype, *files = call.files("a prototype", more="parameter files")
    loaded = load_one(call, prototype)
    models, read = loaded.models, segment_reader(call, loaded.models, files)
    scales = call.config.get("VFLOORSCALESTR") or [call.get("f", 0.0, "VFLOORSCALE")] * len(models.widths)
    if len(scales) < len(models.widths):
        raise CtxttsError(f"VFLOORSCALESTR has {len(scales)} values, but the model has {len(models.widths)} streams.")

    def sums_of(utterance: str) -> list[np.ndarray]:
        return [alignment_statistics(models, frames, np.array([len(frames)])).sums for frames in read(utterance)]

    sums = [row for rows in call.workers.map(sums_of, parameter_files(models, files, call.config).ids) for row in rows]
    if not sums:
        raise CtxttsError(f"no segment is labelled {call.get('l')}.")
    totals = stream_statistics(np.sum(sums, axis=0), [(width, 1) for width in models.widths])
    pools, floors = [], {}
    for stream, (pool, total, scale) in enumerate(zip(models.pools, totals, scales, strict=False), 1):
        log.info("stream %d: %d frames", stream, total.present[0, 0])
        if total.present[0, 0] < 2:
            raise CtxttsError(f"stream {stream} has a value in fewer than two frames. Is every frame unvoiced?")
        mean, variance = total.moments()
        variance = np.maximum(variance, call.get("v", 0.0, "MINVARFLOOR"))
        means = np.full_like(pool.mean, mean) if call.get("m", False, "UPDATEMEANS") else pool.mean
        pools.append(replace(pool, mean=means, variance=np.full_like(pool.variance, variance)))
        floors[f"varFloor{stream}"] = (scale * variance[0]).astype(np.float32)

    folder = call.get("M")
    save_set(call, replace(loaded, models=replace(models, pools=pools)), folder)
    if any(scales):
        only_floors = replace(choose_models(models, []), widths=(), msd=(), pools=[], variance_macros=floors)
        write_mmf((folder or Path()) / "vFloors", only_floors, binary=False)


FLAGS = {
    **SEGMENT_FLAGS,
    "f": Flag("write vFloors, as this fraction of the variance", number()),
    "m": Flag("set the means too"),
    "v": Flag("variance floor", number()),
}
PROGRAM = Program("HCompV", "prototype files...", FLAGS, run)
