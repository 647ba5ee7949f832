"""Shaded pictures of triangle meshes.

matplotlib's 3D axes sort whole faces, so a coarse, bent mesh shows through itself, and each face has one
colour. A depth buffer hides the right pixels and interpolates the values. It also keeps PDFs small.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from kernel_manifolds.arrays import Indices, Matrix, Vector

_LIGHT = np.array([-0.3, 0.5, 0.81])  # in the camera's axes: over the viewer's left shoulder
_BATCH = 1_000_000  # pixels that are tested at once


@dataclass(frozen=True)
class Camera:
    """A parallel projection with z up. Angles are in degrees."""

    azimuth: float = -55.0
    elevation: float = 25.0

    def __call__(self, points: Matrix) -> Matrix:
        """Turn points (n, 3) into (rightwards, upwards, towards the viewer)."""
        azimuth, elevation = np.radians([self.azimuth, self.elevation])
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
        towards = np.append(
            np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)
        )
        return points @ np.array([right, np.cross(towards, right), towards]).T


def _covered(corners: Matrix, shape: tuple[int, int]) -> Iterator[tuple[Indices, Indices, Matrix]]:
    """For triangles (n, 3, 2) in pixels, yield batches of (flat pixel, triangle, barycentric weights)."""
    low = np.maximum(np.ceil(corners.min(axis=1)), 0).astype(int)
    high = np.minimum(np.floor(corners.max(axis=1)), [shape[1] - 1, shape[0] - 1]).astype(int)
    box = np.maximum(high - low + 1, 0)
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    area = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    counts = np.where(np.abs(area) > 1e-12, box.prod(axis=1), 0)
    ends = np.cumsum(counts)
    for start in range(0, int(counts.sum()), _BATCH):
        serial = np.arange(start, min(start + _BATCH, ends[-1]))
        triangle = np.searchsorted(ends, serial, side="right")
        row, column = np.divmod(serial - (ends - counts)[triangle], box[triangle, 0])
        x, y = low[triangle, 0] + column, low[triangle, 1] + row
        dx, dy = x - corners[triangle, 0, 0], y - corners[triangle, 0, 1]
        u = (dx * second[triangle, 1] - dy * second[triangle, 0]) / area[triangle]
        v = (dy * first[triangle, 0] - dx * first[triangle, 1]) / area[triangle]
        inside = (u >= -1e-9) & (v >= -1e-9) & (u + v <= 1 + 1e-9)
        u, v = u[inside], v[inside]
        yield (y * shape[1] + x)[inside], triangle[inside], np.column_stack([1 - u - v, u, v])


class Surface:
    """A mesh as a camera sees it. One `Surface` paints any number of fields.

    Parameters
    ----------
    seen : (n, 3) ndarray
        The nodes, in the camera's axes.
    triangles : (k, 3) ndarray
    frame : (n', 3) ndarray, optional
        Points that the picture must hold, to give several pictures one scale. By default, the nodes.
    pixels : int
        The picture's longer side.
    edges : float
        How dark the mesh's lines are, from 0 to 1.
    cells : (k,) ndarray, optional
        Each triangle's cell, for fields that have a value for each cell and not for each node.
    """

    def __init__(
        self,
        seen: Matrix,
        triangles: Indices,
        frame: Matrix | None = None,
        pixels: int = 700,
        edges: float = 0,
        cells: Indices | None = None,
    ) -> None:
        frame = seen if frame is None else frame
        low, high = frame[:, :2].min(axis=0), frame[:, :2].max(axis=0)
        pixel = float((high - low).max()) / pixels or 1.0
        low = low - 2 * pixel
        width, height = np.ceil((high - low) / pixel).astype(int) + 3
        self._shape = (int(height), int(width))
        self._extent = (low[0], low[0] + width * pixel, low[1], low[1] + height * pixel)
        self.aspect = float(height / width)

        corners = (seen[triangles, :2] - low) / pixel
        nearest = np.full(height * width, -np.inf)
        face, weights = np.zeros(height * width, int), np.zeros((height * width, 3))
        for place, triangle, weight in _covered(corners, self._shape):
            depth = (weight * seen[triangles[triangle], 2]).sum(axis=1)
            np.maximum.at(nearest, place, depth)
            front = depth == nearest[place]
            face[place[front]], weights[place[front]] = triangle[front], weight[front]
        self._places = np.flatnonzero(np.isfinite(nearest))
        face, self._weights = face[self._places], weights[self._places]
        self._nodes = triangles[face] if cells is None else cells[face, None]

        sides = seen[triangles[:, 1:]] - seen[triangles[:, :1]]
        normals = np.cross(sides[:, 0], sides[:, 1])[face]
        self._brightness = 0.62 + 0.38 * np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
        if not normals[:, :2].any():
            self._brightness[:] = 1  # a flat picture keeps the colour bar's own colours
        if edges:
            opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
            heights = np.abs(normals[:, 2:]) / pixel**2 / opposite[face]
            to_edge = (self._weights * heights).min(axis=1)  # in pixels
            self._brightness *= 1 - edges * np.clip(1.3 - to_edge, 0, 1)

    def paint(self, axes: Axes, values: Vector, colours: ScalarMappable) -> None:
        """Show one value for each node or cell. NaN leaves a hole."""
        rgba = colours.to_rgba(
            np.ma.masked_invalid((values.ravel()[self._nodes] * self._weights).sum(axis=1))
        )
        rgba[:, :3] *= self._brightness[:, None]
        image = np.zeros((self._shape[0] * self._shape[1], 4), np.uint8)
        image[self._places] = 255 * rgba
        axes.imshow(image.reshape(*self._shape, 4), origin="lower", extent=self._extent)
        axes.set(xticks=[], yticks=[], frame_on=False)
