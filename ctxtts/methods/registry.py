"""The methods that `cluster` offers, and the predictors that a model file may hold."""

from ctxtts.methods import hard
from ctxtts.methods.base import Method, Predictor
from ctxtts.methods.lookup import Lookup

METHODS: dict[str, Method] = {"hard": Method(hard.fit)}

PREDICTORS: dict[str, type[Predictor]] = {hard.HardTrees.kind: hard.HardTrees, Lookup.kind: Lookup}
