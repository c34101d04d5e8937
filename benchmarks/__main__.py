"""Print each benchmark's tables as Markdown."""

import argparse
import importlib
import os
import sys
import warnings

NAMES = [
    "exact",
    "exact_large",
    "exact_points",
    "exact_flows",
    "fields",
    "sinkhorn",
    "unbalanced",
    "barycenter",
    "entropic",
    "neighbors",
    "neighbor_store",
    "neighbors_peer",
    "learning",
    "pipeline",
    "scale",
    "feeding",
    "report",
    "reading",
    "kills",
]

# Before NumPy loads: every peer gets one core, and the best BLAS kernel for it.
for variable in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ[variable] = "1"
for variable in "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE":
    os.environ.pop(variable, None)
os.environ["POT_BACKEND_DISABLE_PYTORCH"] = "1"  # or POT imports it, where it is installed


def main():
    import pytest

    import otdist
    from benchmarks import pages

    warnings.simplefilter("ignore", otdist.InputWarning)  # DOTmark has flat backgrounds
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small inputs, to see that it runs")
    mode.add_argument("--write", action="store_true", help="also put the tables into docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(unknown)}")
    for name in arguments.names or NAMES:
        try:
            tables = importlib.import_module(f"benchmarks.{name}").run(arguments.quick)
        except pytest.skip.Exception as reason:
            print(f"Skipped {name}: {reason}", file=sys.stderr)
            continue
        for table in tables:
            print(table.markdown(), flush=True)
            if arguments.write:
                pages.update(table)


if __name__ == "__main__":
    main()
