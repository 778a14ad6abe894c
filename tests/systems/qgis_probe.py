"""Run by the system's Python, which has QGIS: what a layer shows, as JSON.

Usage: python3 qgis_probe.py frames FILE.gpkg DAY...
       python3 qgis_probe.py picture FILE OUT.png LAT,LON...
"""

import json
import sys

from qgis import core
from qgis.PyQt.QtCore import QDateTime, QSize, Qt


def dates_in_frame(layer, day):
    """The dates of the features that an animation shows in the frame of that day."""
    start = QDateTime.fromString(f"{day}T00:00:00", Qt.ISODate)
    frame = core.QgsDateTimeRange(start, start.addDays(1), True, False)
    context = core.QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    rule = layer.temporalProperties().createFilterString(context, frame)
    return sorted({feature["date"].toString(Qt.ISODate) for feature in layer.getFeatures(rule)})


def opened(path):
    """As by dragging the file into QGIS, with nothing set by hand."""
    if path.endswith(".gpkg"):
        # The desktop loads the style after it has made the layer, which resets the time settings.
        bare = core.QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
        name = {"season.gpkg": "seasonal", "month.gpkg": "monthly"}.get(
            path.split("/")[-1], "daily"
        )
        layer = core.QgsVectorLayer(f"{path}|layername={name}", name, "ogr", bare)
        layer.loadDefaultStyle()
        return layer
    return core.QgsRasterLayer(path, "raster")


def frames(path, *days):
    layer = opened(path)
    return [dates_in_frame(layer, day) for day in days]


def picture(path, out, *places):
    """Draws the layer, and gives its renderer, its aliases and the colour at each place."""
    layer, view = opened(path), core.QgsMapSettings()
    view.setLayers([layer])
    view.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3400"))
    view.setExtent(core.QgsRectangle(150_000, 5_400_000, 890_000, 6_690_000))
    view.setOutputSize(QSize(600, 1040))
    job = core.QgsMapRendererSequentialJob(view)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    image.save(out)
    degrees = core.QgsCoordinateReferenceSystem("EPSG:4269")
    project = core.QgsCoordinateTransform(
        degrees, view.destinationCrs(), core.QgsProject.instance()
    )
    points = [project.transform(*map(float, place.split(",")[::-1])) for place in places]
    spots = [view.mapToPixel().transform(point) for point in points]
    return {
        "renderer": layer.renderer().type(),
        "aliases": layer.attributeAliases() if path.endswith(".gpkg") else {},
        "colours": [image.pixelColor(int(at.x()), int(at.y())).getRgbF()[:3] for at in spots],
    }


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
