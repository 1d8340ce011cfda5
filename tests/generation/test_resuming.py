"""A slab that is stopped partway goes on from there, to the same bank."""

import numpy as np
import pytest
from reference import SPINS, problem

import pycbc_diffbank as diffbank
from pycbc_diffbank.placement.cover import steps
from pycbc_diffbank.run.checkpoints import Checkpoint
from pycbc_diffbank.waveforms.approximant import Approximant

INCLINED = {"extra": {"inclination": (0, 1.5)}}
CASES = {
    "one harmonic": lambda: (problem(region=SPINS), {}),
    "a floor": lambda: (problem((5, 6), region=SPINS), {"worst_match": 0.968}),
    "a pruned seed": lambda: (
        problem(region=SPINS),
        {"seed_banks": [diffbank.generate(problem(min_match=0.99))], "prune_seed": True},
    ),
    "strains": lambda: (
        problem((50, 55), (20, 22), region=INCLINED, approximant="IMRPhenomXHM"),
        {},
    ),
}


def evict_at_every(monkeypatch, count):
    save, saves = Checkpoint.save, []

    def evicting(checkpoint, state, force=False):
        save(checkpoint, state, force)
        if not force and not state.finished(0):
            saves.append(None)
            if len(saves) % count == 0:
                raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", evicting)


def after_evictions(task, **options):
    for evictions in range(100):
        try:
            return diffbank.generate(task, checkpoint="run.checkpoint", **options), evictions
        except KeyboardInterrupt:
            pass
    raise AssertionError("the runs make no progress")


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(None) or function(*given))
    return calls


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * (x != "one harmonic")) for x in CASES]
)
def test_no_step_is_repeated(monkeypatch, case):
    task, options = CASES[case]()
    rounds, hole_searches = (
        calls_of(monkeypatch, steps, name) for name in ("relax", "search_for_holes")
    )
    whole = diffbank.generate(task, **options)
    needed = len(rounds), len(hole_searches)
    evict_at_every(monkeypatch, 1 if case == "one harmonic" else 2)
    resumed, evictions = after_evictions(task, **options)
    assert evictions >= 2
    assert (len(rounds), len(hole_searches)) == (2 * needed[0], 2 * needed[1])
    assert np.array_equal(resumed["mass1"], whole["mass1"])


@pytest.mark.slow
def test_slow_waveforms_are_kept_within_a_step(monkeypatch, request):
    """As in a region too wide for a surrogate, which would take a long time to cover."""
    request.addfinalizer((unfitted := pytest.MonkeyPatch()).undo)
    unfitted.setattr(Approximant, "new_surrogate", lambda *_: None)
    task = problem((14, 14.2), (12, 12.1), approximant="TaylorT4", f_upper=256, min_match=0.95)
    made = calls_of(monkeypatch, Approximant, "_on_grid")
    whole, needed = diffbank.generate(task), len(made)
    evict_at_every(monkeypatch, 20)  # which is less than any step takes
    with pytest.raises(KeyboardInterrupt):
        diffbank.generate(task, checkpoint="run.checkpoint")
    first = len(made) - needed
    with pytest.raises(KeyboardInterrupt):
        diffbank.generate(task, checkpoint="run.checkpoint")
    assert len(made) - needed - first <= first  # it prepared again, and made only new ones
    monkeypatch.undo()
    resumed = diffbank.generate(task, checkpoint="run.checkpoint")
    assert np.array_equal(resumed["mass1"], whole["mass1"])
