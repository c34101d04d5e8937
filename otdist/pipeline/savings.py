"""What `--rtol` and `--regrid` would save a long job, from a timed sample of its images."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from otdist.distance.images import Images
from otdist.execution.stopping import StopSignal
from otdist.images.dataset import ImageSet
from otdist.images.one_grid import coarser_step, on_one_grid
from otdist.pipeline import planning, timing
from otdist.pipeline.build_distance import distance_between
from otdist.pipeline.job import Inputs, Job
from otdist.util.errors import InputError
from otdist.util.progress import format_duration

_LONG_JOB = 3600  # seconds on one core
_BUDGET = timing.Budget(2.0, 4, 10.0)


class Saving(NamedTuple):
    flags: str
    pair_seconds: float
    price: str  # What becomes of the values.

    def text(self, pairs_each: float) -> str:
        """The saving in one line, where each worker has so many pairs to solve."""
        duration = format_duration(pairs_each * self.pair_seconds)
        return f"With {self.flags}: about {duration}, {self.price}"


def savings(
    job: Job, inputs: Inputs, pair_seconds: float, pairs: int, stop: StopSignal
) -> list[Saving]:
    """The time of a pair under each option that this job takes, if the job is long."""
    if pairs * pair_seconds < _LONG_JOB:
        return []
    sample = planning.sample_of(inputs, generous=True)
    found: list[Saving] = []
    for attempt in _with_quicker_method, _on_a_coarser_grid:
        with suppress(InputError):  # The option does not go with this job.
            found += attempt(job, inputs, sample, stop)
    return found


def _with_quicker_method(
    job: Job, inputs: Inputs, sample: timing.Sample, stop: StopSignal
) -> Iterator[Saving]:
    if options := inputs.distance.method.quicker_options:
        distance = replace(inputs.distance, method=replace(inputs.distance.method, **options))
        layout = planning.layout_of(job, replace(inputs, distance=distance))
        timed = timing.time_pairs(distance, sample, _BUDGET, stop)
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        seconds = layout.pair_seconds(timed.pair_seconds)
        yield Saving(flags, seconds, "and every value has proven bounds")


def _on_a_coarser_grid(
    job: Job, inputs: Inputs, sample: timing.Sample, stop: StopSignal
) -> Iterator[Saving]:
    step = coarser_step(inputs.rows, inputs.columns)
    sets = map(_to_regrid, (inputs.rows, inputs.columns), sample, (step, step))
    with on_one_grid(*sets) as (rows, columns):
        distance = distance_between(job.solving, rows, columns)
        coarse = timing.Sample(rows.images(), columns.images())
    timed = timing.time_pairs(distance, coarse, _BUDGET, stop)
    seconds = planning.layout_of(job, inputs).pair_seconds(timed.pair_seconds)
    yield Saving(f"--regrid {step:g}", seconds, "and finer detail than that step is lost")


def _to_regrid(whole: ImageSet, sample: Images, step: float) -> ImageSet:
    """A sample of a set, as if it had been read under `regrid`."""
    return ImageSet(
        whole.source,
        len(sample),
        [image.support for image in sample],
        whole.dtype,
        lambda start, stop: sample[start:stop],
        frame=whole.frame._replace(target=None),
        options=replace(whole.options, regrid=step),
    )
