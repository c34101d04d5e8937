"""Cluster portraits by transport distance, and see how well the clusters match the people.

python workflows/cluster_faces.py faces/    # a subfolder for each person, as in the ORL set
"""

import argparse
from collections import Counter

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score

import otdist


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a subfolder of portraits for each person")
    parser.add_argument("-o", "--output", default="faces.zarr", help="the store")
    parser.add_argument("--resize", default="56x46", help="the size at which to compare them")
    parser.add_argument("--report", help="also write this .html page")
    arguments = parser.parse_args()

    try:
        matrix = otdist.run(arguments.folder, arguments.output, resize=arguments.resize)
        if arguments.report:
            matrix.report(arguments.report)
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None
    if matrix.labels is None or len(matrix) < 2:
        raise SystemExit(f"{arguments.folder} needs a subfolder of portraits for each person.")

    people = np.array(matrix.labels)
    tree = linkage(matrix.to_condensed(), "average")
    clusters = fcluster(tree, len(set(people)), "maxclust")
    for cluster in np.unique(clusters):
        members = Counter(people[clusters == cluster]).most_common()
        print(f"Cluster {cluster}:", ", ".join(f"{count} of {who}" for who, count in members))
    print(f"Adjusted Rand index: {adjusted_rand_score(people, clusters):.2f}")
    print(f"Nearest-neighbour accuracy: {matrix.summary().accuracy:.0%}")


if __name__ == "__main__":
    main()
