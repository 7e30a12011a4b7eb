"""Which built-in model a table of limits describes."""

from collections.abc import Container

from swarmcert.vehicles.dubins import Vehicle
from swarmcert.vehicles.point_mass import PointMass
from swarmcert.vehicles.unicycle import Unicycle


def model_for(keys: Container[str]) -> type[Vehicle | PointMass]:
    """An `acceleration` makes a `PointMass`, or a `Unicycle` if there is a `turn_rate` too."""
    if "acceleration" not in keys:
        return Vehicle
    return Unicycle if "turn_rate" in keys else PointMass
