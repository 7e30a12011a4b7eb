from .figures import figure as figure
from .options import RenderSettings as RenderSettings
from .rendering import render_run as render_run
from .viewer.server import view as view
