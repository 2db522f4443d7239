"""The paper's Figure 1: infidelity and success probability against lambda, at tau = 20."""

from __future__ import annotations

import cirq
import numpy as np
from matplotlib.axes import Axes
from plotting import make_figure
from scipy.optimize import brentq

import qite_cirq

CHAIN = "heisenberg:5:normalised"
TAU, ALPHA = 20, 0.85


def paired(angle: float) -> cirq.Circuit:
    """Two pairs of spins, from a product state at angle 0 to singlets at pi/2."""
    q = cirq.LineQubit.range(5)
    return cirq.Circuit([cirq.ry(-angle)(q[i]), cirq.X(q[i + 1]), cirq.CNOT(q[i], q[i + 1])] for i in (0, 2))


def exact(angle: float) -> dict[str, float]:
    return qite_cirq.ite(CHAIN, tau=0, initial=paired(angle), estimate=True, effort=1).report["exact"]


def draw(panels: list[Axes], quick: bool) -> None:
    angle = brentq(lambda angle: exact(angle)["overlap"] ** 2 - 0.5, 0, np.pi / 2, xtol=1e-4)
    edge = -exact(angle)["ground_energy"]
    depths = [0.6, 0.75] if quick else sorted([*np.linspace(0.5, 1, 26), edge])
    # The authors' degree, and a formula accurate enough to leave the filter's error in sight.
    recipe = {"paper": True, "queries": 200 if quick else 588, "order": 4, "steps": 1, "infidelity": 1e-8}
    reports = [
        qite_cirq.ite(
            CHAIN, tau=TAU, initial=paired(angle), energy_floor=-depth, exact_oracle=True, effort=1, **recipe
        ).report
        for depth in depths
    ]
    for panel, figure in zip(panels, ("infidelity", "success_probability"), strict=True):
        panel.semilogy(
            depths, [report["verification"][figure] for report in reports], "o-", ms=3, label="compiled circuit on qsim"
        )
        panel.semilogy(depths, [report["exact_oracle"][figure] for report in reports], "--", label="exact oracle")
        panel.axvspan(edge, edge + 1 / TAU, color="tab:green", alpha=0.15, label="comfort region")
        panel.set(xlabel="lambda (minus the energy floor)", ylabel=figure.replace("_", " "))
    panels[1].axhline(0.5 * ALPHA**2 / np.e**2, color="grey", ls=":", label="Lemma 1 in the comfort region")


if __name__ == "__main__":
    make_figure("figure_1", __doc__, (1, 2), draw)
