import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

from wcmdp.cli import main

matplotlib.use("Agg")

_SHARED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
# Quick runs do not shrink, since several tests make a check fail on purpose.
settings.register_profile(
    "quick", max_examples=40, derandomize=True, phases=[Phase.explicit, Phase.generate], **_SHARED
)
settings.register_profile("thorough", max_examples=2000, print_blob=True, **_SHARED)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys):
    """Run the command, and return its status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run
