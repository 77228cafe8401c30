"""The predictors that a model file may hold. Each is imported only when a file needs it, to keep start-up short."""

from pkgutil import resolve_name

from ctxtts.methods.base import Predictor
from ctxtts.registry import METHODS

PREDICTORS = {
    "hard": "hard.trees:HardTrees",
    "lookup": "lookup:Lookup",
    "separate-voicing": "voicing:SeparateVoicing",
    "soft": "soft.trees:SoftTrees",
    "hmem": "hmem.gaussian:MaxEntropy",
    "logistic": "hmem.logistic:LogisticVoicing",
}


def predictor_kind(kind: str) -> type[Predictor]:
    """Return the class of a stored predictor. Raises ValueError if no installed method has that kind."""
    if kind in PREDICTORS:
        return resolve_name(f"ctxtts.methods.{PREDICTORS[kind]}")
    offered = (predictor for name in METHODS.plug_ins() for predictor in METHODS.find(name).predictors)
    if (found := next((predictor for predictor in offered if predictor.kind == kind), None)) is None:
        raise ValueError(f"its method {kind!r} needs a newer ctxtts, or a plug-in that is not installed")
    return found
