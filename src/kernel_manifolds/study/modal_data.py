"""pod.nc, as the later stages see it. The arrays of the full space stay on disk until they are asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import xarray as xr

from kernel_manifolds.pod.modes import Coordinates
from kernel_manifolds.storage import PathLike, open_apart

if TYPE_CHECKING:
    from kernel_manifolds.fields.layout import Layout


@dataclass(frozen=True)
class ModalData:
    file: xr.Dataset
    path: PathLike

    @classmethod
    def open(cls, path: PathLike) -> "ModalData":
        return cls(xr.open_dataset(path, engine="netcdf4", decode_cf=False, cache=False), path)

    @cached_property
    def train(self) -> Coordinates:
        return self._coordinates("train")

    @cached_property
    def test(self) -> Coordinates:
        return self._coordinates("test")

    @property
    def n_modes(self) -> int:
        return self.file.sizes["mode"]

    def layout(self) -> "Layout":
        return self._layout

    @cached_property
    def _layout(self) -> "Layout":
        from kernel_manifolds.fields.layout import Layout

        with open_apart(self.path, "layout") as group:
            return Layout.from_dataset(group.load())

    def _coordinates(self, role: str) -> Coordinates:
        names = (f"{role}_{part}" for part in ("values", "missed", "norms", "groups"))
        return Coordinates(*(self.file[name].values for name in names if name in self.file))
