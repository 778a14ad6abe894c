"""QGIS styles, so that layers and rasters open coloured, with units and with their time."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np

from townmet.common.arrays import Array
from townmet.common.files import write_text
from townmet.elements.variables import Variable
from townmet.summaries.scales import colour_limits, colour_steps

MARK = "<!-- Written by townmet -->"  # QGIS drops it when a user saves a style of their own
_MOST_CLASSES = 20
_INSTANT_FROM_FIELD = "1"


class Colouring:
    """The colours of one column, over the range of all the values that it has been shown."""

    def __init__(self, name: str, column: Variable) -> None:
        self.name, self.column = name, column
        self._ends = np.array([np.nan, np.nan])

    def include(self, values: Array) -> None:
        seen = np.append(self._ends, values)
        self._ends = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])

    def edges(self) -> list[float]:
        """Round numbers that part the range into classes."""
        low, high = colour_limits(self.name, self._ends)
        rough = max((high - low) / _MOST_CLASSES, 10.0**-self.column.decimals)
        power = 10 ** np.floor(np.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        return (np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step).round(6).tolist()


def layer_style(colouring: Colouring, aliases: Mapping[str, str], is_points: bool) -> str:
    """Graduated colours, and each feature shown in the frame that holds its `time`."""
    root = ET.Element("qgis", version="3.22")
    ET.SubElement(
        root,
        "temporal",
        enabled="1",
        mode=_INSTANT_FROM_FIELD,
        startField="time",
        fixedDuration="0",
        durationUnit="d",
    )
    renderer = ET.SubElement(
        root,
        "renderer-v2",
        type="graduatedSymbol",
        attr=colouring.name,
        graduatedMethod="GraduatedColor",
    )
    ranges, symbols = ET.SubElement(renderer, "ranges"), ET.SubElement(renderer, "symbols")
    classes = list(pairwise(colouring.edges()))
    colours = colour_steps(colouring.column, len(classes))
    for number, (low, high) in enumerate(classes):
        label = f"{low:g} to {high:g} {colouring.column.label}"
        ET.SubElement(
            ranges,
            "range",
            symbol=str(number),
            lower=str(low),
            upper=str(high),
            label=label,
            render="true",
        )
        _add_symbol(
            symbols, number, is_points, color=colours[number], outline_color=colours[number]
        )
    listed = ET.SubElement(root, "aliases")
    for field, title in aliases.items():
        ET.SubElement(listed, "alias", field=field, name=title)
    return _text(root)


def outline_style(is_points: bool) -> str:
    """Faint and hollow, so that the values show through."""
    root = ET.Element("qgis", version="3.22")
    symbols = ET.SubElement(ET.SubElement(root, "renderer-v2", type="singleSymbol"), "symbols")
    _add_symbol(symbols, 0, is_points, color="0,0,0,0", outline_color="60,60,60,40")
    return _text(root)


def write_raster_style(raster: Path, colouring: Colouring) -> None:
    """The first band in colours, in a file that QGIS finds by its name. A user's own is kept."""
    path = raster.with_suffix(".qml")
    if path.exists() and MARK.encode() not in path.read_bytes():
        return
    root, edges = ET.Element("qgis", version="3.22"), colouring.edges()
    renderer = ET.SubElement(
        ET.SubElement(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band="1",
        classificationMin=str(edges[0]),
        classificationMax=str(edges[-1]),
    )
    ramp = ET.SubElement(
        ET.SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        minimumValue=str(edges[0]),
        maximumValue=str(edges[-1]),
    )
    unit = f" {colouring.column.label}"
    for edge, colour in zip(edges, colour_steps(colouring.column, len(edges)), strict=True):
        ET.SubElement(
            ramp, "item", value=str(edge), color=colour, alpha="255", label=f"{edge:g}{unit}"
        )
    ET.SubElement(ramp, "rampLegendSettings", suffix=unit, useContinuousLegend="1", orientation="2")
    write_text(path, _text(root))


def _add_symbol(symbols: ET.Element, number: int, is_point: bool, **look: str) -> None:
    kind, painter = ("marker", "SimpleMarker") if is_point else ("fill", "SimpleFill")
    symbol = ET.SubElement(symbols, "symbol", name=str(number), type=kind)
    options = ET.SubElement(
        ET.SubElement(symbol, "layer", {"class": painter}), "Option", type="Map"
    )
    for name, value in (look | {"outline_width": "0", "size": "3"}).items():
        ET.SubElement(options, "Option", name=name, value=value, type="QString")


def _text(root: ET.Element) -> str:
    ET.indent(root)
    return f"{MARK}\n{ET.tostring(root, encoding='unicode')}\n"
