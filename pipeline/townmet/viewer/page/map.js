// The map: townships, pixels or points on a canvas, with towns, zoom and a value under the pointer.

import { byId, classOf, element, numberInWords, roundTicks, valueInWords } from "./words.js";

const BLANK = "#c4c4c4";
const MOST_ZOOM = 40;
const POINT_RADIUS = 6;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const cosine = (degrees) => Math.cos((degrees * Math.PI) / 180);
const boundsOf = (points) =>
  [0, 1].map((axis) => [Math.min, Math.max].map((end) => points.map((point) => point[axis]).reduce((a, b) => end(a, b))));

export class TownshipMap {
  // `onChoose` is called with a target's id, and `onMove` after a pan or a zoom.
  constructor(targets, onChoose, onMove) {
    Object.assign(this, { targets, onChoose, onMove, canvas: byId("map"), layer: null, chosen: -1, zone: null, stations: [] });
    this.middleLon = targets.lon.reduce((sum, lon) => sum + lon, 0) / targets.lon.length;
    this.centres = targets.ids.map((_, at) => this.project(targets.lat[at], targets.lon[at]));
    this.outlines = targets.south?.map((south, at) => {
      const [north, east, west] = [targets.north[at], targets.east[at], targets.west[at]];
      const corners = [[south, west], [south, east], [north, east], [north, west]];
      return corners.map((corner) => this.project(...corner));
    });
    this.outlines ??= targets.corners?.map((corners) => corners.map((corner) => this.project(...corner)));
    this.bounds = boundsOf(this.outlines?.flat() ?? this.centres);
    this.showAll();
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  // Sinusoidal, in degrees of latitude with north up: areas are true anywhere on Earth.
  project(lat, lon) {
    return [(lon - this.middleLon) * cosine(lat), -lat];
  }

  // Pixels to a degree.
  get scale() {
    const [width, height] = this.bounds.map(([low, high]) => Math.max(high - low, this.targets.corners ? 0 : 0.2));
    const fitting = Math.min(this.canvas.clientWidth / width, this.canvas.clientHeight / height);
    return this.zoom * fitting * (this.outlines ? 0.98 : 0.8);
  }

  // A function from projected places to pixels.
  toPixels() {
    const { scale, middle } = this;
    const [left, top] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    return ([x, y]) => [left + (x - middle[0]) * scale, top + (y - middle[1]) * scale];
  }

  fromPixels(left, top) {
    const { scale, middle, canvas } = this;
    const [right, down] = [left - canvas.clientWidth / 2, top - canvas.clientHeight / 2];
    return [middle[0] + right / scale, middle[1] + down / scale];
  }

  latLonOf([x, y]) {
    return [-y, this.middleLon + x / cosine(y)];
  }

  // The part shown, as `zoom,lat,lon` for the page's address; empty for all of it.
  get window() {
    const degrees = this.latLonOf(this.middle).map((value) => value.toFixed(3));
    return this.zoom === 1 ? "" : [this.zoom.toFixed(2), ...degrees].join();
  }

  set window(text) {
    const [zoom, lat, lon] = text.split(",").map(Number);
    if (zoom >= 1 && Math.abs(lat) < 90 && Math.abs(lon) <= 360) {
      Object.assign(this, { zoom: Math.min(zoom, MOST_ZOOM), middle: this.project(lat, lon) });
      this.moveTo(this.middle);
    } else {
      this.showAll();
    }
  }

  // The middle stays within the targets' bounds, so that the map cannot be dragged away.
  moveTo(middle) {
    this.middle = middle.map((at, axis) => Math.min(Math.max(at, this.bounds[axis][0]), this.bounds[axis][1]));
  }

  showAll() {
    this.zoom = 1;
    this.middle = this.bounds.map(([low, high]) => (low + high) / 2);
  }

  zoomBy(factor, fixed = this.centres[this.chosen] ?? this.middle, isDone = true) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    this.moveTo(fixed.map((at, axis) => at + ((this.middle[axis] - at) * this.zoom) / zoom));
    this.zoom = zoom;
    if (zoom === 1) this.showAll();
    this.draw();
    if (isDone) this.onMove();
  }

  // The target under a pixel, or -1.
  targetAt(left, top) {
    const spot = this.fromPixels(left, top);
    if (!this.outlines) {
      const reach = (2 * POINT_RADIUS) / this.scale;
      return this.nearest(spot, (right, down) => Math.hypot(right, down) <= reach);
    }
    if (this.targets.corners) {
      // A pixel holds the spot if that lies on the same side of all four edges.
      const side = ([x, y], [toX, toY]) => Math.sign((toX - x) * (spot[1] - y) - (toY - y) * (spot[0] - x));
      return this.outlines.findIndex(([a, b, c, d]) => Math.abs(side(a, b) + side(b, c) + side(c, d) + side(d, a)) > 2);
    }
    const [lat, lon] = this.latLonOf(spot);
    const { south, north, east, west } = this.targets;
    return south.findIndex((_, at) => lat >= south[at] && lat < north[at] && lon >= west[at] && lon < east[at]);
  }

  nearest([x, y], isAllowed) {
    let [found, least] = [-1, Infinity];
    this.centres.forEach((centre, at) => {
      const offset = [centre[0] - x, centre[1] - y];
      if (Math.hypot(...offset) < least && isAllowed(...offset)) [found, least] = [at, Math.hypot(...offset)];
    });
    return found;
  }

  listen() {
    const { canvas } = this;
    const fingers = new Map();
    const spread = () => {
      const [[x, y], [otherX, otherY]] = fingers.values();
      return { size: Math.hypot(x - otherX, y - otherY), middle: [(x + otherX) / 2, (y + otherY) / 2] };
    };
    let drag = null;
    canvas.onpointerdown = ({ pointerId, offsetX, offsetY }) => {
      fingers.set(pointerId, [offsetX, offsetY]);
      drag = fingers.size === 1 ? { from: [offsetX, offsetY], middle: this.middle, hasMoved: false } : null;
      canvas.setPointerCapture(pointerId);
    };
    canvas.onpointermove = ({ pointerId, offsetX, offsetY }) => {
      if (fingers.size === 2 && fingers.has(pointerId)) {
        const before = spread();
        fingers.set(pointerId, [offsetX, offsetY]);
        return this.zoomBy(spread().size / Math.max(before.size, 1), this.fromPixels(...before.middle), false);
      }
      if (!drag) return this.showPointer(offsetX, offsetY);
      fingers.set(pointerId, [offsetX, offsetY]);
      const shift = [offsetX - drag.from[0], offsetY - drag.from[1]];
      drag.hasMoved ||= Math.hypot(...shift) > 5;
      if (drag.hasMoved && this.zoom > 1) {
        this.moveTo(drag.middle.map((at, axis) => at - shift[axis] / this.scale));
        this.draw();
      }
    };
    canvas.onpointerup = canvas.onpointercancel = ({ type, pointerId, offsetX, offsetY }) => {
      fingers.delete(pointerId);
      if (type === "pointerup" && drag && !drag.hasMoved) this.choose(this.targetAt(offsetX, offsetY));
      else this.onMove();
      drag = null;
    };
    canvas.onpointerleave = () => (byId("pointer").hidden = true);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, this.fromPixels(event.offsetX, event.offsetY));
    };
    canvas.onkeydown = (event) => this.press(event);
    byId("zoom-in").onclick = () => this.zoomBy(2);
    byId("zoom-out").onclick = () => this.zoomBy(0.5);
    byId("zoom-all").onclick = () => this.zoomBy(0);
  }

  press(event) {
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(factor || event.key in ARROWS)) return;
    event.preventDefault();
    if (factor) return this.zoomBy(factor);
    if (this.chosen < 0) return this.choose(this.nearest(this.middle, () => true));
    const [right, down] = ARROWS[event.key];
    const isThatWay = (x, y) => x * right + y * down > Math.abs(x * down + y * right);
    this.choose(this.nearest(this.centres[this.chosen], isThatWay));
  }

  choose(at) {
    if (at >= 0) this.onChoose(this.targets.ids[at]);
  }

  // Moves to a target that is out of sight, or zooms to a zone.
  bringIntoSight(id, zoneName) {
    const { clientWidth, clientHeight } = this.canvas;
    const centre = this.centres[this.targets.ids.indexOf(id)];
    const zone = this.targets.zones.find(({ name }) => name === zoneName);
    if (zone) {
      const ends = boundsOf(zone.rings.flat().map((corner) => this.project(...corner)));
      const [width, height] = ends.map(([low, high]) => (high - low) * this.scale);
      this.zoom = Math.min(Math.max(0.6 * this.zoom * Math.min(clientWidth / width, clientHeight / height), 1), MOST_ZOOM);
      this.zoom === 1 ? this.showAll() : this.moveTo(ends.map(([low, high]) => (low + high) / 2));
    } else if (centre) {
      const [left, top] = this.toPixels()(centre);
      if (left < 0 || top < 0 || left > clientWidth || top > clientHeight) this.moveTo(centre);
    }
  }

  // Marks a target with its stations, or a zone.
  mark(id, zone, stations) {
    Object.assign(this, { chosen: this.targets.ids.indexOf(id), zone, stations });
    byId("legend-keys").querySelector(".station")?.toggleAttribute("hidden", !stations.length);
    this.draw();
  }

  valueAt(at) {
    return this.layer && at >= 0 ? valueInWords(this.layer.values[at], this.layer) : "";
  }

  showPointer(left, top) {
    const [at, label] = [this.targetAt(left, top), byId("pointer")];
    label.hidden = at < 0;
    label.textContent = `${this.targets.ids[at]}\n${this.valueAt(at)}`;
    Object.assign(label.style, { left: `${left}px`, top: `${top}px` });
  }

  // `layer` is the server's reply for a map; null if there is none to show.
  show(layer) {
    this.layer = layer;
    byId("pointer").hidden = true;
    byId("legend").hidden = !layer;
    if (layer) showLegend(layer, this.stations.length > 0);
    this.draw();
  }

  colourAt(at) {
    const value = this.layer?.values[at] ?? null;
    if (value === null) return BLANK;
    const { colours, limits: [low, high] } = this.layer;
    if (this.layer.classes) return colours[classOf(value, this.layer.classes)];
    return colours[Math.round(Math.min(Math.max((value - low) / (high - low), 0), 1) * (colours.length - 1))];
  }

  draw() {
    const { canvas } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    canvas.classList.toggle("zoomed", this.zoom > 1);
    const [pen, toPixels] = [canvas.getContext("2d"), this.toPixels()];
    pen.scale(devicePixelRatio, devicePixelRatio);
    const trace = (at) => {
      pen.beginPath();
      if (this.outlines) this.outlines[at].forEach((corner) => pen.lineTo(...toPixels(corner)));
      else pen.arc(...toPixels(this.centres[at]), POINT_RADIUS, 0, 2 * Math.PI);
      pen.closePath();
    };
    // From afar an edge has its township's colour, which hides the seams.
    const edge = !this.outlines ? "#333" : this.scale > 200 && this.targets.south ? "#ffffff70" : null;
    this.centres.forEach((_, at) => {
      trace(at);
      pen.fillStyle = this.colourAt(at);
      pen.strokeStyle = edge ?? pen.fillStyle;
      pen.fill();
      pen.stroke();
    });
    this.drawZones(pen, toPixels);
    this.drawNames(pen, toPixels);
    if (this.chosen < 0) return;
    trace(this.chosen);
    for (const [colour, width] of [["white", 6], ["black", 2.5]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
    }
  }

  drawZones(pen, toPixels) {
    for (const { name, rings } of this.targets.zones) {
      pen.beginPath();
      for (const ring of rings) {
        ring.forEach((corner, at) => pen[at ? "lineTo" : "moveTo"](...toPixels(this.project(...corner))));
      }
      const [strokeStyle, lineWidth] = name === this.zone ? ["black", 3] : ["#222222b0", 0.8];
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  // The chosen zone comes first; then, once there is room, stations, towns and other zones. A name that would touch another is left out.
  drawNames(pen, toPixels) {
    Object.assign(pen, { lineJoin: "round", lineWidth: 3 });
    Object.assign(pen, { fillStyle: "#111", strokeStyle: "#ffffffd0", textBaseline: "middle" });
    const write = (text, x, y) => [pen.strokeText(text, x, y), pen.fillText(text, x, y)];
    const isClose = this.scale > 100;
    const stations = this.stations.map((station) => ({ ...station, name: station.name || station.station_id, mark: "▲" }));
    const towns = this.targets.towns.filter((town) => town.is_landmark || isClose);
    const zones = this.targets.zones.map((zone) => ({ ...zone, mark: "" }));
    const places = [...zones.filter(({ name }) => name === this.zone), ...stations, ...towns, ...(isClose ? zones : [])];
    const taken = [];
    for (const { name, lat, lon, mark = "+" } of places) {
      pen.font = `${mark ? "" : name === this.zone ? "bold " : "italic "}12px system-ui, sans-serif`;
      const [x, y] = toPixels(this.project(lat, lon));
      const width = pen.measureText(name).width;
      const beside = x + width + 8 > this.canvas.clientWidth && x < this.canvas.clientWidth ? x - width - 7 : x + 7;
      const left = mark ? beside : x - width / 2;
      const touches = taken.some((other) => Math.abs(other.y - y) < 13 && left < other.right + 12 && other.left < left + width + 12);
      const isNamed = !touches && (isClose || mark !== "▲");
      if (isNamed || mark !== "+") write(mark, x - pen.measureText(mark).width / 2, y);
      if (!isNamed) continue;
      taken.push({ y, left, right: left + width });
      write(name, left, y);
    }
  }
}

function showLegend(layer, hasStations) {
  const keys = (layer.classes?.labels ?? []).map((label, number) => {
    const key = element("span", label, { className: "key class" });
    key.style.setProperty("--colour", layer.colours[number]);
    return key;
  });
  keys.push(element("span", "No value", { className: "key blank" }));
  keys.push(element("span", "▲ A station behind the answer", { className: "station", hidden: !hasStations }));
  byId("legend-keys").replaceChildren(...keys);
  byId("legend-scale").hidden = Boolean(layer.classes);
  const [low, high] = layer.limits;
  const room = Math.min(byId("legend-bar").clientWidth / (layer.year_of_dates ? 55 : 40), 8);
  const { ticks, decimals } = roundTicks(low, high, room, layer.decimals[0] ? 0 : 1);
  byId("legend-unit").textContent = layer.year_of_dates ? "Date" : layer.unit;
  byId("legend-bar").style.background = `linear-gradient(to right, ${layer.colours})`;
  const labels = ticks.map((tick) => {
    const label = element("span", layer.year_of_dates ? valueInWords(tick, layer) : numberInWords(tick, decimals));
    label.style.left = `${(100 * (tick - low)) / (high - low)}%`;
    return label;
  });
  byId("legend-ticks").replaceChildren(...(layer.values.some((value) => value !== null) ? labels : []));
}
