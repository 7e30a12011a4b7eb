"""The backdrop: the film's dusk on a dome, or the same dimmed to night. It only shows which way is up."""

from __future__ import annotations

from typing import Any

import numpy as np
import trimesh
from PIL import Image

from swarmcert.core.arrays import Array
from swarmcert.render.raster.scenery import HORIZON, paint_hills
from swarmcert.render.viewer.colours import untoned

WIDTH, HEIGHT = 1024, 512
"""Of a painting of half the horizon, from the sunset round to the back. The other half mirrors it."""
TOP = np.radians(50)
"""How high the painting reaches. Its top and bottom rows go on to the poles."""


def _painting(dusk: bool) -> Array:
    image = paint_hills(np.random.default_rng(7), WIDTH, HEIGHT, 0.0)
    if not dusk:
        bright = image.mean(axis=-1, keepdims=True) / 255
        glow = np.linspace(0, 1, HEIGHT)[:, None, None] ** 6 * (image / 255) ** 2
        image = (4, 6, 10) + bright * (12, 20, 52) + glow * (64, 44, 24)
    return untoned(image, srgb=True)


def dome(radius: float, *, dusk: bool, sun: float) -> bytes:
    """A GLB file of a sphere that gives its own light, with the sunset at the angle `sun` from the x axis."""
    across, down = np.meshgrid(np.linspace(0, 1, 49), np.linspace(0, 1, 73))
    flat = np.sin(np.pi * down) * np.exp(1j * (sun + np.pi * (2 * across - 1)))
    vertices = radius * np.stack([flat.real, flat.imag, np.cos(np.pi * down)], -1).reshape(-1, 3)
    corners = np.arange(across.size).reshape(across.shape)[:-1, :-1].reshape(-1, 1, 1)
    faces = (corners + np.array([(0, 1, 49), (1, 50, 49)])).reshape(-1, 3)
    material = trimesh.visual.material.PBRMaterial(baseColorTexture=Image.fromarray(_painting(dusk)))
    spots = np.stack([np.abs(2 * across - 1), 1 - HORIZON + HORIZON * np.pi * (0.5 - down) / TOP], -1)
    paint = trimesh.visual.TextureVisuals(spots.clip(0.002, 0.998).reshape(-1, 2), material)

    def unlit(tree: dict[str, Any]) -> None:
        tree["extensionsUsed"] = ["KHR_materials_unlit"]
        tree["materials"][0]["extensions"] = {"KHR_materials_unlit": {}}

    mesh = trimesh.Trimesh(vertices, faces, visual=paint, process=False)
    return trimesh.exchange.gltf.export_glb(trimesh.Scene(mesh), tree_postprocessor=unlit)
