"""Shards as files: parts of one request that are placed anywhere, and merged afterwards."""

from collections.abc import Sequence
from dataclasses import replace

from ..earlier import shard_population, shard_seeds
from ..errors import InputError
from ..io.atomic import PathLike
from ..io.checkpoint import table_digest
from ..problem.rows.models import model_files
from ..request.record import Record, differences
from ..request.request import Request, Seeds
from ..request.seeds import seed_templates
from .state import RunState, read_state


def write_shard(request: Request, state: RunState, path: PathLike) -> None:
    """The file holds the whole request, so that the merge needs nothing else."""
    tables = {"lineage": request.seeds.lineage, "seeds": request.seeds.rows}
    settings = request.to_record(whole=True) | {"shard": state.settings["shard"]}
    if request.budget and (sources := request.budget.population):
        tables["sources"], settings["population_digest"] = sources, table_digest(sources)
    replace(state, settings=settings).write(path, tables)


def read_shards(paths: Sequence[PathLike]) -> tuple[Request, RunState, list[str]]:
    """Return a complete set's request, its finished tasks, and the files that it was made from."""
    seen: dict[int, PathLike] = {}
    for path in paths:
        state, own_tables = read_state(path)
        shard = state.settings.pop("shard", None)
        if shard is None or "seeds" not in own_tables:
            raise InputError(
                f"{path} is a checkpoint, not a shard. Run its command again to finish it."
            )
        if not seen:
            merged, tables = state, own_tables
        changed = differences(state.settings, merged.settings)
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
    record = Record(merged.settings, paths[0])
    count = record.get("shards")
    if missing := [f"{shard}/{count}" for shard in range(count) if shard not in seen]:
        raise InputError(
            f"These shards are missing: {', '.join(missing)}. Make them with --shard, "
            "and give them all."
        )
    # Unlike a bank, a shard is the user's own unfinished work, so its model's file is run.
    problem = record.problem(0, approximant=record.settings()["approximant"])
    request = Request.from_record(record, record.target(0, problem).posed())
    targets = [target.tried(request.stored_loss) for target in request.targets]
    problem = targets[0].problem
    rows = shard_seeds(tables["seeds"], lambda bank: seed_templates(problem, [bank])[0])
    request = replace(
        request,
        targets=targets,
        seeds=Seeds(rows, tables.get("lineage", {}), record.get("prune_seed")),
        budget=request.budget
        and request.budget._replace(population=shard_population(tables, problem)),
    )
    merged.settings = request.settings()
    if merged.settings["model_file_digests"] != record.get("model_file_digests"):
        raise InputError(
            "Since the shards were made, the model file has changed. Restore it, or make them "
            "again."
        )
    return request, merged, [*record.paths(), *map(str, model_files(problem.approximant))]
