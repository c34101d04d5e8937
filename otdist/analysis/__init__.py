"""An address that stored pickles name. See `otdist.migrations.pickles`."""
