"""From MNIST's files to a distance matrix and its summary. Run it again to resume.

python workflows/mnist_matrix.py t10k-images-idx3-ubyte.gz t10k-labels-idx1-ubyte.gz
"""

import argparse

import otdist


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", help="an IDX file, gzipped or not")
    parser.add_argument("labels", help="its labels")
    parser.add_argument("-o", "--output", default="mnist.zarr", help="the store")
    parser.add_argument("--limit", type=int, default=2000, help="how many digits")
    parser.add_argument("--workers", type=int, help="all cores by default")
    arguments = parser.parse_args()

    try:
        matrix = otdist.run(
            arguments.images,
            arguments.output,
            labels=arguments.labels,
            limit=arguments.limit,
            workers=arguments.workers,
        )
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None

    summary = matrix.summary()
    print(f"{summary.pairs:,} distances, from {summary.minimum:.3f} to {summary.maximum:.3f}")
    print(f"Medoid: image {matrix.names[summary.medoid]}, a {matrix.labels[summary.medoid]}")
    print(f"Nearest-neighbour accuracy: {summary.accuracy:.2%}")
    print("\nMean distance between classes:")
    print(" ", *(f"{label:>5}" for label in summary.column_classes))
    for label, means in zip(summary.row_classes, summary.class_mean, strict=True):
        print(label, *(f"{mean:5.2f}" for mean in means))


if __name__ == "__main__":
    main()
