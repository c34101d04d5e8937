"""What is at an address, and so whether otdist may write there."""

import re
from enum import Enum, auto
from pathlib import Path

from otdist.store.files import Files
from otdist.store.layout import LEDGER, LOCK, TRIALS
from otdist.store.manifest import read_root_attributes

# All that a check, or an init, can have written before the first zarr.json.
_FIRST_FILES = re.compile(rf"{LOCK}|{TRIALS}/.+|zarr\.[0-9a-f]{{32}}\.partial")


class Occupancy(Enum):
    NOTHING = auto()
    OURS = auto()  # a store; without a manifest, an unfinished init with nothing to lose
    DAMAGED = auto()  # a store whose root was lost
    FOREIGN = auto()


def occupancy(files: Files) -> Occupancy:
    # The root is read last: a racing init writes it before any file that would look foreign.
    vacant = all(_FIRST_FILES.fullmatch(key) for key in files.walk(""))
    if read_root_attributes(files) is not None:
        return Occupancy.OURS
    if vacant:
        return Occupancy.FOREIGN if Path(files.address).is_file() else Occupancy.NOTHING
    return Occupancy.DAMAGED if "zarr.json" in files.children(LEDGER) else Occupancy.FOREIGN
