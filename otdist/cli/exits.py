"""The exit codes. Ctrl-C gives the usual 130."""

from enum import IntEnum


class Exit(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    STOPPED = 75  # This is EX_TEMPFAIL, which tells a scheduler to run the command again.
