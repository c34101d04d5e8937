"""init, work, aggregate and verify, for any product."""
