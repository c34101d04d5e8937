"""Runs otdist commands that kill themselves with SIGKILL just before their Nth change to a file.

Each line of standard input is a JSON list of [arguments, N]. Those run at the same time, and
their exit codes are printed. They are forked, so that no time goes into imports.
"""

import itertools
import json
import os
import signal
import sys

import otdist
import otdist.pipeline.stages
from otdist.cli.app import main


def run_until(change, arguments):
    changes = itertools.count(1)

    def count_changes(event, details):
        opens_to_write = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (opens_to_write or event in ("os.rename", "os.remove")) and next(changes) == change:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.argv[1:], sys.stdout = arguments, sys.stderr
    sys.addaudithook(count_changes)
    main()


if __name__ == "__main__":
    otdist.solve([[1, 2], [3, 4]], [[4, 3], [2, 1]])
    for line in sys.stdin:
        children = [os.fork() or run_until(n, arguments) for arguments, n in json.loads(line)]
        codes = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
        print(json.dumps(codes), flush=True)
