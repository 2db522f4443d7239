"""The two ways a compilation can fail."""


class InputError(ValueError):
    """The problem or an option cannot be used. The message names the cause."""


class EquivalenceError(RuntimeError):
    """A synthesised circuit is not the one that was asked for. This is a fault in the compiler."""
