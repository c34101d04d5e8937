"""Opening a store, and refusing one with a setting that this version does not know."""

from contextlib import suppress

from otdist.images.options import Preparation
from otdist.store.faults import Damaged
from otdist.store.manifest import refuse_unknown
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.options import declared
from otdist.version import __version__


def open_store(address: str, product: str | None = None) -> Store:
    """Open a store. If `product` is given, a store of another product is refused."""
    store = require_known(Store.open(address))
    if product not in (None, store.manifest.product):
        raise InputError(
            f"{store.address} holds a {store.manifest.title}. "
            f"This needs a store whose product is {product}."
        )
    return store


def require_known(store: Store) -> Store:
    # The check imports the solvers, which would slow `status` down. It cannot fail for a store
    # that this very version made, nor for one of format 1, whose settings are all known.
    if store.manifest.otdist_version != __version__ and store.manifest.first_format > 1:
        from otdist.products.registry import product_of

        product_of(store)
        refuse_unknown(
            "reading option", store.manifest.reading, declared(Preparation), store.address
        )
        with suppress(Damaged):  # `verify` reports damage, and `run` mends it
            _ = store.settings
    return store
