"""All that is known before the first picture is drawn, which every panel shares."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.render import theme
from swarmcert.render.camera import azimuth_of
from swarmcert.render.captions import Story
from swarmcert.render.charts import charts_of
from swarmcert.render.options import RenderSettings
from swarmcert.render.playback import Playback
from swarmcert.render.scenes import SceneReader
from swarmcert.render.surroundings import Surroundings
from swarmcert.render.survey import FEW, HANDFUL, flies_sideways, survey_run
from swarmcert.render.time_series import TimeSeries

if TYPE_CHECKING:
    from swarmcert.runs import Run

MULTITUDE = 30_000
"""Beyond this many agents the eye sees texture, and their shapes are not worth their cost."""


class Film:
    def __init__(self, run: Run, settings: RenderSettings, playback: Playback) -> None:
        self.settings, self.playback = settings, playback
        self.story, self.series = Story(run), TimeSeries(run)
        self.survey = survey_run(run, playback.start, playback.end)
        self.charts = charts_of(run, self.series, playback.start, playback.end)
        self.crowd = run.roster.agent_count > FEW
        self.multitude = run.roster.agent_count > MULTITUDE
        self.duel = bool(run.roster.pursuers) and 0 < run.roster.agent_count <= HANDFUL
        self.certified = run.roster.has_threats
        self.recorded = run.summary["kind"] == "recording"
        self.shows_escapes = self.certified and not self.crowd
        self.scenes = SceneReader(run, escapes=self.shows_escapes)
        # The colours of verdicts would claim something that was never asked.
        plain = dict.fromkeys(theme.VERDICTS, theme.SETS["flock"])
        self.colours = theme.VERDICTS if self.certified else plain
        self.surroundings = Surroundings(run.roster.obstacles, *self.survey.heights)
        self.rotors, self.pursuer_rotors = _multirotors(run, settings)
        """Whether each agent, and each pursuer, is drawn as a multirotor."""
        self.azimuth = azimuth_of(self.survey.subjects, settings.azimuth)
        if settings.azimuth is None and settings.scenery != "night":
            self.azimuth = self.surroundings.clearest_azimuth(
                self.survey.subjects.reshape(-1, 3), self.azimuth, 0.5
            )
        self.view = settings.view
        if self.view == "auto":
            spatial = (self.crowd or not self.surroundings.bare) and not self.survey.planar
            self.view = "both" if spatial or settings.scenery == "night" else "top"


def _multirotors(run: Run, settings: RenderSettings) -> tuple[Array, Array]:
    roster = run.roster
    # A recording's point masses may as well be sheep.
    if settings.figure != "auto" or run.summary["kind"] != "simulation":
        everyone = settings.figure == "multirotor"
        return np.full(roster.agent_count, everyone), np.full(len(roster.pursuers), everyone)
    agents, hunters = (
        np.array([flies_sideways(model) for model in side], bool)
        for side in (roster.agent_models, roster.pursuer_models)
    )
    return np.repeat(agents, np.array(roster.flock_sizes, int)), hunters
