"""No output replaces an input, whichever command writes it and however the path is spelt."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

import otdist
from tests.stores import run, small_images

X = small_images(4, shape=(2, 3))
RUN = "--workers 1 -o s.zarr"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(command, tmp_path, monkeypatch):
    """Fills the working folder with inputs, and asserts that a command leaves them alone."""
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("f/deep").mkdir(parents=True)
    for number, image in enumerate(X):
        np.save(f"f/{number}.npy" if number else "f/deep/0.npy", image)
    np.save("x.npy", X)
    np.savez("d.npz", x=X, y=[0, 1, 0, 1])
    np.save("cost.npy", 1 - np.eye(6))
    np.save("mask.npy", np.eye(2, 3, 2))
    np.save("down.npy", [0.0, 2.0])
    np.save("across.npy", [0.0, 2.0, 4.0])
    Image.fromarray(np.eye(2, 3, 2, np.uint8)).save("mask.png")
    Path("labels.csv").write_text("a\nb\na\nb\n")
    Path("names.csv").write_text("p\nq\nr\ns\n")
    Path("list.txt").write_text("f/1.npy\nf/2.npy\nf/3.npy\n")
    Path("soft.npy").symlink_to("x.npy")
    os.link("f/2.npy", "hard.npy")
    zarr.create_array("z.zarr", name="x", data=X)

    def refused(line, cause="replace an input"):
        before, result = contents(), command(line)
        assert result.code == 2 and cause in result.err, (line, result.err)
        assert contents() == before

    return refused


@pytest.mark.parametrize(
    "line",
    [
        "neighbors d.npz:x -k 2 -o d.npz",
        "neighbors x.npy -k 2 --labels d.npz:y -o ~/d.npz",
        "neighbors x.npy -k 2 --names names.csv -o f/../names.csv",
        "neighbors x.npy -k 2 --against d.npz:x -o d.npz",
        "neighbors z.zarr:x -k 2 -o z.zarr/x/new.csv",
        "barycenter ~/d.npz:x -o d.npz",
        "barycenter f -o f/deep/0.npy",
        "barycenter f -o hard.npy",
        "barycenter f/*.npy -o f/1.npy",
        "barycenter f/1.npy f/deep -o f/deep/0.npy",
        "barycenter list.txt -o f/3.npy",
        "barycenter soft.npy -o x.npy",
        "barycenter x.npy -o soft.npy",
        "barycenter x.npy --coords down.npy,across.npy -o across.npy",
        "paired x.npy f -o f/1.npy",
        "paired x.npy x.npy --cost cost.npy -o cost.npy",
        "embed x.npy --reference f/1.npy -o f/1.npy",
        "embed x.npy --mask mask.npy -o mask.npy",
        "pair f/1.npy f/2.npy --mask mask.png --plot mask.png",
        "run z.zarr:x -o z.zarr/out.zarr",
    ],
)
def test_a_command_keeps_what_it_reads(refused, line):
    refused(line)


@pytest.mark.parametrize(
    "making, inputs",
    [
        ("run f --labels labels.csv --cost cost.npy", "f/1.npy hard.npy labels.csv cost.npy"),
        ("run x.npy --coords down.npy,across.npy --mask mask.npy", "soft.npy down.npy mask.npy"),
        ("neighbors d.npz:x -k 1 --names names.csv", "d.npz names.csv"),
        ("embed list.txt --reference f/deep/0.npy", "f/3.npy f/deep/0.npy"),
    ],
)
def test_an_export_keeps_what_the_store_was_made_from(
    refused, command, tmp_path, monkeypatch, making, inputs
):
    assert command(f"{making} {RUN}").code == 0
    shutil.copytree(tmp_path, moved := tmp_path.with_name(f"{tmp_path.name}-moved"), symlinks=True)
    for home in tmp_path, moved:
        monkeypatch.chdir(home / "f")
        for name in set(inputs.split()) - ({"hard.npy"} if home == moved else set()):
            refused(f"export ../s.zarr -o ../{name}")
            refused(f"export ../s.zarr -o {tmp_path / name}")
        assert command("export ../s.zarr -o out.csv").code == 0
        assert command("export ../s.zarr -o out.csv").code == 0


def test_python_records_generators_mapped_arrays_and_labels_of_an_earlier_run(refused):
    run(Path("f").glob("*.npy"), "a.zarr", against=np.load("x.npy", mmap_mode="r"))
    run(X, "b.zarr", labels="labels.csv")
    run(X, "b.zarr")
    run([np.load(f"f/{number}.npy", mmap_mode="r") for number in (1, 2)], "c.zarr")
    inputs = {"f/1.npy": "a.zarr", "x.npy": "a.zarr", "labels.csv": "b.zarr", "f/2.npy": "c.zarr"}
    for name, store in inputs.items():
        with pytest.raises(otdist.InputError, match="replace an input"):
            otdist.open(store).export(name)


def test_labels_and_names_in_a_list_are_text_and_no_paths(refused):
    run(X, "s.zarr", labels=["f", "f", "*", "*"], names=["x.npy", "b", "c", "d"])
    for name in "f/1.npy", "x.npy":
        otdist.open("s.zarr").export(name)
        assert np.load(name).shape == (4, 4)


def test_a_store_without_a_record_replaces_only_its_own_exports(refused, command, monkeypatch):
    assert command(f"run x.npy --labels labels.csv --cost cost.npy {RUN}").code == 0
    Path("s.zarr/internal/ledger/inputs.json").unlink()
    assert command(f"run x.npy --cost cost.npy {RUN}").code == 0  # which does not know the labels
    monkeypatch.chdir("f")
    for name in "x.npy", "labels.csv", "cost.npy":
        refused(f"export ../s.zarr -o ../{name}")
    for name in 2 * ["out.npy", "out.csv", "out.parquet", "half.npy --condensed"]:
        assert command(f"export ../s.zarr -o {name}").code == 0


def test_a_store_s_own_files_are_no_place_for_an_input_or_an_output(refused, command):
    assert command(f"embed x.npy {RUN}").code == 0
    Path("page.html").symlink_to("s.zarr/zarr.json")
    for line in "export s.zarr -o s.zarr/embedding/e.npy", "report s.zarr -o page.html":
        refused(line, "among the files of the store")
    refused(f"embed x.npy --reference s.zarr --overwrite {RUN}")
    refused(f"run s.zarr:internal/row_pixels_uint8 --overwrite {RUN}")
    shutil.copy("x.npy", "s.zarr/internal")
    refused(f"run s.zarr/internal/x.npy --overwrite {RUN}")
    shutil.copy("x.npy", "s.zarr")
    assert command(f"run s.zarr/x.npy --overwrite {RUN}").code == 0
    assert command("export s.zarr -o s.zarr/d.npy").code == 0


@pytest.mark.s3
def test_a_store_on_s3(refused, command, s3_bucket, s3_server):
    s3_server.filesystem().put("z.zarr", f"{s3_bucket}/z.zarr", recursive=True)
    refused(f"run {s3_bucket}/z.zarr:x -o {s3_bucket}/z.zarr/out.zarr")
    output = f"--workers 1 -o {(store := f'{s3_bucket}/s.zarr')}"
    assert command(f"run {s3_bucket}/z.zarr:x --labels labels.csv {output}").code == 0
    refused(f"export {store} -o labels.csv")
    refused(f"run {store}:internal/row_pixels_uint8 --overwrite {output}")
    refused(f"run {store}/internal/row_pixels_uint8 --overwrite {output}")
