"""draw_concepts.py IMAGE: the steps of a cover, on a small region of two masses."""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import pycbc_diffbank as diffbank
from pycbc_diffbank.core.parameters import chirp_mass
from pycbc_diffbank.matching.preparing import prepare, space_of
from pycbc_diffbank.placement.cover.audit import audit
from pycbc_diffbank.placement.cover.cloud import join_clouds
from pycbc_diffbank.placement.cover.first_cover import first_cover
from pycbc_diffbank.placement.cover.holes import (
    first_cloud,
    is_searched_enough,
    search_for_holes,
    worst_holes,
)
from pycbc_diffbank.placement.cover.state import Goal, empty_cover
from pycbc_diffbank.placement.cover.steps import relax
from pycbc_diffbank.placement.survey import survey
from pycbc_diffbank.problem.prepared import PreparedProblem

BLUE, PALE, ORANGE = "#0072b2", "#dcecf7", "#d55e00"
problem = diffbank.Problem(
    region=diffbank.Region(mass1=(2, 3.2), mass2=(1, 2), chirp_mass=(1.7, 1.704)),
    spectrum=diffbank.model_spectrum("aLIGOZeroDetHighPower"),
    approximant="TaylorF2",
    f_low=40,
    f_upper=512,
    min_match=0.997,
)
space = space_of(prepare(PreparedProblem(problem)))
found = survey(space)
cover = empty_cover(space, found, Goal(0.99, 4000), (0,))
figure = Figure(figsize=(8, 8.6), dpi=100, layout="constrained")
panels = iter(figure.subplots(6))


def flat(whitened):
    return space.embedding.embed(whitened, 0)[:, :2] / np.sqrt(space.mismatch)


def draw(title, discs=None, dots=None, colour=ORANGE, size=2):
    axes = next(panels)
    for centre in () if discs is None else flat(discs):
        axes.add_patch(Circle(centre, 1, facecolor=PALE, linewidth=0, zorder=0))
        axes.add_patch(Circle(centre, 1, fill=False, color=BLUE, linewidth=0.6))
    if dots is not None:
        axes.plot(*flat(dots).T, ".", color=colour, markersize=size)
    low, high = outline.min(axis=0) - 1.3, outline.max(axis=0) + 1.3
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[])
    axes.set_title(title, loc="left", fontsize=11)
    return axes


def count():
    return f"{len(cover.layout.points)} templates"


cover.clouds = [first_cloud(cover)]
cloud, nothing = cover.clouds[0], cover.layout.table()
outline, table = flat(cloud.embedded.whitened), space.chart.parameters(cloud.points)
axes = draw(
    "1. Survey: what sample templates cover (the colour is chirp mass)",
    space.whiten(space.typical(5)),
)
axes.scatter(*outline.T, 2, chirp_mass(table["mass1"], table["mass2"]), cmap="copper", zorder=-1)
draw("2. Cloud", dots=cloud.embedded.whitened, colour="grey", size=1.5)
first_cover(cover, nothing, nothing)
draw(f"3. First cover: {count()}", cover.layout.whitened)
strata, audited = audit(cover)
missed = join_clouds([points.take(depth > 0.85) for points, depth in audited])
draw("4. Audit: poorly matched signals in orange", cover.layout.whitened, missed.embedded.whitened)
while cover.history.pruning or not all(stratum.passed for stratum in strata):
    relax(cover, strata, audited)
    strata, audited = audit(cover)
draw(f"5. Relax: {count()}", cover.layout.whitened)
holes, depth = worst_holes(cover, 8000)
while not is_searched_enough(cover):
    search_for_holes(cover)
worst = holes.take(np.argsort(depth)[-60:]).embedded.whitened
draw(f"6. Hunt: the worst points; {count()}", cover.layout.whitened, worst, size=6)
figure.savefig(sys.argv[1])
