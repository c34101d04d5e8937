"""Add a growing folder's new images to its matrix, and refresh its report. For cron or a timer.

python workflows/nightly_append.py incoming/ -o scans.zarr --report scans.html --time-limit 2h

The report is replaced in one step, and only by that of a finished matrix. The exit codes are
those of `otdist run`: after 75 (time limit, store busy), the next run carries on.
"""

import argparse
import sys

import otdist

EXIT_CODES = {otdist.InputError: 2, otdist.RunStopped: 75, otdist.RunError: 1}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="the images, old and new")
    parser.add_argument("-o", "--output", required=True, help="the store; the first run makes it")
    parser.add_argument("--report", required=True, help="the .html page to refresh")
    parser.add_argument("--resize", help="as in 64x64")
    parser.add_argument("--tile", type=int, help="images on a tile's side")
    parser.add_argument("--time-limit", help="as in 90s or 2h")
    arguments = parser.parse_args()

    try:
        matrix = otdist.run(
            arguments.folder,
            arguments.output,
            append=True,
            skip_bad=True,  # a file that is still arriving waits for the next night
            resize=arguments.resize,
            tile=arguments.tile,
            time_limit=arguments.time_limit,
        )
        page = matrix.report(arguments.report)
    except tuple(EXIT_CODES) as error:
        print(error, file=sys.stderr)
        return next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind))
    print(f"{page} now covers {len(matrix):,} images.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
