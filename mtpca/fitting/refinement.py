"""From the moments' estimate to the likelihood's: which rows are read, and from which starts."""

from __future__ import annotations

from typing import NamedTuple

from mtpca.data.prepare import Prepared
from mtpca.data.sums import Sums, sum_rows
from mtpca.fitting import likelihood, search
from mtpca.fitting.corrected import as_sample, corrected, could_be_chance, is_short
from mtpca.fitting.methods import CORRECTED
from mtpca.fitting.moments import MomentEstimator
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.fitting.settings import Settings
from mtpca.model.cells import LoadedRows, Rereadable, n_variables
from mtpca.model.parameters import Parameters
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

# Past this many cells, the likelihood of all rows takes its exact gradient from the sample.
EXACT_CELLS = 2_000_000


class Refinement(NamedTuple):
    """What the likelihood has to work with."""

    rows: Rereadable  # all of them
    sample: LoadedRows | None = None  # of a long table
    thorough: bool = False  # whether to search for other modes, which folds and resamples do not
    start: Parameters | None = None  # in place of the moments' estimate

    @classmethod
    def of(cls, prepared: Prepared) -> Refinement:
        """A sample that holds every distinct row is the table, in an order of its own."""
        if prepared.sample is not None and prepared.sample_is_whole:
            return cls(prepared.sample, thorough=True)
        return cls(prepared.rows, prepared.sample, thorough=True)

    def resolved(self, settings: Settings) -> Settings:
        """With the method that "auto" stands for on these rows."""
        rows = self.rows
        short = isinstance(rows, LoadedRows) and is_short(rows.n_rows, n_variables(rows.blocks))
        return settings.running("likelihood" if short and self.sample is None else CORRECTED.name)

    def refined(
        self, estimator: MomentEstimator, mapping: ParameterMap, moments: Array, settings: Settings
    ) -> tuple[Array, float]:
        """The free values from those of the moments, and any `Corrected.added_variance`."""
        sums, searched = estimator.associations.sums, self.thorough and mapping.pattern is None
        with noting(silent=True):
            starts = (*search.other_starts(estimator), *search.random_starts(estimator)) if searched else ()
            others = [*map(mapping.free, starts)]
        if not settings.estimator.rereads_rows:

            def moments_of(other: Sums) -> Array:
                with noting(silent=True):
                    return mapping.free(estimator.of_other_rows(other).recentred(mapping.like))

            sample = self.sample or self.rows
            assert isinstance(sample, LoadedRows)
            return corrected(sample, sums, mapping, moments, moments_of, others)
        start = moments if self.start is None else mapping.free(self.start.recentred(mapping.like))
        return self.climbed(sums, mapping, start, others), 0.0

    def climbed(self, sums: Sums, mapping: ParameterMap, start: Array, others: list[Array]) -> Array:
        """The mode of all rows. A long table's is first looked for in the sample."""
        if self.sample is None:
            return likelihood.mode(self.rows, sums, mapping, start, others)
        sample = as_sample(self.sample)
        first = likelihood.Climb.begun(sample, sum_rows(sample, stabilized=True), mapping, start)
        before = first.bound(first.free).value
        with noting(silent=True):
            top = likelihood.highest(first, others).advanced(likelihood.ROUGH)
            # Where the sample's gain is its own noise, the start from all rows lies nearer their mode.
            nearer = top is first and could_be_chance(top.height - before, mapping)
            climb = top.finished(negligible=0).moved_to(self.rows, sums, start if nearer else None)
        return (
            climb.finished() if sums.weight * len(mapping.origin) <= EXACT_CELLS else climb.settled()
        ).free
