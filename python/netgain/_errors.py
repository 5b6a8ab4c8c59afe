"""The exceptions. The kernel raises these too."""


class InputError(ValueError):
    """The input is at fault; the message names the place and the cause."""

    __module__ = "netgain"


class ConvergenceError(ArithmeticError):
    """An iteration reached its cap, or left the range of floating point."""

    __module__ = "netgain"


class ClusterError(RuntimeError):
    """A Ray cluster cannot be reached or used."""

    __module__ = "netgain"


class Stopped(Exception):
    """A time limit or Ctrl-C ended some work early. It never reaches a caller of netgain."""
