"""What this release knows of a store's settings, and opening only stores that keep to that."""

from contextlib import suppress

from otdist.images.options import Preparation
from otdist.store.faults import Damaged
from otdist.store.manifest import refuse_unknown
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.options import declared

FORMAT_1_READING = {"resize", "invert"}


def open_store(address: str, product: str | None = None) -> Store:
    """With `product`, a store of any other is refused."""
    store = require_known(Store.open(address))
    if product not in (None, store.manifest.product):
        raise InputError(
            f"{store.address} holds a {store.manifest.title}. "
            f"This needs a store whose product is {product}."
        )
    return store


def require_known(store: Store) -> Store:
    if store.manifest.format > 1:  # format 1 is closed, and so its `status` loads no solver
        from otdist.products.registry import product_of

        product_of(store)
        refuse_unknown(
            "reading option", store.manifest.reading, declared(Preparation), store.address
        )
        with suppress(Damaged):  # which `verify` reports, and `run` mends
            _ = store.settings
    return store
