"""Run by the system's Python, which has QGIS: what a layer shows, as JSON.

Usage: python3 qgis_probe.py frames FILE.gpkg FIELD DAY...
"""

import json
import sys

from qgis import core
from qgis.PyQt.QtCore import QDateTime, Qt


def dates_in_frame(layer, day):
    """The dates of the features that an animation shows in the frame of that day."""
    start = QDateTime.fromString(f"{day}T00:00:00", Qt.ISODate)
    frame = core.QgsDateTimeRange(start, start.addDays(1), True, False)
    context = core.QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    rule = layer.temporalProperties().createFilterString(context, frame)
    return sorted({feature["date"].toString(Qt.ISODate) for feature in layer.getFeatures(rule)})


def frames(path, field, *days):
    layer = core.QgsVectorLayer(f"{path}|layername=daily", "daily", "ogr")
    time = layer.temporalProperties()
    time.setMode(time.ModeFeatureDateTimeInstantFromField)
    time.setStartField(field)
    time.setIsActive(True)
    return [dates_in_frame(layer, day) for day in days]


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
