"""Run one of the methods, and keep what it found even if it stops early."""

from __future__ import annotations

from qite_cirq.algorithms.ground.adaptive import AdaptiveSearch
from qite_cirq.algorithms.ground.laboratory import Laboratory, SearchStopped, Unsettled
from qite_cirq.algorithms.ground.outcome import Outcome, SearchRequest
from qite_cirq.algorithms.ground.ternary import TernarySearch


def search(lab: Laboratory, request: SearchRequest) -> Outcome:
    method = AdaptiveSearch if request.method == "adaptive" else TernarySearch
    outcome = Outcome()
    try:
        method(lab, request, outcome).run()
    except Unsettled as stop:
        outcome.failure = lab.coarse_formula or str(stop)
    except SearchStopped as stop:
        outcome.failure = str(stop)
    return outcome
