"""The commands, flags, JSON keys and output files of release 0.1.0 stay. Later versions may add to them."""

import pytest
from release_record import broken_names, flags_of, outputs_of, recorded, run

import mtpca

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
COMMANDS = recorded("commands")
# How long to sample by default is no part of the promise.
FREE_DEFAULTS = {("validate", "--draws"), ("validate", "--chains")}


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_arguments_flags_and_defaults(name):
    found, released = flags_of(name), COMMANDS[name]
    assert found["arguments"][: len(released["arguments"])] == released["arguments"]
    assert released["flags"].keys() <= found["flags"].keys()
    for flag, was in released["flags"].items():
        assert found["flags"][flag]["kind"] == was["kind"], flag
        if (name, flag) not in FREE_DEFAULTS:
            assert found["flags"][flag]["default"] == was["default"], flag


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_json_keys_files_and_columns(name, tmp_path):
    assert broken_names(outputs_of(name, tmp_path), COMMANDS[name]["outputs"]) == []


@pytest.mark.parametrize("flag", ["--help", "-h"])
def test_help_lists_the_commands(flag):
    assert COMMANDS.keys() <= set(run(flag).split())


def test_the_version_flag_stays():
    assert mtpca.__version__ in run("--version")
