"""The methods that `cluster` offers."""

from ctxtts.methods.base import Method
from ctxtts.methods.hard import method as hard
from ctxtts.methods.hmem import method as hmem
from ctxtts.methods.shared import method as shared
from ctxtts.methods.soft import method as soft

METHODS: dict[str, Method] = {
    "hard": Method(hard.fit),
    "soft": Method(soft.fit, ("lf0",), soft.check),
    "shared": Method(shared.fit),
    "hmem": Method(hmem.fit),
}
