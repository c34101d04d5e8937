"""What a reader of a store must be told: its missing and its unconverged pairs."""

import numpy as np

from otdist.store.status import Status
from otdist.util.caller import warn_caller
from otdist.util.errors import ConvergenceWarning, InputError
from otdist.util.progress import counted

OR_PARTIAL = ", or export it as it is with --partial"


def missing_text(status: Status) -> str:
    missing = status.pairs_total - status.pairs_done
    return f"{missing:,} of {counted(status.pairs_total, 'pair')} are not solved yet"


def require_finished(address: str, status: Status, other_way: str = "") -> None:
    if not status.complete:
        raise InputError(
            f"{address} is unfinished: {missing_text(status)}. Run the same job again to finish "
            f"it{other_way}."
        )


def unconverged_text(status: Status) -> str:
    return f"{status.unconverged:,} of {counted(status.pairs_total, 'pair')} did not converge"


def caveats_of(status: Status) -> list[Warning]:
    caveats: list[Warning] = []
    if not status.complete:
        caveats.append(UserWarning(f"The store is unfinished: {missing_text(status)}."))
    if status.unconverged:
        caveats.append(
            ConvergenceWarning(
                f"{unconverged_text(status)}, so their values are not accurate. "
                "The field 'converged' marks them."
            )
        )
    return caveats


def caveats_of_cells(distance: np.ndarray, converged: np.ndarray) -> list[Warning]:
    if converged.all():
        return []
    caveats: list[Warning] = []
    cells = counted(distance.size, "cell")
    missing = np.count_nonzero(np.isnan(distance))
    if missing:
        caveats.append(
            UserWarning(f"The matrix is unfinished: {missing:,} of {cells} read are missing (NaN).")
        )
    if unconverged := distance.size - np.count_nonzero(converged) - missing:
        caveats.append(
            ConvergenceWarning(
                f"{unconverged:,} of {cells} read did not converge, so their values are not "
                "accurate. The field 'converged' marks them."
            )
        )
    return caveats


def warn_of(caveats: list[Warning]) -> None:
    for caveat in caveats:
        warn_caller(caveat)
