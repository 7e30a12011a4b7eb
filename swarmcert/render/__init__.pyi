from .options import RenderSettings as RenderSettings
