"""Progress messages. They go to the `qite_cirq` logger, which the command line prints for long work."""

import logging

LOGGER = logging.getLogger("qite_cirq")


def progress(message: str) -> None:
    LOGGER.info(message)
