"""Towns of Alberta, to find one's way on a map. Each is placed to about a kilometre."""

LANDMARKS = {
    "Edmonton": (53.55, -113.49),
    "Calgary": (51.05, -114.07),
    "Lethbridge": (49.69, -112.84),
    "Medicine Hat": (50.04, -110.68),
    "Red Deer": (52.27, -113.81),
    "Grande Prairie": (55.17, -118.80),
    "Fort McMurray": (56.73, -111.38),
    "High Level": (58.52, -117.14),
}
