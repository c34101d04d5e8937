"""The products, by the name that a store records."""

import dataclasses

from otdist.products.embedding.product import EmbeddingProduct
from otdist.products.matrix.product import MatrixProduct
from otdist.products.neighbors.product import NeighborsProduct
from otdist.products.product import Product
from otdist.store.manifest import refuse_unknown
from otdist.store.store import Store

PRODUCTS: dict[str, type[Product]] = {
    MatrixProduct.name: MatrixProduct,
    NeighborsProduct.name: NeighborsProduct,
    EmbeddingProduct.name: EmbeddingProduct,
}


def product_of(store: Store) -> Product:
    """Refuses a product, or an option of one, that this release does not know."""
    name, options = store.manifest.product, store.manifest.product_options
    refuse_unknown("product", [name], PRODUCTS, store.address)
    known = [option.name for option in dataclasses.fields(PRODUCTS[name])]
    refuse_unknown(f"{name} option", options, known, store.address)
    return PRODUCTS[name](**options)
