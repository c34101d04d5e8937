"""An address that stored pickles name. The transformers are in `otdist.api.transformers`."""

from otdist.migrations.pickles import restore_addresses

restore_addresses()
