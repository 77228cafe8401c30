"""Two speakers, tiny models with regression classes, and transforms applied by dense algebra."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctxtts.formats.htk.mmf import StreamPool, write_mmf
from ctxtts.formats.htk.parameters import Parameters, write_parameters
from ctxtts.formats.htk.transforms import LinearTransform, MacroLibrary, TransformSet, write_transforms
from tests.hts.estimation.helpers import (
    DURATION_MEANS,
    DURATION_VARIANCE,
    STATES,
    UNVOICED,
    covariances,
    model_set,
    write_sets,
)

SETS = "-H cmp.mmf -N dur.mmf -H cmp.base -N dur.base"
LISTS = "all.list all.list"
HEREST = "HERest -T 1 -C my.cnf -c 50 -m 1 -h %%%_* -S all.scp"
CLASS_OF_ROW = np.array([0, 0, 1, 1])  # In the first stream. The second has the voiced class 2.
FILES = {
    "cmp.base": """~b "cmp.base" <MMFIDMASK> * <PARAMETERS> MIXBASE <STREAMINFO> 2 3 1 <NUMCLASSES> 4
<CLASS> 1 {a.state[2-3].stream[1].mix[1-2]} <CLASS> 2 {b.state[2-3].stream[1].mix[1-2]}
<CLASS> 3 {*.state[2-3].stream[2].mix[1,3]} <CLASS> 4 {*.state[2-3].stream[2].mix[2]}""",
    "cmp.tree": """~r "cmp.tree" <BASECLASS> ~b "cmp.base"
<NODE> 1 3 2 3 4 <NODE> 2 2 5 6 <TNODE> 3 1 3 <TNODE> 4 1 4 <TNODE> 5 1 1 <TNODE> 6 1 2""",
    "dur.base": """~b "dur.base" <MMFIDMASK> * <PARAMETERS> MIXBASE <STREAMINFO> 2 1 1 <NUMCLASSES> 2
<CLASS> 1 {*.state[2].stream[1].mix[1]} <CLASS> 2 {*.state[2].stream[2].mix[1]}""",
}


def configure(*lines):
    general = 'BASECLASS = cmp.base;REGTREE = cmp.tree;DURBASECLASS = dur.base;SPLITTHRESH = "Vector 2 1 1"'
    Path("my.cnf").write_text("\n".join([*general.split(";"), 'DURSPLITTHRESH = "Vector 2 1 1"', *lines]))


def write_corpus(components=2):
    """Write models, classes and utterances of "a b" here. Return the acoustic set and each speaker's frames."""
    models, random = write_sets(0, components, widths=(3, 1)), np.random.default_rng(1)
    means = np.float32(DURATION_MEANS.reshape(-1, STATES).T[..., None])
    pools = [StreamPool(mean, np.full_like(mean, DURATION_VARIANCE), np.ones(2, np.float32), {}) for mean in means]
    write_mmf(Path("dur.mmf"), model_set(pools, (False, False), 1), binary=True)
    speakers = {"ann": [], "bob": []}
    for number, name in enumerate([*speakers] * 6):
        frames = np.float32(random.normal(number % 2, 1, (7 + number % 3, 4)) @ (np.eye(4) + np.tri(4, k=-1) / 3))
        frames[random.random(len(frames)) < 1 / 3, -1] = UNVOICED
        write_parameters(Path(f"{name}_{number}.cmp"), Parameters(frames, 50000, 9), ">")
        Path(f"{name}_{number}.lab").write_text("a\nb")
        speakers[name].append(frames.astype(float))
    Path("all.scp").write_text("\n".join(f"{name}_{number}.cmp" for number, name in enumerate([*speakers] * 6)))
    for name, text in FILES.items():
        Path(name).write_text(text)
    configure()
    return models, speakers


def load(path):
    return MacroLibrary(folders=[Path(), Path("x")]).transforms(Path(path))


def rows_of(transform):
    """Return a transform as one matrix, with the bias as its last column."""
    return np.c_[transform.matrix, np.zeros(len(transform.matrix)) if transform.bias is None else transform.bias]


def write_random(path, kind, seed, parent=None):
    """Write, and read back, random transforms for the three voiced classes."""
    random, transforms = np.random.default_rng(seed), []
    for width in (3, 3, 1):
        matrix, bias = np.eye(width) + random.normal(0, 0.2, (width, width)), random.normal(size=width)
        matrix = np.diag(random.uniform(0.5, 2, width)) if kind == "MLLRVAR" else matrix
        transforms.append(LinearTransform(matrix, (width,), bias if kind in ("CMLLR", "MLLRMEAN") else None))
    base = MacroLibrary().base_classes(Path("cmp.base"))
    write_transforms(Path(path), TransformSet(Path(path).name, kind, base, tuple(transforms), (0, 1, 2, -1), parent))
    return load(path)


def write_duration_transforms(path, scale, bias):
    """Write CMLLR transforms that take every duration d to scale * d + bias."""
    base, only = (
        MacroLibrary().base_classes(Path("dur.base")),
        LinearTransform(scale * np.eye(1), (1,), np.full(1, bias)),
    )
    write_transforms(Path(path), TransformSet(Path(path).name, "CMLLR", base, (only,), (0, 0)))


def class_of(stream, row):
    return 2 if stream else CLASS_OF_ROW[row]


def adapted(models, transforms):
    """Return the set, with full covariances, that describes the untransformed frames of the transforms' speaker."""
    pools = []
    for stream, pool in enumerate(models.pools):
        pdfs = pool.mixtures
        means, spreads = pdfs.mean.astype(float), covariances(pdfs)
        for at in np.ndindex(pdfs.weight.shape):
            features = np.eye(means.shape[2] + 1)
            for link in transforms.chain:
                rows = rows_of(link.transforms[link.assignment[class_of(stream, at[0])]])
                if link.kind == "MLLRVAR":
                    spreads[at] = rows[:, :-1] @ spreads[at]
                if link.kind in ("MLLRMEAN", "MLLRCOV"):
                    means[at] = rows @ np.r_[means[at], 1]
                if link.kind in ("CMLLR", "MLLRCOV"):
                    features[:-1] = rows @ features
            back = np.linalg.inv(features)[:-1]
            means[at], spreads[at] = back @ np.r_[means[at], 1], back[:, :-1] @ spreads[at] @ back[:, :-1].T
        pools.append(StreamPool.of(replace(pdfs, mean=means).with_precision(np.linalg.inv(spreads)), {}))
    return replace(models, pools=pools)
