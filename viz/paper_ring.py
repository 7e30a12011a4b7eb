"""Draw outputs/paper/ring-*.png from what scenarios/paper_ring.py wrote."""

from pathlib import Path

from swarmcert.studies import StudyResult
from swarmcert.studies.ring_figures import draw_ring

draw_ring(StudyResult.load("ring"), Path("outputs/paper"))
