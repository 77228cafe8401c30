"""The methods that `cluster` offers, and the predictors that a model file may hold."""

from ctxtts.methods import hard, shared, soft
from ctxtts.methods.base import Method, Predictor
from ctxtts.methods.hard_trees import HardTrees
from ctxtts.methods.hmem import method as hmem
from ctxtts.methods.hmem.gaussian import MaxEntropy
from ctxtts.methods.hmem.logistic import LogisticVoicing
from ctxtts.methods.lookup import Lookup
from ctxtts.methods.soft_trees import SoftTrees
from ctxtts.methods.voicing import SeparateVoicing

METHODS: dict[str, Method] = {
    "hard": Method(hard.fit),
    "soft": Method(soft.fit, ("lf0",), soft.check),
    "shared": Method(shared.fit),
    "hmem": Method(hmem.fit),
}

_KINDS: tuple[type[Predictor], ...] = (HardTrees, Lookup, SeparateVoicing, SoftTrees, MaxEntropy, LogisticVoicing)
PREDICTORS = {own.kind: own for own in _KINDS}


def predictor_kind(kind: str) -> type[Predictor]:
    if kind not in PREDICTORS:
        raise ValueError(f"its method {kind!r} needs a newer ctxtts")
    return PREDICTORS[kind]
