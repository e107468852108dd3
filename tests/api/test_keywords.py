"""Python users read keywords where the command line shows flags, and `help` explains each of them."""

import inspect
import re

import pytest
import typer
from scipy.stats import binomtest

import msdsim
from msdsim.base.errors import on_the_command_line, option
from msdsim.cli.commands import app
from msdsim.studies.shots import summarise_counts
from tests.oracles import ROOT, close

FUNCTIONS = [name for name in msdsim.__all__ if inspect.isfunction(getattr(msdsim, name))]
COMMANDS = typer.main.get_command(app).commands


def test_each_caller_reads_its_own_spelling(cli, caplog):
    assert "Add --eps 0.1" in cli("simulate", "qr:5").err
    with pytest.raises(msdsim.InputError, match=r"Add `eps=0\.1`, or `infidelity`"):
        msdsim.simulate("qr:5")
    msdsim.simulate("qr:5", eps=0.1, noise_scale=2)
    assert caplog.messages == ["`noise_scale` matched nothing: there is no noise, in the circuit or in the options."]


def test_each_option_that_a_message_names_is_a_flag():
    flags = {flag for command in COMMANDS.values() for parameter in command.params for flag in parameter.opts}
    source = "".join(path.read_text() for path in (ROOT / "msdsim").rglob("*.py"))
    with on_the_command_line():
        named = {option(name) for name in re.findall(r"""\boption\(["'](\w+)["']""", source)}
    assert len(named) > 40 and named - {"--noise"} <= flags  # That one exists only in Python.


def test_a_users_own_text_is_never_respelt():
    with pytest.raises(msdsim.InputError, match="Unknown protocol 'a --eps'"):
        msdsim.analyze("a --eps")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_explains_and_types_its_arguments(name):
    function = getattr(msdsim, name)
    signature = inspect.signature(function)
    assert set(re.findall(r"(?m)^\s+(\w+): ", function.__doc__)) == set(signature.parameters)
    assert "Returns:" in function.__doc__ and "--" not in function.__doc__
    annotations = [signature.return_annotation, *(parameter.annotation for parameter in signature.parameters.values())]
    assert "typing.Any" not in map(str, annotations)


def test_help_groups_the_commands(cli):
    assert all(command.rich_help_panel for command in COMMANDS.values())
    assert re.search(r"(?s)Find the output error.*simulate.*Check.*validate", cli("--help").out)


def test_intervals_are_scipys_and_keep_their_digits_at_rare_events():
    assert summarise_counts(100, 3, 0, 2).p_success_interval == pytest.approx(tuple(binomtest(3, 100).proportion_ci()))
    low, high = summarise_counts(10**15, 5, 0, 2).p_success_interval
    assert (low * 1e15, high * 1e15) == (close(1.623486, 1e-6), close(11.668332, 1e-6))  # Poisson's limits.
