"""One demand, made ready: its waveforms interpolated and resolved, and its region surveyed."""

import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Table
from ..bank import Bank
from ..errors import InputError
from ..matching.resolution import Pairs, resolved
from ..matching.space import Space
from ..matching.trial import interpolated, space_of
from ..matching.tried import Resolution, with_findings
from ..parameters import chirp_mass, row_count, take
from ..placement.cover.size import Measurement, is_measurable, measure_cover
from ..placement.cover.state import Demands, audit_size
from ..placement.forecast import predicted_size
from ..placement.paper.sampling import NoDensityError
from ..placement.survey import Survey
from ..problem.regions.slabs import Slab
from ..verification.fitting import fitting_factors
from ..verification.signals import FAMILIES
from ..verification.summary import by_family
from ..verification.verify import prepare_signals
from .columns import as_written
from .job import Job
from .plan import survey_for
from .tasks import usable_seeds

_MISSES = 20  # that are expected at the coverage asked for, among as many signals as verify takes

log = logging.getLogger(__name__)


class Placing:
    """Each step is taken when first asked for, as a demand that the seeds meet needs none."""

    def __init__(self, job: Job, rough: bool = False) -> None:
        self.asked, self._rough = job, rough
        self._resolution: Resolution | None = None
        self.spared_seconds = 0.0  # by `rough` interpolants

    @cached_property
    def job(self) -> Job:
        with threadpool_limits(1):
            problem, self.spared_seconds = interpolated(self.asked.problem, self._rough)
            known = self._resolution
            problem = (
                resolved(problem) if known is None else with_findings(problem, resolution=known)
            )
        if problem.resolution.frequencies and problem.keep_snr:
            raise InputError(
                "These waveforms change too sharply with frequency for --keep-snr. Drop it."
            )
        return replace(self.asked, problem=problem)

    def resolve(self, resolution: Resolution | Pairs) -> None:
        """Go on at this resolution, or at the one which those pairs take."""
        if isinstance(resolution, Pairs):
            with threadpool_limits(1):
                resolution = resolved(self.job.problem, resolution).resolution
        if "job" in vars(self):
            self.job = replace(
                self.job, problem=with_findings(self.job.problem, resolution=resolution)
            )
        self._resolution = resolution
        vars(self).pop("_surveyed", None)

    @cached_property
    def _surveyed(self) -> tuple[Space, Survey]:
        job = self.job
        with threadpool_limits(1):
            space = space_of(job.problem)
            log.info("Surveying the region.")
            survey = survey_for(job, space)
        if not survey.measure.any():
            raise NoDensityError
        return space, survey

    @property
    def space(self) -> Space:
        return self._surveyed[0]

    @property
    def survey(self) -> Survey:
        return self._surveyed[1]

    @property
    def rough_size(self) -> float:
        size = predicted_size(self.survey, self.asked.placement, self.asked.coverage)
        return min(size, row_count(self.asked.given.signals)) if self.asked.given else size

    @property
    def size(self) -> float:
        """That of a fresh bank."""
        return self.rough_size if self.measured is None else max(self.measured.templates, 1)

    @property
    def demands(self) -> Demands:
        """Those of the covers that measure its size."""
        job = self.job
        count = audit_size(job.coverage, self.space.seconds)
        return Demands(job.coverage, count, None, job.promise.of, job.sample)

    @cached_property
    def measured(self) -> Measurement | None:
        """A fresh cover; None if only the survey can tell its size."""
        return self.measure(with_seeds=False)

    def measure(self, with_seeds: bool) -> Measurement | None:
        job = self.job
        if job.placement != "cover" or job.given or not is_measurable(self.space, self.survey):
            return None

        def seeds(slab: Slab) -> tuple[Table, Table]:
            problem, found = usable_seeds(job, self.survey, slab)
            nothing = take(found, slice(0))
            found = found if problem is job.problem else nothing
            return (nothing, found) if job.prune_seed else (found, nothing)

        log.info("Covering parts of the region, to measure its size.")
        with threadpool_limits(1):
            return measure_cover(
                self.space, self.survey, self.demands, seeds if with_seeds else None
            )

    @cached_property
    def met_by_seeds(self) -> list[dict[str, Any]]:
        """If the seeds pass as verify would judge them, their tallies. A floor needs its hunts."""
        job = self.asked
        if job.placement != "cover" or job.worst_match or not row_count(job.seed_templates):
            return []
        log.info("Verifying the seed.")
        bank = Bank(as_written(job.problem, job.seed_templates))
        # Signals far from every template are slow to judge, and a few show a plain failure.
        if any(x["covered"] < (job.share - 0.15) * x["points"] for x in self.tallies_of(bank, 40)):
            return []
        tallies = self.tallies_of(bank)
        return tallies if all(x["covered"] >= job.share * x["points"] for x in tallies) else []

    def tallies_of(self, bank: Bank, most: int | None = None) -> list[dict[str, Any]]:
        job, problem = self.asked, self.asked.problem.untried
        count = most or min(job.n_eff, max(2000, round(_MISSES / (1 - job.coverage))))
        source: Any = [job.promise.family] if job.promise.family else FAMILIES
        if job.promise.population:
            source = job.promise.signals(count, job.seed)
        if job.given:
            source = take(job.given.signals, slice(most))
        signals = prepare_signals(problem, source, count, job.seed, None)
        with threadpool_limits(1):
            factors = fitting_factors(bank, problem, signals, required=job.share).factors
        signals |= {
            "covered": factors * (1 - job.problem.stored_loss) >= problem.minimal_match(signals),
            "chirp_mass": chirp_mass(signals["mass1"], signals["mass2"]),
        }
        return [
            {
                "family": f"{name} ({job.label})" if job.label else name,
                "covered": int(own["covered"].sum()),
                "points": row_count(own),
                "chirp_mass": np.quantile(own["chirp_mass"], [0, 1]).tolist(),
            }
            for name, own in by_family(signals).items()
        ]
