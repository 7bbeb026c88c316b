"""Our top-level packages. Their names are common words, so a user's module may hide one."""

import importlib.util
import sys
from pathlib import Path

OURS = ("ibc", "problems", "algorithms", "proofs_check", "ibc_cli")
ROOT = Path(__file__).resolve().parents[2]


def check_not_hidden(*names: str) -> None:
    """Raise unless importing these names gives our packages."""
    for name in names:
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        origin = spec.origin if spec else getattr(sys.modules.get(name), "__file__", None)
        if origin and Path(origin).resolve().parent != ROOT / name:
            raise ImportError(
                f"{origin} hides ibc-sim's package {name}, which has the same name. Rename it, or "
                "run from another folder."
            )
