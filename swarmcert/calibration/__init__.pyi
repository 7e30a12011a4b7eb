from .calibrating import calibrate as calibrate
