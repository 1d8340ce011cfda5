"""Shards as files: parts of one job that run anywhere, and are merged afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Table
from ..errors import InputError
from ..io.atomic import PathLike
from ..matching.trial import tried, with_filter_loss
from ..matching.tried import with_findings
from ..noise.spectrum import Spectrum, rows_for_band
from ..problem.problem import problem_from_record
from ..verification.promises import Promise
from .budget import Budget
from .job import Job, differences
from .run import Generation
from .seeds import stored_seeds
from .state import RunState, read_state


@dataclass(frozen=True)
class Shards:
    """A complete set: its job, its finished tasks, and what the first one's command recorded."""

    job: Job
    state: RunState
    notes: dict[str, Any]


def write_shard(run: Generation, path: PathLike, notes: dict[str, Any]) -> None:
    """The file holds the spectrum and the seeds too, so that the merge needs nothing else."""
    problem, budget = run.job.problem, run.job.budget
    regions = [problem.record(), *run.job.other_regions]
    band = min(x["f_low"] for x in regions), max(x["f_upper"] for x in regions)

    def in_band(spectrum: Spectrum) -> Table:
        rows = rows_for_band(spectrum, *band)
        return {"frequencies": spectrum.frequencies[rows], "psd": spectrum.psd[rows]}

    run.state.write(
        path,
        {
            "notes": notes,
            "detector_names": [one.name for one in run.job.detectors],
            "wanted_budget": budget and budget.settings,
        },
        {
            "spectrum": in_band(problem.spectrum),
            **{f"detector{i}": in_band(one) for i, one in enumerate(run.job.detectors)},
            "lineage": run.job.lineage,
            "seeds": run.job.seed_templates,
            **({"population": population} if (population := run.job.promise.population) else {}),
            **({"sources": budget.sources} if budget and budget.sources else {}),
        },
    )


def read_shards(paths: Sequence[PathLike]) -> Shards:
    seen: dict[int, PathLike] = {}
    for path in paths:
        state, record, tables = read_state(path)
        shard = state.settings.pop("shard", None)
        if shard is None or "notes" not in record:
            raise InputError(
                f"{path} is a checkpoint, not a shard. Run its command again to finish it."
            )
        its_budget = record.get("wanted_budget") or {}
        if not seen:
            merged, notes, inputs, wanted = state, record["notes"], tables, its_budget
            names = record.get("detector_names", ())
        changed = differences(state.settings | its_budget, merged.settings | wanted)
        if changed or [task.slab for task in state.plan] != [task.slab for task in merged.plan]:
            raise InputError(
                f"{path} does not belong with {paths[0]}: it differs in "
                f"{changed or 'how the region was cut'}. Make every shard with one "
                "command and one release, changing only --shard and --output-file."
            )
        if shard in seen:
            raise InputError(f"{path} and {seen[shard]} are both shard {shard}; give each once.")
        seen[shard] = path
        merged.outcomes |= state.outcomes
    settings = merged.settings
    count = settings["shards"]
    if missing := [f"{shard}/{count}" for shard in range(count) if shard not in seen]:
        raise InputError(
            f"These shards are missing: {', '.join(missing)}. Make them with --shard, "
            "and give them all."
        )

    def spectrum_in(table: Table, name: str) -> Spectrum:
        return Spectrum(table["frequencies"], table["psd"], name)

    problem = problem_from_record(settings, spectrum_in(inputs["spectrum"], "The shards' spectrum"))
    job = Job(
        with_findings(
            with_filter_loss(tried(problem)), stored_loss=settings.get("compression_tolerance", 0.0)
        ),
        settings["placement"],
        settings["coverage"],
        settings["n_eff"],
        settings["random_seed"],
        stored_seeds(problem, inputs["seeds"]),
        settings["prune_seed"],
        count,
        settings.get("worst_match_floor"),
        Budget(wanted["num_templates"], inputs.get("sources")) if wanted else None,
        inputs.get("lineage", {}),
        settings.get("other_regions", ()),
        [spectrum_in(inputs[f"detector{index}"], name) for index, name in enumerate(names)],
        promise=Promise(settings.get("coverage_of", "region"), inputs.get("population")),
    )
    if changed := differences(settings, job.settings):
        raise InputError(
            f"Since the shards were made, {changed} has changed. Restore it, or make them again."
        )
    return Shards(job, merged, notes)
