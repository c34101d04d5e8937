import numpy as np
import pytest
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import otdist
from otdist import DistanceTransformer, NeighborsTransformer
from tests.reference import cost_matrix, emd, random_images

TRAIN, TEST = np.split(random_images(np.random.default_rng(0), 14, (3, 5)), [10])


def reference(rows, columns, *cost):
    return np.array([[emd(a, b, *cost) for b in columns] for a in rows])


def flat(images):
    return images.reshape(len(images), -1)


@pytest.mark.parametrize("transformer", [DistanceTransformer(), NeighborsTransformer()], ids=repr)
def test_scikit_learns_checks_pass_but_for_empty_images(transformer):
    """One check rounds a row down to zeros, which has no mass to move."""
    results = check_estimator(transformer, on_fail=None, on_skip=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert failed.keys() <= {"check_estimators_dtypes"}
    assert all("is empty" in str(error) for error in failed.values())
    assert len(results) > 40
    by_dtype = [transformer.fit_transform(np.eye(6, dtype=kind)) for kind in ("f4", "i4", "?")]
    assert all(abs(each - by_dtype[0]).max() == 0 < each.max() for each in by_dtype)


def test_distances_are_pots_from_flat_rows_and_from_stacks():
    expected = reference(TEST, TRAIN, "cityblock", (2, 1))
    for shape, train, test in [
        ((3, 5), flat(TRAIN), flat(TEST)),
        ("3x5", TRAIN, flat(TEST).tolist()),
        (None, list(TRAIN), TEST),
    ]:
        transformer = DistanceTransformer(shape=shape, spacing=(2, 1), workers=2)
        np.testing.assert_allclose(transformer.fit(train).transform(test), expected, rtol=1e-9)
    own = clone(transformer).fit_transform(TRAIN)
    np.testing.assert_allclose(own, transformer.transform(TRAIN), atol=1e-12)
    assert len(transformer.get_feature_names_out()) == len(TRAIN)


def test_the_graph_is_that_of_scikit_learns_own_transformer():
    cost = cost_matrix((3, 5), "euclidean")
    ours = NeighborsTransformer(n_neighbors=3, shape=(3, 5), cost=cost)
    theirs = KNeighborsTransformer(n_neighbors=3, metric="precomputed")
    for graph, expected in [
        (ours.fit_transform(flat(TRAIN)), theirs.fit_transform(reference(TRAIN, TRAIN, cost))),
        (ours.transform(flat(TEST)), theirs.transform(reference(TEST, TRAIN, cost))),
    ]:
        np.testing.assert_array_equal(graph.indptr, expected.indptr)
        np.testing.assert_array_equal(graph.indices, expected.indices)
        np.testing.assert_allclose(graph.data, expected.data, atol=1e-12)
    assert len(DBSCAN(metric="precomputed").fit_predict(ours.transform(TRAIN))) == len(TRAIN)


@pytest.mark.parametrize("transformer", [DistanceTransformer, NeighborsTransformer])
def test_a_grid_search_scores_as_the_precomputed_matrix_does(transformer):
    X, y = (part[:90] for part in load_digits(return_X_y=True))
    classifier = KNeighborsClassifier(3, metric="precomputed")
    spacings = [(1, 1), (20, 1)]
    search = GridSearchCV(
        make_pipeline(transformer(shape=(8, 8)), classifier),
        {f"{transformer.__name__.lower()}__spacing": spacings},
        cv=KFold(3),
        error_score="raise",
    ).fit(X, y)
    matrices = (otdist.pairwise(X.reshape(-1, 8, 8), spacing=spacing) for spacing in spacings)
    expected = [cross_val_score(classifier, each, y, cv=KFold(3)).mean() for each in matrices]
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], expected)
    assert expected[0] > expected[1]


def test_solver_options_reach_the_solver():
    transformer = DistanceTransformer(solver="sinkhorn", reg=0.5, options={"extrapolate": False})
    expected = otdist.pairwise(TRAIN, solver="sinkhorn", reg=0.5, extrapolate=False)
    np.testing.assert_array_equal(transformer.fit_transform(TRAIN), expected)
    with pytest.warns(otdist.ConvergenceWarning, match="did not converge"):
        transformer.set_params(options={"max_iter": 2}).transform(TEST)


@pytest.mark.parametrize(
    ("transformer", "train", "test", "reason"),
    [
        (DistanceTransformer(shape=(4, 4)), flat(TRAIN), None, "15 pixels"),
        (DistanceTransformer(), TRAIN, TEST.swapaxes(1, 2), r"shape \(5, 3\)"),
        (DistanceTransformer(), TRAIN, 0 * TEST, "Image 0 of X is empty"),
        (DistanceTransformer(reg=1), TRAIN, None, "does not take reg"),
        (DistanceTransformer(workers=-1), TRAIN, None, "workers is -1"),
        (NeighborsTransformer(n_neighbors=0), TRAIN, None, "n_neighbors is 0"),
        (NeighborsTransformer(n_neighbors=11), TRAIN, TEST, "fewer neighbours"),
        (DistanceTransformer(), [TRAIN[0], TRAIN[1][:2]], TEST, "differ in shape"),
    ],
)
def test_bad_input_is_refused(transformer, train, test, reason):
    with pytest.raises(otdist.InputError, match=reason):
        transformer.fit(train).transform(test)


@pytest.mark.parametrize("kind", [DistanceTransformer, NeighborsTransformer])
def test_a_shape_or_a_cost_matrix_settles_what_a_flat_row_is(kind):
    rows = load_digits().data[:12]
    with pytest.raises(otdist.InputError, match="shape=64"):
        kind().fit(rows)
    for settled in kind(shape=64), kind(cost=cost_matrix((8, 8), "cityblock")):
        assert settled.fit(rows).transform(rows).shape == (12, 12)


@pytest.mark.parametrize("options", [3, {"cost": "sqeuclidean"}])
def test_options_hold_only_what_is_no_parameter(options):
    with pytest.raises(otdist.InputError, match="options"):
        DistanceTransformer(options=options).fit(TRAIN)
