"""Define the release number, which the build reads from here."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.3.0"


@functools.cache
def identity() -> str:
    """Return the version with a digest of the source, since two checkouts of one version may differ."""
    root = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(path for pattern in ("*.py", "*.cu") for path in root.rglob(pattern)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:12]})"
