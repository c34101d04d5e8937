import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from otdist.execution.stopping import StopSignal, parse_duration
from otdist.util.errors import InputError, RunStopped


@pytest.mark.parametrize(
    ("duration", "seconds"),
    [
        *[(90, 90), (0.5, 0.5), ("90", 90), ("90s", 90), ("45m", 2700), ("45 min", 2700)],
        *[("1h30m", 5400), ("1.5H", 5400), ("2d", 172800), ("02:00:05", 7205)],
        ("1-00:01:00", 86460),
    ],
)
def test_durations(duration, seconds):
    assert parse_duration(duration) == seconds


@pytest.mark.parametrize(
    "duration", ["", "soon", "0", "-5m", "5ms", "1h30", "10:00", "nan", 0, True, float("inf"), []]
)
def test_what_is_no_duration_is_refused(duration):
    with pytest.raises(InputError, match="positive duration such as"):
        parse_duration(duration)


def test_the_time_limit_waits_for_progress_unless_none_can_come():
    stop = StopSignal(time_limit=1e-9)
    stop.check()
    with pytest.raises(RunStopped):
        stop.check_while_idle()
    stop.note_progress()
    with pytest.raises(RunStopped, match="time limit"):
        stop.check()


def test_overdue_progress_lets_the_time_limit_count_but_is_no_limit_itself():
    distant, passed = StopSignal(time_limit="1h"), StopSignal(time_limit=1e-9)
    for stop, seconds in (distant, 0), (passed, 3600):
        stop.expect_progress(seconds, "Wait longer.")
        stop.check()
    passed.expect_progress(0, "Wait longer.")
    with pytest.raises(RunStopped, match=r"time limit of .*\. Wait longer\.$"):
        passed.check()


def test_sigterm_passes_every_catch_all_and_the_old_handler_comes_back():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(RunStopped, match="SIGTERM"), StopSignal():
        try:
            signal.raise_signal(signal.SIGTERM)
            time.sleep(30)
        except Exception:
            pytest.fail("the signal was taken for an error")
    assert signal.getsignal(signal.SIGTERM) is before


def test_other_threads_leave_signals_alone():
    def handler_within():
        with StopSignal():
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(handler_within).result() is signal.getsignal(signal.SIGTERM)
