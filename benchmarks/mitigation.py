"""How near `qite run` comes to the noiseless circuit under Willow's noise model, and which methods help.

`python -m benchmarks.mitigation docs/images/mitigation.png` also draws the error against the size.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from functools import cache
from statistics import mean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import qite_cirq
from benchmarks.markdown import table, verdict

_SHOTS, _SEEDS = 200_000, 2
_ENDLESS_SHOTS = 10**10
"""Leaves only a method's bias."""
_MODELS, _ASKED_SIZES, _SIZES, _TAUS = ("tfim", "heisenberg"), (4, 5, 6), (2, 4, 5, 6, 8, 10), (0.5, 1.0)
_LARGEST = 8
"""Of sites times tau. Past it, a run takes long and shows nothing new."""
_VARIATIONS = {
    "the default": {},
    **{f"without {name}": {name: False} for name in ("zne", "gauge", "readout", "symmetries")},
    "with decoupling": {"decoupling": True},
}


@cache
def _compiled(model: str, size: int, tau: float) -> qite_cirq.Result:
    observe = [f"Z{site}" for site in range(size)] + [f"X{site} X{site + 1}" for site in range(size - 1)]
    initial = "neel" if model == "heisenberg" else "0" * size
    return qite_cirq.ite(f"{model}:{size}", tau=tau, initial=initial, optimise="noise", observe=observe)


def _measure(result: qite_cirq.Result, **options: Any) -> np.ndarray:
    """For each observable: the raw value's distance from the noiseless one, the mitigated one's, and the error."""
    rows = qite_cirq.run(result, **options).report["run"]["observables"]
    truth = [each.value for each in result.observables]
    return np.array([(abs(r["raw"] - t), abs(r["value"] - t), r["error"]) for r, t in zip(rows, truth, strict=True)])


@cache
def _runs(model: str, size: int, tau: float) -> list[np.ndarray]:
    seeds = range(_SEEDS if size in _ASKED_SIZES else 1)
    return [_measure(_compiled(model, size, tau), shots=_SHOTS, seed=seed) for seed in seeds]


def _energy(*case: Any) -> np.ndarray:
    """The energy's row of each run, in percent."""
    return np.array([100 * run[0] / abs(_compiled(*case).energy) for run in _runs(*case)])


def _coverage(rows: Iterable[np.ndarray]) -> str:
    ratios = [distance / error for _, distance, error in rows]
    return ", ".join(f"{sum(each <= bars for each in ratios)} of {len(ratios)} within {bars}" for bars in (1, 2))


def _accuracy() -> None:
    cases = [(model, size, tau) for model in _MODELS for tau in _TAUS for size in _SIZES if size * tau <= _LARGEST]
    rows = []
    for case in cases:
        resources, (raw, mitigated, error) = _compiled(*case).resources, _energy(*case).T
        each = ", ".join(f"{value:.1f}" for value in mitigated)
        clean = f"{resources.error_free_share_of_accepted:.2f}"
        name = "{}:{}, tau {:g}".format(*case)
        rows.append([name, resources.two_qubit_gates, clean, f"{mean(raw):.1f}", each, f"{mean(error):.1f}"])
    print(table(["case", "CZ", "clean share", "raw, %", "mitigated, %", "error bar, %"], rows), end="\n\n")
    asked = [case for case in cases if case[1] in _ASKED_SIZES]
    raw, mitigated, _ = np.concatenate([_energy(*case) for case in asked]).T
    closer, near = (raw >= 3 * mitigated).sum(), (mitigated <= 4).sum()
    found = f"{closer} of {len(raw)} runs, at least {min(raw / mitigated):.1f} times"
    print(verdict("on 4 to 6 sites, 3 times closer than the raw energy", closer == len(raw), found))
    print(verdict("and within 4%", near == len(raw), f"{near} of {len(raw)} runs, at most {max(mitigated):.1f}%"))
    runs = [run for case in asked for run in _runs(*case)]
    print(f"- Error bars of the energy: {_coverage(run[0] for run in runs)}.")
    print(f"- Error bars of the other observables: {_coverage(row for run in runs for row in run[1:])}.\n")


def _more_shots() -> None:
    """Whether the hardest of the asked cases lack shots, or have a bias."""
    results = [_compiled("heisenberg", size, 1.0) for size in _ASKED_SIZES]
    errors = (100 * _measure(result, shots=10 * _SHOTS)[0, 1] / abs(result.energy) for result in results)
    print(f"With ten times the shots, heisenberg at tau 1 is off by {', '.join(f'{each:.1f}%' for each in errors)}.\n")


def _methods() -> None:
    results = {
        "tfim:4": qite_cirq.ite("tfim:4", tau=1, initial="0000", optimise="noise"),
        "heisenberg:5": qite_cirq.ite("heisenberg:5", tau=0.5, initial="neel", optimise="noise"),
        "heisenberg:6": qite_cirq.ite("heisenberg:6", tau=0.5, initial="neel", optimise="noise"),
    }

    def bias(result: qite_cirq.Result, options: dict[str, bool]) -> str:
        energy = qite_cirq.run(result, shots=_ENDLESS_SHOTS, **options).report["run"]["observables"][0]["value"]
        return f"{100 * abs(energy / result.energy - 1):.1f}"

    variations = _VARIATIONS | {"none": {"mitigate": False}}
    rows = ([name, *(bias(result, options) for result in results.values())] for name, options in variations.items())
    print(table(["the energy's bias, %", *results], rows))
    # Only wide circuits have spare qubits. Both runs follow the same trajectories.
    wide = _compiled("tfim", 10, 0.5)
    found = (bias(wide, {"mitigate": False, "spares": spares}) for spares in (False, True))
    print("\nThe spare qubit of tfim:10 alone takes the bias from {}% to {}%.".format(*found))


def _draw(path: str) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, model in zip(figure.subplots(1, 2, sharey=True), _MODELS, strict=True):
        for tau, colour in zip(_TAUS, ("C0", "C1"), strict=True):
            sizes = [size for size in _SIZES if size * tau <= _LARGEST]
            raw, mitigated, error = np.array([_energy(model, size, tau).mean(axis=0) for size in sizes]).T
            axes.plot(sizes, raw, "s--", color=colour, label=f"raw, τ = {tau:g}")
            axes.errorbar(sizes, mitigated, error, fmt="o-", color=colour, capsize=3, label=f"mitigated, τ = {tau:g}")
        axes.axhline(4, color="grey", linewidth=0.8)
        axes.set(title=model, xlabel="sites")
    figure.axes[0].set(ylabel="error of the energy, %", ylim=(0, None))
    figure.axes[0].legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=120)


def main(arguments: Sequence[str]) -> None:
    _accuracy()
    _more_shots()
    _methods()
    for path in arguments:
        _draw(path)


if __name__ == "__main__":
    main(sys.argv[1:])
