"""The predictors that a model file may hold. Each is imported only when a file needs it, to keep start-up short."""

from pkgutil import resolve_name

from ctxtts.methods.base import Predictor

PREDICTORS = {
    "hard": "hard.trees:HardTrees",
    "lookup": "lookup:Lookup",
    "separate-voicing": "voicing:SeparateVoicing",
    "soft": "soft.trees:SoftTrees",
    "hmem": "hmem.gaussian:MaxEntropy",
    "logistic": "hmem.logistic:LogisticVoicing",
}


def predictor_kind(kind: str) -> type[Predictor]:
    if kind not in PREDICTORS:
        raise ValueError(f"its method {kind!r} needs a newer ctxtts")
    found: type[Predictor] = resolve_name(f"ctxtts.methods.{PREDICTORS[kind]}")
    return found
