"""export, report, pair and neighbors, through the command line's own entry point."""

import csv
import signal

import numpy as np
import pytest
from PIL import Image

import otdist
from tests.filled_stores import filled_store, random_distances
from tests.processes import OTDIST, started, wait_until
from tests.reference import A, B, cost_matrix, emd, random_images

pytestmark = pytest.mark.filterwarnings("error")


def printed(result):
    return dict(line.split(": ") for line in result.out.splitlines())


def test_export_and_report_speak_of_missing_and_unconverged_pairs(command, tmp_path):
    values = random_distances(8)
    filled_store(tmp_path / "s", values, converged=values > 0, leave_out=[(0, 1)])
    refused = command("export s -o d.npy")
    assert refused.code == 2 and "--partial" in refused.err
    assert not (tmp_path / "d.npy").exists()
    for line in "export s -o d.npy --partial --condensed", "report s -o r.html":
        result = command(line)
        assert result.code == 0
        assert "16 of 36 pairs are not solved" in result.err
        assert "8 of 36 pairs did not converge" in result.err
    assert np.isnan(np.load("d.npy")).sum() == 16
    assert command("export s -o e.npy --partial").code == 0 and np.load("e.npy").shape == (8, 8)
    assert command("export s --partial").code == command("export s d.npy").code == 2
    assert command("report s -o r.pdf").code == command("report absent -o r.html").code == 2


def test_sigterm_leaves_no_half_export(tmp_path):
    filled_store(tmp_path / "s", random_distances(1500), 750)
    with started(*OTDIST, "export", tmp_path / "s", "-o", tmp_path / "d.csv") as export:
        wait_until(lambda: list(tmp_path.glob(".*.partial")), "the export to begin", pause=0.01)
        export.send_signal(signal.SIGTERM)
        assert "Nothing was written" in export.communicate()[1]
        assert export.returncode == 75
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_pair_prints_the_value_within_its_bounds(command):
    Image.fromarray(A.astype(np.uint8)).save("a.png")
    np.save("b.npy", B)
    lines = printed(command("pair a.png b.npy --spacing 2,0.5"))
    lower, value, upper = (float(lines[name]) for name in ("lower bound", "value", "upper bound"))
    assert value == pytest.approx(emd(A, B, spacing=(2, 0.5)), rel=1e-9)
    assert value - 1e-9 < lower <= value <= upper < value + 1e-9
    np.save("c.npy", B.T)
    for line in "pair a.png c.npy", "pair a.png absent.png", "pair a.png b.npy --plot p.txt":
        assert (command(line).code, command(line).out) == (2, "")


def test_an_unconverged_pair_exits_3_and_its_plot_says_so(command, tmp_path):
    np.save("a.npy", A)
    np.save("b.npy", B)
    result = command("pair a.npy b.npy --solver sinkhorn --reg 0.1 --max-iter 2 --plot p.svg")
    assert (result.code, printed(result)["converged"]) == (3, "no")
    assert "NOT CONVERGED" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("shape", "flags"),
    [((9,), ""), ((6, 9), ""), ((2, 5, 6), "--volumes"), ((6, 9), "--cost c.npy")],
)
def test_pair_draws_every_kind_of_image(command, shape, flags):
    names = ["$a^$ 猫.npy", "b.npy"]
    for name, image in zip(names, random_images(np.random.default_rng(0), 2, shape), strict=True):
        np.save(name, image)
    np.save("c.npy", cost_matrix(shape))
    assert command(f"pair --plot p.png {flags}", *names).code == 0
    with Image.open("p.png") as picture:
        for panel in np.array_split(np.asarray(picture.convert("L"))[80:400], 3, axis=1):
            assert (panel < 200).mean() > 0.01


def test_neighbors_equal_brute_force_in_both_formats(command, tmp_path):
    images = np.ceil(200 * random_images(np.random.default_rng(0), 7, (5, 6))).astype(np.uint8)
    names = [f"{'=-'[number > 3]}/{number}.png" for number in (4, 5, 6, 0, 1, 2, 3)]
    for name, image in zip(names, images, strict=True):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(tmp_path / "in" / name)
    matrix = np.array([[emd(a, b) for b in images] for a in images])
    nearest = matrix.argsort(axis=1)[:, 1:3]
    labels = np.array([name[0] for name in names])

    result = command("neighbors in -k 2 -o n.csv")
    accuracy = (labels[nearest[:, 0]] == labels).mean()
    assert printed(result)["Nearest-neighbour accuracy"] == f"{accuracy:.2%}"
    with (tmp_path / "n.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    for line, ((row, rank), column) in zip(lines, np.ndenumerate(nearest), strict=True):
        assert float(line.pop("distance")) == pytest.approx(matrix[row, column], rel=1e-9)
        assert line == {
            "name": f"'{names[row]}",
            "rank": str(rank + 1),
            "neighbor": f"'{names[column]}",
            "index": str(row),
            "neighbor_index": str(column),
            "label": f"'{labels[row]}",
            "neighbor_label": f"'{labels[column]}",
        }

    np.save("queries.npy", images[:2])
    assert command("neighbors queries.npy --against in -k 3 -o n.npz").code == 0
    with np.load("n.npz") as saved:
        np.testing.assert_array_equal(saved["index"], matrix[:2].argsort(axis=1)[:, :3])
        np.testing.assert_allclose(saved["distance"], np.sort(matrix[:2])[:, :3], atol=1e-12)
        assert (list(saved["names"]), list(saved["neighbor_names"])) == (["0", "1"], names)

    for flags in "-k 7 -o x.csv", "-k 0 -o x.csv", "-o x.txt", "-o x.csv --against-labels l":
        assert command(f"neighbors in {flags}").code == 2
    assert not list(tmp_path.glob("x.*"))


def test_neighbors_in_a_store_from_init_to_export(command, tmp_path):
    images = random_images(np.random.default_rng(0), 9, (5, 6))
    np.save("in.npy", images)
    assert "9 x 3" in command("neighbors in.npy -k 3 -o n.zarr --dry-run").out
    for line in [
        "init in.npy -k 3 --include-self -o n.zarr --tile 4",
        "work n.zarr --shard 0/2",
        "neighbors in.npy -k 3 --include-self -o n.zarr --workers 1 --time-limit 1h",
        "aggregate n.zarr --workers 1 --time-limit 1h",
        "verify n.zarr --workers 1",
        "status n.zarr",
    ]:
        assert command(line).code == 0, line
    np.save("in.npy", images[[0, 1, 2, 3, 4, 5, 6, 6]])
    again = "neighbors in.npy -k 3 --include-self -o n.zarr --workers 1"
    assert "add --sync" in command(again).err
    assert "64, of which 15 are" in command(f"{again} --sync --dry-run").out
    assert printed(command(f"{again} --sync"))["At distance 0 from another"] == "2 images"
    assert command("export n.zarr -o n.npz").code == 0
    with np.load("n.npz") as saved:
        assert saved["index"][6:, :2].tolist() == [[6, 7], [7, 6]]


def test_no_output_replaces_an_input(command, tmp_path):
    images = random_images(np.random.default_rng(0), 4, (5, 6))
    np.save("faces.npy", images)
    np.savez("faces.npz", images)
    Image.fromarray(np.full((5, 6), 9, np.uint8)).save("a.png")
    assert command("run faces.npy -o s --workers 1").code == 0
    for line in [
        "export s -o faces.npy",
        "neighbors faces.npz -k 1 -o ./faces.npz",
        "pair a.png a.png --plot a.png",
    ]:
        refused = command(line)
        assert refused.code == 2 and "replace an input" in refused.err
    np.testing.assert_array_equal(np.load("faces.npy"), images)


def test_barycenter_writes_one_image_or_one_for_each_label(command, tmp_path):
    images = random_images(np.random.default_rng(0), 5, (5, 6))
    np.save("x.npy", images)
    (tmp_path / "labels.txt").write_text("s10\ns2\ns10\ns2\ns2\n")
    assert command("barycenter x.npy -o one.npy --reg 0.5").code == 0
    np.testing.assert_array_equal(np.load("one.npy"), otdist.barycenter(images, reg=0.5))
    for suffix in "npy", "npz", "png":
        result = command(f"barycenter x.npy -o each.{suffix} --by-label --labels labels.txt")
        assert result.code == 0 and list(printed(result)) == ["s2", "s10"]
    expected = [otdist.barycenter(images[members]) for members in ([1, 3, 4], [0, 2])]
    np.testing.assert_array_equal(np.load("each.npy"), expected)
    with np.load("each.npz") as both, Image.open("each.png") as picture:
        np.testing.assert_array_equal(both["barycenter"], expected)
        assert both["labels"].tolist() == ["s2", "s10"]
        strip = np.hstack([255 * image / image.max() for image in expected])
        np.testing.assert_allclose(picture, strip, atol=0.51)
    stopped = command("barycenter x.npy -o early.npy --max-iter 3")
    assert stopped.code == 3 and "NOT converged" in stopped.out
    for flags, cause in [
        ("-o b.npy --by-label", "has no labels"),
        ("-o b.npy --labels labels.txt", "--by-label"),
        ("-o b.txt", "must end in"),
        ("-o x.npy", "would replace an input"),
        ("-o b.png --volumes", "two axes"),
    ]:
        refused = command(f"barycenter x.npy {flags}")
        assert refused.code == 2 and cause in refused.err, refused.err
    assert not list(tmp_path.glob("b.*"))
