"""A job's walltime, which each queue writes in its own way."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from otdist.execution.stopping import parse_duration
from otdist.util.errors import InputError

# A bare 12 or 48 usually means hours, and a bare 720 minutes, whatever the queue makes of them.
_LEAST_BARE_SECONDS = 3600
_WAY_OUT = "Give it with its unit, as in 12h or 45m, or as HH:MM:SS"


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _hours_and_minutes(seconds: int) -> str:
    return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))


@dataclass(frozen=True)
class WalltimeFormat:
    write: Callable[[int], str]  # from seconds
    own: str  # a regular expression for the queue's forms that mean nothing else
    bare_unit: int  # the seconds that the queue counts for each 1 of a bare number

    def translate(self, text: str) -> str:
        """`text` as the queue reads it. Raises ValueError, with the way out."""
        text = text.strip()
        if re.fullmatch(self.own, text, re.IGNORECASE):
            return text
        if re.fullmatch(r"\d+:\d+", text):
            raise ValueError(
                f"walltime {text} could mean hours and minutes, or minutes and seconds. {_WAY_OUT}"
            )
        try:
            seconds = parse_duration(text)
        except InputError:
            raise ValueError(f"walltime {text!r} is not a duration. {_WAY_OUT}") from None
        if re.fullmatch(r"[\d.]+", text):
            seconds *= self.bare_unit
            if seconds < _LEAST_BARE_SECONDS:
                unit = "seconds" if self.bare_unit == 1 else "minutes"
                raise ValueError(f"this queue reads walltime {text} as {text} {unit}. {_WAY_OUT}")
            if text.isdecimal():
                return text
        return self.write(math.ceil(seconds))


SLURM = WalltimeFormat(_clock, r"\d+(-\d+(:\d+)?|:\d+:\d+)|0|unlimited|infinite", bare_unit=60)
PBS = WalltimeFormat(_clock, r"(\d+:){2,3}\d+", bare_unit=1)
SGE = WalltimeFormat(_clock, r"\d*:\d*:\d*|infinity", bare_unit=1)
LSF = WalltimeFormat(_hours_and_minutes, r"\d+:\d+(/[\w.-]+)?|\d+/[\w.-]+", bare_unit=60)
