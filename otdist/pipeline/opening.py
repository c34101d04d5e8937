"""What this release knows of a store's settings, and opening only stores that keep to that."""

from collections.abc import Callable
from contextlib import suppress

from otdist.errors import InputError
from otdist.images.options import ReadOptions
from otdist.store.faults import Damaged
from otdist.store.manifest import refuse_unknown
from otdist.store.spec import Json
from otdist.store.store import Store

# The reading options that change pixels, each with its JSON value: None where it is not set.
READING: dict[str, Callable[[ReadOptions], object]] = {
    "resize": lambda read: read.target_shape and list(read.target_shape),
    "invert": lambda read: bool(read.invert),
}
FORMAT_1_READING = {"resize", "invert"}


def recorded_reading(read: ReadOptions) -> Json:
    """Any option that format 1 lacks is there only if it is set."""
    values = {name: value_in(read) for name, value_in in READING.items()}
    return {name: it for name, it in values.items() if it is not None or name in FORMAT_1_READING}


def open_store(address: str, product: str | None = None) -> Store:
    """With `product`, a store of any other is refused."""
    store = require_known(Store.open(address))
    if product not in (None, store.manifest.product):
        raise InputError(
            f"{store.address} holds a {store.manifest.title}. This needs a store with a {product}."
        )
    return store


def require_known(store: Store) -> Store:
    if store.manifest.format > 1:  # format 1 is closed, and so its `status` loads no solver
        from otdist.products.registry import product_of

        product_of(store)
        refuse_unknown("reading option", store.manifest.reading, READING, store.address)
        with suppress(Damaged):  # which `verify` reports, and `run` mends
            _ = store.settings
    return store
