"""One file in OpenFOAM's syntax: text or binary, gzipped or not, alone or as a block of a collated file."""

import gzip
import re
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from kernel_manifolds.arrays import Indices, Matrix

COMPONENTS = {"scalar": 1, "vector": 3, "sphericalTensor": 1, "symmTensor": 6, "tensor": 9}
_WIDTHS = COMPONENTS | {"label": 1, "bool": 1, "vector2D": 2}
DEEPEST_INCLUDE, LONGEST_MACRO = 10, 10**5

_COMMENT = rb"//[^\n]*+|/\*.*?\*/"
_GAP = rb"(?:\s++|%b)*+" % _COMMENT
_LETTER = rb'(?:[^\s{}()\[\];"/]|/(?![/*]))'
_TOKEN = re.compile(
    rb'%b("(?:[^"\\]|\\.)*+"|#\{.*?#\}|\$\{[^}]*\}|List<\w+>|[A-Za-z_]%b*+(?:\([^\s()]*\)%b*+)*|%b++|.|\Z)'
    % (_GAP, _LETTER, _LETTER, _LETTER),
    re.S,
)
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?%bFoamFile%b\{" % (_GAP, _GAP), re.S)
_LIST = re.compile(rb"%b([0-9]*)%b([({]?)" % (_GAP, _GAP), re.S)
_LAST_ROW = re.compile(rb"\)%b\)" % _GAP, re.S)
_BLOCK = re.compile(rb"%b;?%b(?:[Pp]rocessor[0-9]+\s+)?(?:List<char>\s+)?([0-9]+)\s*\(" % (_GAP, _GAP), re.S)
_NO_BRACKETS = bytes.maketrans(b"()", b"  ")


class NeedsOpenFoam(NotImplementedError):
    """A value in a sound file that only OpenFOAM can work out, such as that of #calc."""


@dataclass(frozen=True, eq=False)
class Numbers:
    """A list in a file. Text is parsed only if its values are asked for."""

    content: memoryview
    size: int | None
    width: int
    dtype: str
    form: str  # "binary", "text", or "repeated" for one row that stands for all

    def rows(self) -> Matrix:
        if self.form == "binary":
            return np.frombuffer(self.content, self.dtype).reshape(-1, self.width)
        values = _parsed(bytes(self.content), self.dtype)
        if self.form == "repeated":
            return np.broadcast_to(values.reshape(self.width), (self.size or 0, self.width))
        if self.size is not None and len(values) != self.size * self.width:
            raise ValueError(f"a list has {len(values)} numbers, but declares {self.size * self.width}")
        return values.reshape(-1, self.width)


def _parsed(text: bytes, dtype: str) -> Matrix:
    text = (re.sub(_COMMENT, b" ", text, flags=re.S) if b"/" in text else text).translate(_NO_BRACKETS)
    try:
        return np.fromstring(text.strip(), dtype, sep=" ")
    except ValueError:
        raise ValueError("a list holds something that is not a number") from None


Words: TypeAlias = list[str | Numbers]
Entries: TypeAlias = dict[str, "Words | Entries"]


def stored(path: Path) -> Path | None:
    """The file of this name, or else its gzipped form."""
    return next((file for file in (path, Path(f"{path}.gz")) if file.is_file()), None)


def _content(path: Path, n_bytes: int = -1) -> bytes:
    file = stored(path) or path
    with file.open("rb") if file == path else gzip.open(file) as stream:
        return stream.read(n_bytes)


def head_of(path: Path) -> bytes:
    """The start of a file without its comments. A collated file's first block starts within it."""
    return re.sub(_COMMENT, b" ", _content(path, 8192), flags=re.S)


def blocks_of(path: Path) -> list["FoamFile"]:
    """The file itself, or each processor's part of a collated one."""
    file = FoamFile(path, _content(path))
    if not file.header:
        raise ValueError("it has no FoamFile header")
    if file.header.get("class") != "decomposedBlockData":
        return [file]
    header = {key.removeprefix("data."): file.header[key] for key in sorted(file.header, key=len)}
    blocks: list[FoamFile] = []
    while start := _BLOCK.match(file.data, file.at):
        file.at = start.end() + int(start[1]) + 1
        if file.data[file.at - 1 : file.at] != b")":
            raise ValueError(f"its block {len(blocks)} does not end where it should")
        blocks.append(FoamFile(path, file.data[start.end() : file.at - 1], header))
        header = blocks[0].header  # only the first block has one
    return blocks


class FoamFile:
    """Reads on from the header: either `entries`, or the list that the file consists of."""

    def __init__(self, path: Path, data: bytes, header: dict[str, str] | None = None, depth: int = 0) -> None:
        self.path, self.data, self.header, self.depth, self.at = path, data, header or {}, depth, 0
        if start := _HEADER.match(data):
            self.at = start.end()
            entries = self._dictionary(ChainMap({}), "}")
            self.header = {key: " ".join(map(str, words)).strip('"') for key, words in entries.items()}

    def standalone(self) -> Iterator[bytes | memoryview]:
        """The bytes of a file that holds just this block."""
        lines = [f"{key} {self.header[key]};" for key in ("format", "class", "object") if key in self.header]
        lines += [f'arch "{self.header["arch"]}";'] if "arch" in self.header else []
        yield "\n".join(["FoamFile", "{", "version 2.0;", *lines, "}", ""]).encode()
        yield memoryview(self.data)[self.at :]

    def entries(self, skips_boundary: bool = False) -> Entries:
        """With macros and #include followed. What cannot be followed stays a word with its $ or #."""
        return self._dictionary(ChainMap({}), "", skips_boundary)

    def patches(self) -> dict[str, Entries]:
        """Of a mesh's file `boundary`."""
        if self._word() != "(" and self._word() != "(":  # their number may stand first
            raise ValueError("it holds no list of patches")
        entries = self._dictionary(ChainMap({}), ")")
        return {name: patch for name, patch in entries.items() if isinstance(patch, dict)}

    def labels(self) -> Indices:
        return self.numbers("label").rows()[:, 0].astype(np.int64)

    def faces(self) -> tuple[Indices, Indices, Indices]:
        """Where each face starts among the nodes, how many it has, and the nodes."""
        if self.header.get("class") == "faceCompactList":
            offsets = self.labels()
            return offsets[:-1], np.diff(offsets), self.labels()
        # Each face is written as 4(a b c d). A number that no node has marks its end.
        entries = _parsed(bytes(self.numbers("vector").content).replace(b")", b" -1 "), "i8")
        ends = np.flatnonzero(entries < 0)
        starts = np.concatenate([[0], ends[:-1] + 1]) + 1
        if not np.array_equal(entries[starts - 1], ends - starts):
            raise ValueError("a face has another number of nodes than it declares")
        return starts, ends - starts, entries.astype(np.int64, copy=False)

    def numbers(self, kind: str) -> Numbers:
        start = _LIST.match(self.data, self.at)
        assert start is not None
        size, width, self.at = int(start[1]) if start[1] else None, _WIDTHS[kind], start.end()
        view, dtype = memoryview(self.data), "i8" if kind == "label" else "f8"
        if size == 0 and not start[2]:
            return Numbers(view[:0], 0, width, dtype, "text")
        if start[2] == b"(" and size and self.header.get("format") == "binary":
            for dtype in self._binary_types(kind):
                end = start.end() + size * width * int(dtype[2])
                if self.data[end : end + 1] == b")":
                    self.at = end + 1
                    return Numbers(view[start.end() : end], size, width, dtype, "binary")
        elif start[2]:
            if start[2] == b"(" and kind not in ("scalar", "label", "bool") and size != 0:
                end = last.end() - 1 if (last := _LAST_ROW.search(self.data, self.at)) else -1
            else:
                end = self.data.find(b")" if start[2] == b"(" else b"}", self.at)
            if end >= 0:
                self.at, form = end + 1, "text" if start[2] == b"(" else "repeated"
                return Numbers(view[start.end() : end], size, width, dtype, form)
        raise ValueError("a list does not end where it should")

    def _binary_types(self, kind: str) -> list[str]:
        """The header's, or where it names none, the usual one and then the other."""
        arch, is_label = self.header.get("arch", ""), kind == "label"
        bits = re.search("label=(32|64)" if is_label else "scalar=(32|64)", arch)
        sizes = [1] if kind == "bool" else [int(bits[1]) // 8] if bits else [4, 8] if is_label else [8, 4]
        letter = "i" if kind in ("label", "bool") else "f"
        return [f"{'>' if 'MSB' in arch else '<'}{letter}{size}" for size in sizes]

    def _word(self) -> str:
        token = _TOKEN.match(self.data, self.at)
        assert token is not None
        self.at = token.end()
        return token[1].decode(errors="replace")

    def _dictionary(self, scope: ChainMap, end: str, skips_boundary: bool = False) -> Entries:
        entries = scope.maps[0]
        while (key := self._word()) != end:
            if not key:
                raise ValueError("it ends within a dictionary")
            if skips_boundary and key == "boundaryField" and "internalField" in entries:
                break
            if key.startswith("#"):
                self._directive(key, scope)
            elif key.startswith("$"):
                entries.update(found if isinstance(found := _look_up(key, scope), dict) else {key: []})
            elif key != ";":
                at, known = self.at, entries.pop(key, None)
                if self._word() == "{":
                    own = dict(known) if isinstance(known, dict) else {}
                    entries[key] = self._dictionary(scope.new_child(own), "}")
                else:
                    self.at = at
                    entries[key] = self._value(scope)
        return dict(entries)

    def _value(self, scope: ChainMap) -> Words:
        words: Words = []
        depth = 0
        while (word := self._word()) != ";" or depth:
            if not word:
                raise ValueError("it ends within an entry")
            depth += (word in "({") - (word in ")}")
            if word.startswith("List<") and word[5:-1] in _WIDTHS:
                words.append(self.numbers(word[5:-1]))
            elif word.startswith("$") and isinstance(found := _look_up(word, scope), list):
                words += found if len(found) <= LONGEST_MACRO else [word]
            else:
                words.append(word)
            if word == "}" and not depth:
                break
        return words

    def _directive(self, name: str, scope: ChainMap) -> None:
        argument = self._word().strip('"')
        if name in ("#include", "#includeIfPresent", "#sinclude"):
            case = next((own for own in self.path.absolute().parents if (own / "system").is_dir()), "")
            argument = re.sub(r"<(system|constant)>", r"<case>/\1", argument)
            path = self.path.parent / re.sub(r"<case>|\$\{?FOAM_CASE\}?", lambda _: str(case), argument)
            if stored(path) and self.depth < DEEPEST_INCLUDE:
                FoamFile(path, _content(path), None, self.depth + 1)._dictionary(scope, "")
            elif stored(path):
                raise ValueError(f"its #include is nested more than {DEEPEST_INCLUDE} deep")
        elif name not in ("#includeEtc", "#inputMode"):
            raise NeedsOpenFoam(f"only OpenFOAM can follow {name}")


def _look_up(macro: str, scope: ChainMap) -> Words | Entries | None:
    """$name, ${name}, and from the file's top $:a.b, $!a/b or $/a/b."""
    name = macro[1:].strip("{}")
    if name in scope:
        return scope[name]
    found = scope.maps[-1] if name.startswith((":", "!", "/")) else dict(scope)
    for key in re.split("[./]", name.lstrip(":!/")):
        found = found.get(key) if isinstance(found, dict) else None  # type: ignore[assignment]
    return found  # type: ignore[return-value]


def field_values(words: Words | Entries | None, size: int, width: int) -> Matrix:
    """The (size, width) values of an entry such as `uniform (1 0 0)` or `nonuniform List<vector> ...`."""
    if not isinstance(words, list) or not words:
        raise ValueError("it holds no values")
    if isinstance(words[-1], Numbers) and words[:-1] == ["nonuniform"]:
        values = words[-1].rows()
    else:
        text = " ".join(word for word in words if isinstance(word, str))
        if re.search(r"[$#\[]", text):
            raise NeedsOpenFoam(f"only OpenFOAM can work out {text[:60]!r}")
        if words[0] == "nonuniform":  # an empty or untyped list, whose size stands first
            values = _parsed(text.partition("(")[2].encode(), "f8").reshape(-1, width)
        else:
            row = _parsed(text.removeprefix("uniform").encode(), "f8")
            values = np.broadcast_to(row, (size, len(row)))
    if values.shape != (size, width):
        raise ValueError(
            f"it has {len(values)} × {values.shape[1]} values, where {size} × {width} are needed"
        )
    return values
