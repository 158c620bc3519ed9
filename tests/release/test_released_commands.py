"""The commands, flags, JSON keys and output files of every release stay. Later versions may add to them."""

import pytest
from release_record import broken_names, by_release, flags_of, outputs_of, run

import mtpca

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
COMMANDS = by_release(lambda release: release.recorded("commands"))
# Which estimator runs by default, and how long the sampler does, are no part of the promise.
FREE_DEFAULTS = {"--method", "--draws", "--chains"}


@pytest.mark.parametrize("release, name", COMMANDS)
def test_commands_keep_their_arguments_flags_and_defaults(release, name):
    found, released = flags_of(name), release.recorded("commands")[name]
    assert found["arguments"][: len(released["arguments"])] == released["arguments"]
    assert released["flags"].keys() <= found["flags"].keys()
    for flag, was in released["flags"].items():
        assert found["flags"][flag]["kind"] == was["kind"], flag
        if flag not in FREE_DEFAULTS:
            assert found["flags"][flag]["default"] == was["default"], flag


@pytest.mark.slow
@pytest.mark.parametrize("release, name", COMMANDS)
def test_commands_keep_their_json_keys_files_and_columns(release, name, tmp_path):
    released = release.recorded("commands")[name]["outputs"]
    assert broken_names(outputs_of(release, name, tmp_path), released) == []


@pytest.mark.parametrize("flag", ["--help", "-h"])
def test_help_lists_the_commands(release, flag):
    assert release.recorded("commands").keys() <= set(run(flag).split())


def test_the_version_flag_stays():
    assert mtpca.__version__ in run("--version")
