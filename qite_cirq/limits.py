"""Sizes past which input is refused. Each is well above real use; docs/input.md lists them."""

MAX_FILE_BYTES = 256 * 2**20
MAX_TERMS = 2_000_000
MAX_QUBITS = 4096
MAX_MATRIX_QUBITS = 8
"""For operators given as dense matrices."""

MAX_QUERIES = 200_000
"""The degree of one filter."""

MAX_STEPS = 10**9
MAX_ORDER = 12
MAX_PHASE = 1e10
"""A time multiplied by the 1-norm of its Hamiltonian."""

MAX_SHOTS = 10**15
MAX_UNROLLED_GATES = 5_000_000
"""For the work that needs every gate written out: OpenQASM and noisy simulation."""

MAX_SIMULATED_QUBITS = 26
MAX_THREADS = 1024
MAX_SEED = 2**63
