import cirq
import cirq_google
import pytest
from cirq_google.api.v2.device_pb2 import DeviceSpecification
from google.protobuf import text_format

import qite_cirq

SPECIFICATION = """
valid_qubits: ["7_1", "7_2", "7_3", "8_2"]
valid_targets {
  name: "pairs" target_ordering: SYMMETRIC
  targets { ids: ["7_1", "7_2"] } targets { ids: ["7_2", "7_3"] } targets { ids: ["7_2", "8_2"] }
}
valid_gates { sqrt_iswap {} gate_duration_picos: 30000 }
valid_gates { phased_xz {} }
valid_gates { meas {} }
"""


@pytest.fixture
def device():
    return cirq_google.GridDevice.from_proto(text_format.Parse(SPECIFICATION, DeviceSpecification()))


@pytest.mark.parametrize("name", ["willow_pink", "weber", "rainbow"])
def test_a_known_processor_gets_its_name_and_calibration(name):
    given = cirq_google.engine.create_device_from_processor_id(name)
    by_name, by_object = (qite_cirq.evolve("tfim:3", time=1, device=each, estimate=True) for each in (name, given))
    assert by_object.circuit == by_name.circuit
    assert by_object.report["device"] == name
    assert by_object.report["resources"] == by_name.report["resources"]
    assert 0 < by_object.report["resources"]["error_free_probability"] < 1


def test_a_device_of_ones_own(device):
    result = qite_cirq.ite("tfim:3", tau=0.5, device=device)
    assert result.targets_met
    device.validate_circuit(result.circuit)
    qubits = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(qite_cirq.SuzukiEvolution("tfim:3", time=1).controlled().on(*qubits), cirq.measure(*qubits))
    device.validate_circuit(qite_cirq.compile_for_device(circuit, device=device))
    with pytest.raises(qite_cirq.InputError, match="does not offer the gate set cz"):
        qite_cirq.compile_for_device(circuit, device=device, gateset="cz")


def test_a_sweep_over_devices(device, tmp_path):
    devices = [device, cirq_google.engine.create_device_from_processor_id("rainbow")]
    job = {"algorithm": "evolve", "hamiltonian": "tfim:3", "time": 1, "estimate": True, "grid": {"device": devices}}
    rows = qite_cirq.sweep(job, out=tmp_path / "sweep", workers=1)
    reports = [qite_cirq.evolve("tfim:3", time=1, device=each, estimate=True).report for each in devices]
    for row, report in zip(rows, reports, strict=True):
        assert (row["device"], row["resources.two_qubit_gates"]) == (
            report["device"],
            report["resources"]["two_qubit_gates"],
        )


def test_other_objects_are_refused():
    with pytest.raises(qite_cirq.InputError, match="GridDevice"):
        qite_cirq.evolve("tfim:3", time=1, device=cirq.UNCONSTRAINED_DEVICE)
