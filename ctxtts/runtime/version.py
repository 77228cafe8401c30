"""A fingerprint of this program, so that a resumed run reuses only work that the same program made."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def program_fingerprint() -> str:
    """Return a hash of the package's source, which also tells apart two checkouts of one version number."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(root.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
