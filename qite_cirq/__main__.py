"""`python -m qite_cirq` is `qite`."""

from qite_cirq.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
