"""Run the benchmarks that are named, or all of them, and print their tables as Markdown."""

import importlib
import platform
import sys
from pathlib import Path

from algorithms.running.remote import all_cores
from algorithms.running.stored import versions

PARTS = (
    "peers",
    "tolerance",
    "scaling",
    "model",
    "stretching",
    "profiles",
    "graded",
    "calibration",
    "hard",
    "generated",
    "tails",
    "shifts",
)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


if __name__ == "__main__":
    chosen = sys.argv[1:] or PARTS
    if not set(chosen) <= set(PARTS):
        sys.exit(f"usage: python -m benchmarks [{' | '.join(PARTS)}]...")
    packages = ", ".join(f"{name} {version}" for name, version in versions().items())
    print(f"{_processor()}, {all_cores()} cores; {packages}")
    for part in chosen:
        importlib.import_module(f"benchmarks.{part}").main()
