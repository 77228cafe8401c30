"""The predictors that a model file may hold. Each is imported only when a file needs it, to keep start-up short."""

from pkgutil import resolve_name

from ctxtts.errors import CtxttsError, excerpt
from ctxtts.methods.base import Predictor
from ctxtts.registry import METHODS

PREDICTORS = {
    "hard": "hard.trees:HardTrees",
    "interpolated": "adaptation.interpolation:InterpolatedTrees",
    "lookup": "lookup:Lookup",
    "separate-voicing": "voicing:SeparateVoicing",
    "soft": "soft.trees:SoftTrees",
    "hmem": "hmem.gaussian:MaxEntropy",
    "logistic": "hmem.logistic:LogisticVoicing",
}


def missing_method(name: str) -> CtxttsError:
    """Return the error for a voice that was made by a method that is not here."""
    cause = f"the voice needs the method {excerpt(str(name))}, which is not installed"
    return CtxttsError(f"{cause}. Install its package, or upgrade ctxtts.")


def predictor_kind(kind: str) -> type[Predictor]:
    """Return the class of a stored predictor. Raises CtxttsError if no installed method has that kind."""
    if kind in PREDICTORS:
        return resolve_name(f"ctxtts.methods.{PREDICTORS[kind]}")
    offered = (predictor for name in METHODS.plug_ins() for predictor in METHODS.find(name).predictors)
    if (found := next((predictor for predictor in offered if predictor.kind == kind), None)) is None:
        raise missing_method(kind)
    return found
