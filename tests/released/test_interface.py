"""What has been released keeps working. interface.json records it: add to that file, and never take from it.

Stored bundles and sweeps are opened in test_bundle.py and test_sweep.py.
"""

import inspect
import json
from pathlib import Path

import pytest

import qite_cirq
from qite_cirq.cli.parser import build_parser

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text())


def test_names():
    assert set(RELEASED["names"]) <= set(qite_cirq.__all__)
    assert set(RELEASED["result"]) <= set(dir(qite_cirq.evolve("X0", time=1)))
    assert issubclass(qite_cirq.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_arguments(name):
    released, signature = RELEASED["functions"][name], inspect.signature(getattr(qite_cirq, name))
    signature.bind(**dict.fromkeys(released["required"]))
    signature.bind(**dict.fromkeys([*released["required"], *released["defaults"]]))
    assert list(signature.parameters)[: len(released["positional"])] == released["positional"]
    for argument, default in released["defaults"].items():
        if argument in signature.parameters:
            assert json.loads(json.dumps(signature.parameters[argument].default)) == default, argument


def test_an_unknown_argument_is_bad_input():
    with pytest.raises(qite_cirq.InputError, match="did you mean 'device'"):
        qite_cirq.ite("X0", tau=1, devise="weber")


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    parser = next(action.choices for action in build_parser()._actions if action.choices)[command]
    offered = {flag: action.choices for action in parser._actions for flag in action.option_strings}
    for flag, choices in RELEASED["flags"][command].items():
        assert offered[flag] is None or set(choices) <= set(offered[flag]), flag


@pytest.mark.parametrize("call", RELEASED["reports"], ids=lambda call: call["function"])
def test_report_keys(call):
    name, problem, options = call["function"], call["problem"], call["options"]
    if name == "simulate":
        report = qite_cirq.simulate(qite_cirq.ite(problem, tau=1, effort=1), **options).report
    else:
        problem = qite_cirq.OpenSystem(**problem) if name == "lindblad" else problem
        report = getattr(qite_cirq, name)(problem, effort=1, **options).report
    for path in call["keys"].split():
        value = report
        for key in path.split("."):
            value = value[-1] if isinstance(value, list) else value
            assert key in value, path
            value = value[key]
    assert {report["kinds"][path] for path in call["measured"].split()} == {"measured"}
    assert set(report["kinds"].values()) <= {"measured", "exact", "bound", "estimate"}
