"""Moving the nodes of one mesh so that it takes the shape of another."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix
from kernel_manifolds.morphing.carrying import locate
from kernel_manifolds.morphing.curves import Curve, match, slide
from kernel_manifolds.morphing.domain import Block, Domain, Mask, MeshError, naming
from kernel_manifolds.morphing.extension import extend
from kernel_manifolds.morphing.outline import CREASES, Crease, Outline, assign


class _Pairing(NamedTuple):
    """Another outline in the reference's terms: its facets' faces, its curves, and their landmarks."""

    outline: Outline
    faces: Indices
    curves: list[Curve]
    landmarks: list[Indices]


def morph(domains: Mapping[str, Domain], reference: str) -> list[Matrix]:
    """The points of the mesh named `reference` on the shape of each of these meshes.

    Only the boundaries' names and the landmarks that all the meshes have are used, so that the points move
    smoothly from shape to shape. A mesh that cannot be matched is refused by its name.
    """
    names = sorted(set.intersection(*(set(domain.boundaries) for domain in domains.values())))
    outlines = {}
    for name, domain in domains.items():
        with naming(name):
            outlines[name] = Outline(domain, names)
    _require_one_topology(outlines)
    for crease in CREASES if outlines[reference].is_solid else CREASES[:1]:
        ours, pairings = _Reference(outlines[reference], crease), []
        try:
            for outline in outlines.values():
                pairings.append(ours.pair(outline))
            break
        except MeshError as error:
            failure = f"{list(outlines)[len(pairings)]} does not match {reference}: it {error}."
    else:
        raise ValueError(f"{failure} All runs need the same faces, edges and named boundaries.")
    shared = [np.min(found, axis=0) >= 0 for found in zip(*(p.landmarks for p in pairings), strict=True)]
    _warn_of_lone_corners(dict(zip(outlines, pairings, strict=True)), shared)
    return ours.moved(pairings, shared)


def _require_one_topology(outlines: Mapping[str, Outline]) -> None:
    kinds = {name: outline.topology for name, outline in outlines.items()}
    [(usual, _)] = Counter(kinds.values()).most_common(1)
    if odd := [f"{name} is {kind}" for name, kind in kinds.items() if kind != usual]:
        like = next(name for name, kind in kinds.items() if kind == usual)
        raise ValueError(
            f"{', and '.join(odd[:5])}, but {like} is {usual}. Runs whose topology differs cannot be morphed "
            "onto each other. Leave some out, or fit a model to each kind."
        )


def _warn_of_lone_corners(pairings: Mapping[str, _Pairing], shared: list[Mask]) -> None:
    counts, is_lone = {}, False
    for name, pairing in pairings.items():
        counts[name] = sum(curve.landmarks.is_sharp.sum() for curve in pairing.curves)
        for curve, found, is_shared in zip(pairing.curves, pairing.landmarks, shared, strict=True):
            is_lone |= any(np.delete(curve.landmarks.is_sharp, found[is_shared]))
    if is_lone:
        fewest, *_, most = sorted(counts, key=counts.__getitem__)
        warnings.warn(
            f"Some corners have no match in every run: {most} has {counts[most]} corners, and {fewest} has "
            f"{counts[fewest]}. Predicted shapes round those off.",
            stacklevel=2,
        )


class _Reference:
    """The mesh that is morphed, with the parts of its boundary."""

    def __init__(self, outline: Outline, crease: Crease) -> None:
        self._outline, self._crease, self._faces = outline, crease, outline.faces(crease)
        self._labelled = outline.curves(self._faces)
        self._curves = [curve for curves in self._labelled.values() for curve in curves]

    def pair(self, outline: Outline) -> _Pairing:
        ours, faces = self._outline, outline.faces(self._crease)
        if outline.domain.axes != ours.domain.axes:
            raise MeshError("lies in another plane")
        if ours.is_solid:
            order = assign(ours.describe_faces(self._faces), outline.describe_faces(faces), "faces")
            faces = np.argsort(order)[faces]
        labelled, curves = outline.curves(faces), []
        if labelled.keys() != self._labelled.keys():
            raise MeshError("has faces that meet in another way" if ours.is_solid else "has other boundaries")
        for label, own in self._labelled.items():
            theirs = labelled[label]
            order = assign(ours.describe_curves(own), outline.describe_curves(theirs), "curves of one kind")
            curves += [theirs[index] for index in order]
        return _Pairing(outline, faces, curves, list(map(match, self._curves, curves)))

    def moved(self, pairings: list[_Pairing], shared: list[Mask]) -> list[Matrix]:
        """The points on each shape. The curves go first, then a solid's faces, and then the inside."""
        domain, outer = self._outline.domain, _nodes(self._outline.facets)
        shapes = [self._outline.points.copy() for _ in pairings]
        for points, (_, _, curves, landmarks) in zip(shapes, pairings, strict=True):
            for ours, theirs, found, used in zip(self._curves, curves, landmarks, shared, strict=True):
                places = ours.landmarks.places[used], theirs.landmarks.places[found[used]]
                points[ours.nodes] = slide(ours, theirs, *places)
        shapes = self._onto_faces(shapes, pairings) if self._outline.is_solid else shapes
        shapes = extend(
            domain.blocks, domain.points, outer, [own[outer, : len(domain.axes)] for own in shapes]
        )
        return [
            _in_depth(domain, own, pairing.outline.domain)
            for own, pairing in zip(shapes, pairings, strict=True)
        ]

    def _onto_faces(self, shapes: list[Matrix], pairings: list[_Pairing]) -> list[Matrix]:
        facets, old = self._outline.facets, self._outline.points
        given = [np.empty(0, np.int64), *(curve.nodes for curve in self._curves)]
        faces = [_nodes(_of_face(facets, self._faces, face)) for face in range(self._faces.max() + 1)]
        inner = [np.setdiff1d(nodes, np.concatenate(given)) for nodes in faces]
        # A face with no edge, such as a ball, starts from the other's box.
        for face in np.setdiff1d(self._faces, np.ravel(list(self._labelled))).tolist():
            given.append(nodes := faces[face])
            unit = (old[nodes] - old[nodes].min(axis=0)) / np.ptp(old[nodes], axis=0)
            for points, (theirs, numbers, *_) in zip(shapes, pairings, strict=True):
                new = theirs.points[_nodes(_of_face(theirs.facets, numbers, face))]
                points[nodes] = new.min(axis=0) + unit * np.ptp(new, axis=0)
        fixed = np.unique(np.concatenate(given))
        shapes = extend(facets, old, fixed, [points[fixed] for points in shapes])
        for points, (theirs, numbers, *_) in zip(shapes, pairings, strict=True):
            for face, nodes in enumerate(inner):
                found = locate(_of_face(theirs.facets, numbers, face), theirs.points, points[nodes])
                points[nodes] = found.weights @ theirs.points
        return shapes


def _in_depth(ours: Domain, points: Matrix, theirs: Domain) -> Matrix:
    """Points along our axes as those of our mesh. A plane mesh takes the other's level or depth."""
    moved, back = ours.mesh.points.copy(), np.flatnonzero(~ours.is_used)
    moved[:, ours.axes] = points
    moved[back[:, None], ours.axes] = points[ours.twins[back]]
    for axis in set(range(moved.shape[1])) - set(ours.axes):
        old, new = moved[:, axis], theirs.mesh.points[:, axis]
        moved[:, axis] = np.interp(old, [old.min(), old.max()], [new.min(), new.max()])
    return moved


def _of_face(facets: list[Block], faces: Indices, face: int) -> list[Block]:
    parts = [block.take(np.flatnonzero(faces[block.cells] == face)) for block in facets]
    return [part for part in parts if len(part.cells)]


def _nodes(blocks: list[Block]) -> Indices:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
