"""Draw picard's errors over the seeds beside the paper's, from what scenarios/paper_statistics.py wrote."""

import numpy as np

from swarmcert.studies import StudyResult
from swarmcert.studies.drawing import COLOURS, panels, save
from swarmcert.studies.vehicles import DUBINS, ROCKETS

fields = StudyResult.load("seeds").fields.dropna("condition")
places = np.arange(fields.sizes["condition"])
reported = np.array([*DUBINS.reported, *ROCKETS.reported]).T
titles = {"worst": "worst error", "relative_l2": "relative L² error"}

figure, (row,) = panels(1, 2, 5.0, 3.0, sharey=True)
for axes, (measure, title), paper in zip(row, titles.items(), reported, strict=True):
    dots = axes.plot(fields[measure], places, "|", color=COLOURS["picard"], ms=12)
    means = axes.plot(paper, places, "D", color=COLOURS["paper"])
    axes.set(xlabel=title, xlim=(0, None), yticks=places, yticklabels=fields["condition"].values)
labels = ["picard, a mark for each seed", "the paper's mean"]
figure.legend([dots[0], means[0]], labels, loc="outside upper center", ncols=2)
save(figure, "outputs/paper/seeds.png")
