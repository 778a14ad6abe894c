"""QGIS styles, so that layers and rasters open coloured, with units and with their time."""

import xml.etree.ElementTree as ET
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np

from townmet.common.arrays import Array
from townmet.common.files import write_text
from townmet.elements.definition import Variable
from townmet.export.drawing import (
    class_edges,
    class_labels,
    colour_limits,
    colour_steps,
    day_of_year_in_words,
)
from townmet.summaries.index_table import DAY_OF_YEAR
from townmet.summaries.measures import frost_year

MARK = "<!-- Written by townmet -->"  # QGIS drops it when a user saves a style of their own
_MOST_CLASSES = 9  # and one more where round numbers need it
_NO_VALUE, _NO_VALUE_COLOUR = -99_999, "#d4d4d4"
_INSTANT_FROM_FIELD, _SPAN_FROM_EXPRESSIONS = "1", "4"


class Colouring:
    """The colours of one column, over the range of all the values that it has been shown."""

    def __init__(self, name: str, column: Variable, period: range) -> None:
        self.name, self.column, self.has_blanks = name, column, False
        self._year = frost_year(name, period)
        self._ends = np.array([np.nan, np.nan])

    def include(self, values: Array) -> None:
        self.has_blanks |= bool(np.isnan(values).any())
        seen = np.append(self._ends, values)
        self._ends = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])

    def edges(self) -> list[float]:
        """Round numbers that part the range into classes."""
        if self.column.classes:
            return [-1000, *class_edges(self.column), 1000]
        low, high = colour_limits(self.name, self._ends)
        low -= self.column.label == DAY_OF_YEAR
        rough = max((high - low) / _MOST_CLASSES, 10.0**-self.column.decimals)
        power = 10 ** np.floor(np.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        return (np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step).round(6).tolist()

    def label(self, *ends: float) -> str:
        """Of a value, or of a class from one to another."""
        if self.column.label == DAY_OF_YEAR:
            days = (
                [ends[0] + 1, ends[1]] if len(ends) == 2 else ends
            )  # a class holds its upper edge
            return " to ".join(dict.fromkeys(day_of_year_in_words(day, self._year) for day in days))
        unit = {"share": "", "percentile": "%"}.get(self.column.label, self.column.label)
        if ends == (1,) and unit in ("days", "years"):
            unit = unit.removesuffix("s")
        return f"{' to '.join(f'{end:g}' for end in ends)} {unit}".strip()

    def classes(self) -> list[tuple[float, float, str, str]]:
        """The lower and upper edge, the label and the colour of each."""
        spans = list(pairwise(self.edges()))
        labels = (
            class_labels(self.column)
            if self.column.classes
            else [self.label(*span) for span in spans]
        )
        if (highest := self._ends[1]) > spans[-1][1]:  # as a percent of normal may be
            labels[-1], spans[-1] = f"Over {self.label(spans[-1][0])}", (spans[-1][0], highest)
        colours = colour_steps(self.column, len(spans))
        return [
            (*span, label, colour)
            for span, label, colour in zip(spans, labels, colours, strict=True)
        ]


def layer_style(
    colouring: Colouring, aliases: Mapping[str, str], geometry: str, lasts: bool
) -> str:
    """Graduated colours, and each feature shown in the frame that holds its `time`.

    One that `lasts` is shown in every frame of its period.
    """
    root, name = ET.Element("qgis", version="3.22"), colouring.name
    ET.SubElement(
        root,
        "temporal",
        enabled="1",
        mode=_SPAN_FROM_EXPRESSIONS if lasts else _INSTANT_FROM_FIELD,
        startExpression='"time"',
        endExpression='"time" + make_interval(days:="days" - 1, minutes:=1)',
        startField="time",
        fixedDuration="0",
        durationUnit="d",
    )
    renderer = ET.SubElement(
        root,
        "renderer-v2",
        type="graduatedSymbol",
        # QGIS draws no feature whose value is null.
        attr=f'coalesce("{name}", {_NO_VALUE})' if colouring.has_blanks else name,
        graduatedMethod="GraduatedColor",
    )
    ranges, symbols = ET.SubElement(renderer, "ranges"), ET.SubElement(renderer, "symbols")
    classes = colouring.classes()
    classes += [(_NO_VALUE, _NO_VALUE, "No value", _NO_VALUE_COLOUR)] * colouring.has_blanks
    for number, (low, high, label, colour) in enumerate(classes):
        ET.SubElement(
            ranges,
            "range",
            symbol=str(number),
            lower=str(low),
            upper=str(high),
            label=label,
            render="true",
        )
        outline = "#444444" if geometry == "MultiPolygon" else colour  # zones have one
        _add_symbol(symbols, number, geometry == "Point", color=colour, outline_color=outline)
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
    in_classes = bool(colouring.column.classes) or colouring.column.label == DAY_OF_YEAR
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
        colorRampType="DISCRETE" if in_classes else "INTERPOLATED",
        minimumValue=str(edges[0]),
        maximumValue=str(edges[-1]),
    )
    if in_classes:
        items = [(high, label, colour) for _, high, label, colour in colouring.classes()]
    else:
        colours = colour_steps(colouring.column, len(edges))
        items = [(edge, colouring.label(edge), c) for edge, c in zip(edges, colours, strict=True)]
    for value, label, colour in items:
        ET.SubElement(ramp, "item", value=str(value), color=colour, alpha="255", label=label)
    unit = colouring.label(0).removeprefix("0") * (not in_classes)
    is_continuous = str(int(not in_classes))
    ET.SubElement(
        ramp, "rampLegendSettings", suffix=unit, useContinuousLegend=is_continuous, orientation="2"
    )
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
