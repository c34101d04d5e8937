"""The subject of each product that has a report."""

from otdist.results.report.subjects import embedding, matrix, neighbors
from otdist.results.report.subjects.base import Subject

SUBJECTS: dict[str, type[Subject]] = {
    "matrix": matrix.MatrixSubject,
    "neighbors": neighbors.NeighborsSubject,
    "embedding": embedding.EmbeddingSubject,
}
