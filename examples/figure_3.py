"""The paper's Figure 3: infidelity and cost of Lindblad dynamics against the time and the number of steps."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from plotting import make_figure

import qite_cirq
from qite_cirq import OpenSystem, decay, pumping


def ising_models(sites: int) -> dict[str, OpenSystem]:
    """With the parameters that the paper takes from Ding, Huang, Yu, Peng and their co-authors."""

    def chain(coupling: float, field: float, jumps: list[Any]) -> OpenSystem:
        bonds = [f"{coupling} [Z{i} Z{i + 1}]" for i in range(sites - 1)]
        return OpenSystem(sites, " + ".join([*bonds, *(f"{field} [X{i}]" for i in range(sites))]), jumps)

    return {
        "pumped": chain(-1, -1, [pumping(site, 0.1) for site in range(sites)]),
        "decay": chain(1, -0.5, [decay(site, 0.4) for site in range(sites)]),
        "edge decay": chain(-0.1, 0.2, [decay(0, 1.5)]),
        "global Pauli": chain(1, -0.5, [" ".join(f"{letter}{i}" for i in range(sites)) for letter in "XYZ"]),
    }


def random_model(sites: int, seed: int) -> OpenSystem:
    """The normalised Heisenberg chain, with a random complex 2x2 jump on each site."""
    generator = np.random.default_rng(seed)
    bonds = [f"{1 / (4 * (sites - 1))} [{p}{i} {p}{i + 1}]" for i in range(sites - 1) for p in "XYZ"]
    jumps = [(0.08 * generator.normal(size=(2, 4)).view(complex), [site]) for site in range(sites)]
    return OpenSystem(sites, " + ".join(bonds), jumps)


def point(model: OpenSystem, time: float, **options: Any) -> tuple[float, float]:
    """The infidelity, and the queries for one accepted run with its restarts."""
    report = qite_cirq.lindblad(model, time=time, effort=1, **options).report
    resources = report["resources"]
    runs = resources["expected_two_qubit_gates"] / resources["two_qubit_gates"]
    return report["verification"]["infidelity"], runs * resources["queries"]


def papers(model: OpenSystem, time: float, steps: int) -> tuple[float, float]:
    """The filter and the formulas are kept to an infidelity of 1e-6, near what single precision can show."""
    return point(model, time, steps=steps, paper=True, infidelity=1e-6)


def draw(panels: list[Axes], quick: bool) -> None:
    sites, times = (2, [2]) if quick else (4, [1, 2, 4, 7, 12, 20])
    randoms = {f"random jumps {seed + 1}": random_model(sites, seed) for seed in range(1 if quick else 5)}
    for column, (title, models) in enumerate({"(a) Ising": ising_models(sites), "(b) Heisenberg": randoms}.items()):
        for name, model in list(models.items())[: 1 if quick else None]:
            theirs = np.array([papers(model, time, time**3) for time in times])
            ours = np.array([point(model, time, infidelity=1e-4) for time in times])
            print(
                f"{name} at t = {times[-1]}: infidelity and queries {theirs[-1]} (paper), {ours[-1]} (default)",
                flush=True,
            )
            for row in (0, 1):
                (line,) = panels[3 * row + column].semilogy(times, theirs[:, row], "o-", ms=4, label=name)
                panels[3 * row + column].semilogy(times, ours[:, row], ":", color=line.get_color())
        panels[column].set(xlabel="t", ylabel="infidelity", title=f"{title}: N = t³ (dotted: default)")
        panels[3 + column].set(xlabel="t", ylabel="queries per accepted run")

    model, time, counts = randoms["random jumps 1"], times[-1], [4] if quick else [10, 20, 50, 150, 400]
    curves = {
        "first order (paper)": [papers(model, time, steps) for steps in counts],
        "symmetric": [point(model, time, steps=steps, infidelity=1e-8) for steps in counts[:3]],
    }
    for label, curve in curves.items():
        infidelities, queries = np.array(curve).T
        panels[2].loglog(counts[: len(curve)], infidelities, "o-", ms=4, label=label)
        panels[5].loglog(queries, infidelities, "o-", ms=4, label=label)
    panels[2].set(xlabel="steps N", ylabel="infidelity", title=f"(c) Heisenberg at t = {time}")
    panels[5].set(xlabel="queries per accepted run", ylabel="infidelity")


if __name__ == "__main__":
    make_figure("figure_3", __doc__, (2, 3), draw)
