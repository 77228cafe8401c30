"""Adding qualifiers to parameters and taking them away: differences, mean removal and energy."""

import numpy as np

from ctxtts.errors import CtxttsError
from ctxtts.formats.htk import kinds
from ctxtts.formats.htk.parameters import Parameters
from ctxtts.hts.coding.settings import CodingSettings

_DIFFERENCES = kinds.DELTA, kinds.ACCELERATION, kinds.THIRD


def regression(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the slope of `values` [frames, width] over `reach` frames on each side, with the end frames repeated."""
    frames, slope = np.arange(len(values)), np.zeros_like(values)
    for step in range(1, reach + 1):
        slope += step * (values[np.minimum(frames + step, len(values) - 1)] - values[np.maximum(frames - step, 0)])
    return slope / (2 * sum(step**2 for step in range(1, reach + 1)))


def _difference_orders(kind: int) -> int:
    """Return how many orders of differences a kind has. Raises CtxttsError if its qualifiers contradict each other."""
    present = [bool(kind & bit) for bit in _DIFFERENCES]
    has_energy = kind & (kinds.ENERGY | kinds.C0)
    if present != sorted(present, reverse=True) or (kind & kinds.NO_ENERGY and not (has_energy and present[0])):
        rules = "_T needs _A, _A needs _D, and _N needs _D with _E or _0"
        raise CtxttsError(f"there is no kind {kinds.kind_name(kind)}: {rules}.")
    return sum(present)


def convert(source: Parameters, settings: CodingSettings) -> Parameters:
    """Return `source` as the target kind, in which ANON stands for its own base kind, or alone for no change.

    Differences that it holds are kept, and not computed again. Raises CtxttsError if it lacks what the target needs.
    """
    kind = settings.targetkind
    if kind in (kinds.ANON, source.kind):
        return source
    if kind & kinds.BASE == kinds.ANON:
        kind += (source.kind & kinds.BASE) - kinds.ANON
    held, wanted = _difference_orders(source.kind), _difference_orders(kind)
    gained, lost = kind & ~source.kind, source.kind & ~kind
    impossible = (gained | lost) & kinds.BASE or gained & (kinds.ENERGY | kinds.C0) or lost & kinds.ZERO_MEAN
    if impossible or source.kind & kinds.NO_ENERGY or source.frames.shape[1] % (held + 1):
        names = kinds.kind_name(source.kind), kinds.kind_name(kind)
        raise CtxttsError("its kind is {}, which cannot be made into {}. Correct TARGETKIND.".format(*names))

    blocks = np.split(source.frames.astype(np.float64), held + 1, axis=1)[: wanted + 1]
    extras = [bit for bit in (kinds.C0, kinds.ENERGY) if source.kind & bit]
    dropped = [place - len(extras) for place, bit in enumerate(extras) if lost & bit]
    blocks = [np.delete(block, dropped, axis=1) for block in blocks]
    for reach in (settings.deltawindow, settings.accwindow, settings.thirdwindow)[held:wanted]:
        blocks.append(regression(blocks[-1], reach))
    if gained & kinds.ZERO_MEAN and len(source.frames):
        but_energy = blocks[0][:, : -1 if kind & kinds.ENERGY else None]
        but_energy -= but_energy.mean(axis=0)
    if kind & kinds.NO_ENERGY:
        blocks[0] = blocks[0][:, :-1]
    return Parameters(np.hstack(blocks, dtype=np.float32), source.period, kind)
