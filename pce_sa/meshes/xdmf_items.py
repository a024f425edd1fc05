"""An XDMF file's references, and its arrays: within it, in HDF5 or in binary files."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, XMLParser, fromstring

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import from_extra
from pce_sa.meshes.limits import NUMBER_BYTES, dataset_bytes
from pce_sa.text import decode

_NUMBER_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def option(element: Element, name: str) -> str:
    """XDMF 3 writes "Type" where XDMF 2 has "TopologyType" and the like."""
    return element.get(name) or element.get("Type", "")


class Document:
    def __init__(self, path: Path):
        self._folder = path.resolve().parent
        self._named_folder = path.parent
        data = path.read_bytes()
        text = (
            data.lstrip()
            if data.isascii() and b"\0" not in data
            else decode(data).lstrip().encode()
        )
        self.root = fromstring(text, XMLParser(encoding="utf-8"))
        self._top = Element("")  # so that a path can begin with the root's name
        self._top.append(self.root)
        self._at = cache(self._search)  # every step may include the same mesh

    def children(self, parent: Element, tag: str) -> list[Element]:
        """With those that it includes or refers to."""
        members = []
        for child in parent:
            members += self._included(child) if child.tag.endswith("}include") else [child]
        return [self._referred(member) for member in members if member.tag == tag]

    def _included(self, include: Element) -> list[Element]:
        if include.get("href"):
            raise ValueError(f"it includes {include.get('href')}; write it as one file")
        scheme, _, target = include.attrib["xpointer"].strip().removesuffix(")").partition("(")
        if scheme != "element":
            return self._at(target)
        element = self._top
        for position in target.strip("/").split("/"):
            element = element[int(position) - 1]
        return [element]

    def _referred(self, element: Element) -> Element:
        if not (reference := element.get("Reference")):
            return element
        return self._referred(self._at(element.text or "" if reference == "XML" else reference)[0])

    def _search(self, xpath: str) -> list[Element]:
        """ElementTree knows neither `self::` nor a position that follows another condition."""
        tags = re.findall(r"self::(\w+)", xpath)
        path, first_only, rest = re.sub(r"\[self::[^]]*]", "", xpath.strip()).partition("][1]")
        elements = self._top.findall(f".{path}]" if first_only else f".{path}")
        if first_only:
            elements = [match for first in elements[:1] for match in first.findall(f".{rest}")]
        if not (elements := [element for element in elements if not tags or element.tag in tags]):
            raise ValueError(f"it refers to {xpath.strip()}, which is not there")
        return elements

    def files(self) -> list[Path]:
        items = [item for item in self.root.iter("DataItem") if not item.get("Reference")]
        names = [_location(item)[0] for item in items if _format(item) in ("hdf", "binary")]
        return [self._named_folder / name for name in dict.fromkeys(names) if name]

    def size(self, *parents: Element) -> int:
        """Of their arrays, in bytes, whatever the XML says of those in HDF5."""
        total = 0
        for item in (item for parent in parents for item in self.children(parent, "DataItem")):
            if len(item):
                total += self.size(item)
            elif _format(item) == "hdf":
                with self._dataset(item) as dataset:
                    total += dataset_bytes(dataset)
            else:
                total += NUMBER_BYTES * math.prod(_dimensions(item))
        return total

    def arrays(self, parent: Element) -> list[Array]:
        return [self._array(item) for item in self.children(parent, "DataItem")]

    def _array(self, item: Element) -> Array:
        if (kind := option(item, "ItemType").lower() or "uniform") == "hyperslab":
            selection, source = self.arrays(item)
            bounds = selection.astype(int).reshape(3, -1).T
            part = source[tuple(slice(a, a + step * count, step) for a, step, count in bounds)]
            return part.reshape(_dimensions(item) or part.shape)
        if kind != "uniform":
            raise ValueError(f"a DataItem of the type {option(item, 'ItemType')} is not read")
        if _format(item) == "hdf":
            with self._dataset(item) as dataset:
                if dataset.size and not dataset.id.get_storage_size() and not dataset.is_virtual:
                    raise ValueError(f"{dataset.name} was never written")
                return dataset[()]
        number = (item.get("NumberType") or item.get("DataType") or "Float").lower()
        dtype = _NUMBER_KINDS[number] + ("1" if "char" in number else item.get("Precision", "4"))
        if _format(item) == "xml":
            return np.fromstring((item.text or "").strip(), dtype, sep=" ").reshape(
                _dimensions(item)
            )
        order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
        count, offset = math.prod(_dimensions(item)), int(item.get("Seek", 0))
        values = np.fromfile(self._folder / _location(item)[0], order + dtype, count, offset=offset)
        return values.reshape(_dimensions(item))

    @contextmanager
    def _dataset(self, item: Element) -> Iterator[Any]:
        name, within = _location(item)
        with from_extra("h5py", "mesh", "An XDMF file").File(self._folder / name, "r") as file:
            yield file[within]


def _format(item: Element) -> str:
    return item.get("Format", "XML").lower()


def _dimensions(item: Element) -> list[int]:
    return [int(word) for word in item.get("Dimensions", "").split()]


def _location(item: Element) -> tuple[str, str]:
    """A file, and the dataset in it."""
    text = (item.text or "").strip()
    return text.rpartition(":")[::2] if _format(item) == "hdf" else (text, "")
