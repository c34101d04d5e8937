"""A missing chunk of the input is damage, whichever way Zarr reads."""

import pytest
import zarr
from zarr.core import codec_pipeline

from otdist.store.faults import Damaged
from otdist.store.store import Store
from tests.stores import init, small_images

# The fused one, of newer releases, reads through `get_sync`.
PIPELINES = [
    f"{codec_pipeline.__name__}.{name}"
    for name in ("BatchedCodecPipeline", "FusedCodecPipeline")
    if hasattr(codec_pipeline, name)
]


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_a_missing_chunk_of_names_is_not_empty_text(tmp_path, pipeline):
    path = tmp_path / "out.zarr"
    with zarr.config.set({"codec_pipeline.path": pipeline}):
        assert init(small_images(3), path).names("row") == ["0", "1", "2"]
        (path / "row/c/0").unlink()
        with pytest.raises(Damaged, match="missing"):
            Store.open(str(path)).names("row")
