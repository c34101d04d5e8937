"""Compare particle jets by the energy mover's distance, from a table with a row for each particle.

python workflows/compare_jets.py               # makes sample jets in jets.csv
python workflows/compare_jets.py jets.parquet  # or takes yours: event, kind, eta, phi and pt
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import otdist

RADIUS = 0.4  # of a jet
PRONGS = {"one prong": [(0, 0)], "two prongs": [(-0.15, 0), (0.15, 0)]}  # in eta and phi


def make_samples(path: Path, count: int) -> None:
    """Jets of about 500 GeV, each centred on its axis, whose particles lie around its prongs."""
    random = np.random.default_rng(0)
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["event", "kind", "eta", "phi", "pt"])
        for event in range(count):
            kind, size = list(PRONGS)[event % 2], random.integers(20, 50)
            positions = random.normal(np.resize(PRONGS[kind], (size, 2)), 0.03)
            momenta = random.dirichlet(np.full(size, 2)) * random.uniform(490, 510)
            table.writerows([event, kind, *row] for row in np.column_stack([positions, momenta]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="jets.csv", help="made, if it does not exist")
    parser.add_argument("-o", "--output", default="jets.zarr", help="the store")
    parser.add_argument("--count", type=int, default=20, help="of the sample jets")
    arguments = parser.parse_args()

    table = Path(arguments.table)
    if table.suffix == ".csv" and not table.exists():
        make_samples(table, arguments.count)
        print(f"Made {arguments.count} sample jets in {table}.")
    try:
        matrix = otdist.run(
            arguments.table,
            arguments.output,
            position_columns=["eta", "phi"],
            mass_column="pt",
            group_column="event",
            label_column="kind",
            penalty=RADIUS,
        )
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None

    distances = matrix.to_numpy() / RADIUS  # in the unit of pt
    np.fill_diagonal(distances, np.inf)
    for name, row in zip(matrix.names, distances, strict=True):
        print(f"Jet {name} is most like jet {matrix.names[row.argmin()]}, at {row.min():.1f} GeV")
    print(f"Nearest-neighbour accuracy: {matrix.summary().accuracy:.0%}")


if __name__ == "__main__":
    main()
