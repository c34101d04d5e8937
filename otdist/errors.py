"""What can go wrong, by what the user should do about it."""


class InputError(ValueError):
    """Bad input or usage. Nothing was changed; the message names the cause and the way out."""


class RunError(RuntimeError):
    """A run failed, or a store is damaged. What was finished is kept."""


class RunStopped(RunError):
    """A run stopped early (time limit, SIGTERM, store busy). The same call continues it."""


class ConvergenceWarning(UserWarning):
    """Some pairs reached `max_iter` before their tolerance."""


class InputWarning(UserWarning):
    """A reader made a choice, or left something out. The message says how to choose otherwise."""
