"""The methods that `cluster` offers."""

from ctxtts.methods import hard, shared, soft
from ctxtts.methods.base import Method
from ctxtts.methods.hmem import method as hmem

METHODS: dict[str, Method] = {
    "hard": Method(hard.fit),
    "soft": Method(soft.fit, ("lf0",), soft.check),
    "shared": Method(shared.fit),
    "hmem": Method(hmem.fit),
}
