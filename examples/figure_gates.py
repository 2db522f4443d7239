"""What the paper lacks: two-qubit gates against tau, system size, Suzuki order and device."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from plotting import make_figure

import qite_cirq


def gates(sites: int = 5, tau: float = 20, **options: Any) -> int:
    """For the normalised Heisenberg chain from the Neel state. Every circuit is verified."""
    result = qite_cirq.ite(f"heisenberg:{sites}:normalised", tau=tau, initial=("01" * sites)[:sites], **options)
    assert result.targets_met and result.report["verification"]
    return result.report["resources"]["two_qubit_gates"]


def draw(panels: list[Axes], quick: bool) -> None:
    few = slice(1 if quick else None)
    taus, sizes, limits = [1, 2, 5, 10, 20, 50, 100][few], list(range(3, 13))[few], [1e-2, 1e-4, 1e-6, 1e-8][few]
    for label, options in (("default", {}), ("the paper's recipe", {"paper": True}))[few]:
        panels[0].loglog(taus, [gates(tau=tau, **options) for tau in taus], "o-", label=label)
        panels[1].semilogy(sizes, [gates(sites, **options) for sites in sizes], "o-", label=label)
    for order in (1, 2, 4, 6)[few]:
        panels[2].loglog(
            limits, [gates(order=order, infidelity=limit) for limit in limits], "o-", label=f"order {order}"
        )
    targets = [(entry["device"], entry["gateset"]) for entry in qite_cirq.devices()][few] + [("line:6", "cz")][few]
    bars = panels[3].barh([f"{d}\n{g}" for d, g in targets], [gates(device=d, gateset=g) for d, g in targets])
    panels[3].bar_label(bars, padding=-32, color="white")
    panels[0].set(xlabel="tau", ylabel="CZ gates", title="5 qubits, infidelity 1e-4")
    panels[1].set(xlabel="qubits", ylabel="CZ gates", title="tau = 20, infidelity 1e-4")
    panels[2].set(xlabel="infidelity", ylabel="CZ gates", title="5 qubits, tau = 20")
    panels[3].set(xlabel="two-qubit gates", title="5 qubits, tau = 20, infidelity 1e-4")


if __name__ == "__main__":
    make_figure("figure_gates", __doc__, (2, 2), draw)
