from .dubins import Controls as Controls
from .dubins import Vehicle as Vehicle
from .model import VehicleModel as VehicleModel
from .model import plans_of as plans_of
from .point_mass import PointMass as PointMass
from .unicycle import Unicycle as Unicycle
