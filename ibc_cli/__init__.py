"""The `ibc` command: arguments, tables and plots."""

import sys
from pathlib import Path

# A user's algorithms.py or problems.py may lie earlier on the path, as with `python -m ibc_cli`.
sys.path.insert(0, str(Path(__file__).parent.parent))
try:
    import algorithms  # noqa: F401
    import problems  # noqa: F401
    import proofs_check  # noqa: F401
finally:
    del sys.path[0]
