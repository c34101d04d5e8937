from otdist.execution.task import DEATHS_IN_ISOLATION, Backlog


def drain(backlog, window, dies):
    """Run whole windows. `dies(arguments)` says whether their one worker is lost."""
    outcomes = []
    while entries := backlog.take(window):
        lost = dies([entry.argument for entry in entries])
        for entry in entries:
            outcome = backlog.lost(entry, 1) if lost else backlog.finished(entry, "done", None)
            outcomes += [outcome] if outcome else []
    return {outcome.argument: outcome.error for outcome in outcomes}


def test_only_the_task_that_kills_its_worker_is_blamed():
    errors = drain(Backlog(range(10)), 4, dies=lambda held: 5 in held)
    assert sorted(errors) == list(range(10))
    assert [argument for argument, error in errors.items() if error] == [5]
    assert f"died {DEATHS_IN_ISOLATION} times" in str(errors[5])


def test_nobody_is_blamed_for_workers_that_expire():
    for count in range(1, 9):
        deaths = iter([True] * 6)
        errors = drain(Backlog(range(count)), 4, dies=lambda _, left=deaths: next(left, False))
        assert errors == dict.fromkeys(range(count))
