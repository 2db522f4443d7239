"""No file that the product opens can make it run code."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import qite_cirq
from qite_cirq import InputError

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def code(tmp_path):
    """Python that leaves a mark, which must not be there afterwards."""
    mark = tmp_path / "mark"
    yield f"__import__('pathlib').Path({str(mark)!r}).touch()"
    assert not mark.exists()


@pytest.fixture
def bundle(tmp_path):
    return Path(shutil.copytree(FIXTURES / "bundle_format_1" / "lindblad", tmp_path / "run"))


@pytest.mark.parametrize("name", ["circuit.json", "measurements.json", "problem.json", "report.json"])
@pytest.mark.parametrize("kind", ["sympy.Not", "sympy.Add", "sympy.Pow"])
def test_a_sympy_object_is_damage(bundle, code, name, kind):
    (bundle / name).write_text(json.dumps({"cirq_type": kind, "args": [code]}))
    for opener in (qite_cirq.load, qite_cirq.simulate):
        with pytest.raises(InputError, match=f"{name} is damaged"):
            opener(bundle)


@pytest.mark.parametrize("name", ["circuit.json", "measurements.json"])
@pytest.mark.parametrize("field", ["x_exponent", "repetitions", "param_dict", "row"])
@pytest.mark.parametrize("wrap", [str, lambda code: {"cirq_type": "sympy.Not", "args": [code]}, lambda c: [["t", c]]])
def test_code_deep_inside_a_circuit_is_damage(bundle, code, name, field, wrap):
    def plant(fields):
        return fields | {field: wrap(code)} if field in fields else fields

    text = (bundle / name).read_text()
    assert field in text
    (bundle / name).write_text(json.dumps(json.loads(text, object_hook=plant)))
    with pytest.raises(InputError, match=f"{name} is damaged"):
        qite_cirq.load(bundle)


class Runs:
    def __init__(self, code):
        self.code = code

    def __reduce__(self):
        return eval, (self.code,)


@pytest.mark.parametrize("form", ["json", "coefficient", "pickle", "npy", "npz", "literal"])
def test_an_input_file_is_refused_and_not_run(tmp_path, code, form):
    path, sympy = tmp_path / "input", {"cirq_type": "sympy.Not", "args": [code]}
    with path.open("wb") as file:
        if form in ("npy", "npz"):
            (np.save if form == "npy" else np.savez)(file, np.array([[Runs(code)] * 2] * 2))
        else:
            string = {"cirq_type": "PauliString", "qubit_pauli_map": [], "coefficient": sympy}
            texts = {"json": json.dumps(sympy), "coefficient": json.dumps(string), "literal": f"{{'XX': {code}}}"}
            file.write(texts[form].encode() if form in texts else pickle.dumps(Runs(code)))
    with pytest.raises(InputError):
        qite_cirq.evolve(path, time=1)
    with pytest.raises(InputError):
        qite_cirq.evolve("X0", time=1, device=path)
    with pytest.raises(InputError):
        qite_cirq.lindblad(path, time=1)


@pytest.mark.parametrize("name", ["sweep.json", "points/00001.json"])
def test_a_sweeps_files_are_not_run(tmp_path, code, name):
    folder = Path(shutil.copytree(FIXTURES / "sweep_format_1", tmp_path / "sweep"))
    (folder / "out" / name).write_text(json.dumps({"cirq_type": "sympy.Not", "args": [code]}))
    with pytest.raises(InputError, match="damaged"):
        qite_cirq.sweep(folder / "job.toml", out=folder / "out")
