"""A job's walltime, which each queue writes in its own way."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from otdist.errors import InputError
from otdist.execution.stopping import parse_duration

# Whoever asks for a worker of 02:00 or of 30 means hours or minutes, and never so short a life.
_LEAST_LIKELY_SECONDS = 600


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _hours_and_minutes(seconds: int) -> str:
    return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))


@dataclass(frozen=True)
class WalltimeFormat:
    write: Callable[[int], str]  # from seconds
    own: str  # a regular expression for the queue's forms that mean nothing else
    ending_in_seconds: str | None = None  # and for those that a user may take for longer

    def translate(self, text: str) -> str:
        """`text` as the queue reads it. Raises ValueError, with the way out."""
        way_out = "Give it with its unit, as in 2h or 45m, or as HH:MM:SS"
        if re.fullmatch(self.own, text, re.IGNORECASE):
            return text
        if self.ending_in_seconds and re.fullmatch(self.ending_in_seconds, text):
            minutes, _, rest = text.rpartition(":")
            seconds = 60 * int(minutes or 0) + int(rest)
            if seconds < _LEAST_LIKELY_SECONDS:
                raise ValueError(
                    f"this queue reads walltime {text} as {seconds} seconds. {way_out}"
                )
            return self.write(seconds)
        try:
            return self.write(math.ceil(parse_duration(text)))
        except InputError:
            raise ValueError(f"walltime {text!r} is no duration. {way_out}") from None


SLURM = WalltimeFormat(_clock, r"\d+(-\d+(:\d+)?|:\d+:\d+)?|unlimited|infinite", r"\d+:\d+")
PBS = WalltimeFormat(_clock, r"(\d+:){2,3}\d+", r"(\d+:)?\d+")
SGE = WalltimeFormat(_clock, r"\d*:\d*:\d*|infinity", r"\d+")
LSF = WalltimeFormat(_hours_and_minutes, r"(\d+:)?\d+(/[\w.-]+)?")
