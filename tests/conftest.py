import json
import os
import tempfile
from pathlib import Path

import attrs
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_configure(config):
    """Keep compiled code out of the user's cache. Workers and subprocesses inherit the folder."""
    if "IBC_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="ibc-cache-")
        config.add_cleanup(folder.cleanup)
        os.environ["IBC_CACHE_DIR"] = folder.name


@attrs.frozen
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def ibc(capsys):
    """Run the command in this process: ibc("plan", "--eps", 0.1)."""
    from ibc_cli.main import invoke

    def call(*arguments):
        code = invoke([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent
