"""What can be scored when a system and the reference have different analyses.

F0, voicing and durations mean the same under any analysis. Mel-cepstra do not: they depend on the vocoder's spectral
envelope, the sample rate, the warping and the order.
"""

import numpy as np

from ctxtts.evaluation.metrics import MCD
from ctxtts.streams import FeatureSpec
from ctxtts.vocoders.specs import vocoder_of


def not_comparable(spec: FeatureSpec, reference: FeatureSpec, reference_name: str) -> dict[str, str]:
    """Return the reason, by key, for each metric on which parameters of `spec` cannot be scored against `reference`."""
    if not any(spec.differences(reference, windows=False)):
        return {}
    ours, theirs = (vocoder_of(side).scoring_spec(side) if side.vocoder else side for side in (spec, reference))
    differences = "; ".join(ours.differences(theirs, windows=False))
    cause = f"its mel-cepstra come from another analysis than those of {reference_name} ({differences})"
    return {MCD.key: cause} if differences else {}


def on_reference_frames(values: np.ndarray, spec: FeatureSpec, reference: FeatureSpec, count: int) -> np.ndarray:
    """Return the frame of `values` [frames, size] that is nearest in time to each of the reference's first `count`."""
    nearest = np.rint(np.arange(count) * (reference.frame_seconds / spec.frame_seconds)).astype(np.int64)
    return values[np.minimum(nearest, len(values) - 1)]
