// The parts around the map: the publisher's words, the answer, its stations, and the downloads.
import { chartFigure } from "./chart.js";
import { download } from "./server.js";
import { byId, dayInWords, element, numberInWords, showList, table } from "./words.js";

const CROP_FILES = {
  dssat: ["DSSAT", "WTH"],
  apsim: ["APSIM", "met"],
  pcse: ["PCSE", "csv"],
  aquacrop: ["AquaCrop", "txt"],
};

const sentence = (text) => (text && !/[.!?]$/.test(text) ? `${text}.` : text);
const inOneLine = ({ subject, number, against_normal: against }) => `${subject}: ${number}${against && `, ${against}`}`;

const FAR_FEWER = 2 / 3;

function coverageInWords(tmax, rain, isRainThin) {
  const inWords = ({ stations, median_km: km }) =>
    `${numberInWords(stations, 0)} station${stations === 1 ? "" : "s"}` +
    (km === null ? "" : ` (typically ${numberInWords(km, 0)} km to the nearest)`);
  if (!tmax) return "";
  const lead = isRainThin ? "Rain rests on far fewer stations than temperature. " : "";
  return `${lead}On the latest day, temperature is from ${inWords(tmax)}${rain ? `, and rain from ${inWords(rain)}` : ""}.`;
}

export function showSite({ about, usual_title: usual, run, stations, coverage, latest_day: latest }) {
  const [tmax, rain] = ["tmax", "precip"].map((name) => coverage.find((each) => each.element === name));
  const isRainThin = rain?.stations < FAR_FEWER * stations;
  byId("coverage").textContent = coverageInWords(tmax, rain, isRainThin);
  byId("site-title").textContent = about.title ?? usual;
  byId("latest").textContent =
    `Data to ${dayInWords(latest, { dateStyle: "medium" })}, from ${stations.toLocaleString("en-CA")} station${stations === 1 ? "" : "s"}`;
  if (isRainThin) byId("latest").append(`; rain from ${rain.stations ? `only ${numberInWords(rain.stations, 0)}` : "none"}`);
  Object.assign(byId("synthetic"), { hidden: !about.synthetic, textContent: sentence(about.synthetic ?? "") });
  byId("credit").textContent = [about.credit, about.disclaimer].filter(Boolean).map(sentence).join(" ");
  byId("method").textContent = `${about.method}. Made with townmet ${about.townmet_version}.`;
  byId("run").hidden = !run;
  if (!run) return;
  const started = new Date(run.started).toLocaleString("en-GB");
  byId("run-summary").textContent = `The last run, of ${started}, ${run.is_ok ? "finished" : "failed"}. Warnings: ${run.warnings.length}`;
  showList("run-warnings", run.warnings);
}

// `place` is the server's reply, or null. `isAsked` says whether the address names a place.
export function showAnswer(place, isAsked) {
  byId("answer").hidden = byId("place").hidden = byId("glance").hidden = !place;
  byId("no-place").hidden = isAsked;
  byId("answer-panel").hidden = isAsked && !place;
  byId("place-value").textContent = place?.headline.number ?? "";
  byId("glance").textContent = place ? `${place.name}: ${inOneLine(place.headline)}` : "";
  if (!place) return;
  const { headline, position: [lat, lon, elevation] } = place;
  const degrees = `${Math.abs(lat).toFixed(2)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(lon).toFixed(2)}° ${lon < 0 ? "W" : "E"}`;
  const position = [place.near, place.township && degrees, elevation !== null && `${numberInWords(elevation, 0)} m`];
  byId("place-name").textContent = place.name;
  byId("place-position").textContent = position.filter(Boolean).map((text) => `· ${text}`).join(" ");
  byId("place-subject").textContent = `${headline.subject}:`;
  byId("place-normal").textContent = headline.against_normal && `, ${headline.against_normal}`;
  byId("place-details").textContent = [...headline.caveats, ...headline.details].join(" ");
  byId("others").replaceChildren(
    ...place.others.flatMap((other) => {
      const usual = other.against_normal ? [] : other.details.slice(0, 1);
      return [element("dt", other.label), element("dd", [`${inOneLine(other)}.`, ...other.caveats, ...usual].join(" "))];
    }),
  );
  showList("place-warnings", place.warnings);
  byId("behind").hidden = !place.township;
  byId("trust").replaceChildren(
    ...place.trust.flatMap(({ subject, words }) => [element("dt", subject), element("dd", words)]),
  );
}

export function showCharts(place, latestDay) {
  if (!place) return;
  const days = { dates: place.dates, label: place.label, chosen: place.headline.day, latest: latestDay };
  const width = byId("charts").clientWidth;
  const tables = () => [...byId("charts").querySelectorAll("details")];
  const wereOpen = tables().map(({ open }) => open);
  byId("charts").replaceChildren(...place.charts.map((chart) => chartFigure(chart, days, width)));
  tables().forEach((folded, at) => (folded.open = Boolean(wereOpen[at])));
}

export function showStations(behind) {
  byId("stations-words").textContent = behind?.words ?? "";
  const tables = (behind?.elements ?? []).flatMap(({ title, unit, decimals, period_title: whole, stations, note }) => {
    const rows = stations.map((station) => {
      const lacking = station.days < behind.days ? ` (${station.days} days)` : "";
      return [
        station.name || station.station_id,
        numberInWords(station.distance_km, 0),
        numberInWords(station.value, decimals),
        ...(whole ? [numberInWords(station.over_period, decimals) + lacking] : []),
        `${numberInWords(100 * station.weight, 0)}%`,
      ];
    });
    const titles = ["Station", "km", "That day", ...(whole ? [`${whole} of the period`] : []), "Weight"];
    return [table(`${title} (${unit})`, titles, rows), element("p", note, { className: "quiet" })];
  });
  byId("stations").replaceChildren(...tables);
}

function downloadButton(label, flags, name, ending = flags.format) {
  const [button, state] = [element("button", label), byId("download-state")];
  const fileName = `${[...name, flags.statistic, flags.start, flags.end].filter(Boolean).join("_")}.${ending}`;
  button.onclick = async () => {
    state.textContent = `Preparing ${fileName}`;
    try {
      state.textContent = [`Saved ${fileName}.`, ...(await download(flags, fileName))].join(" ");
    } catch (error) {
      state.textContent = error.message;
    }
  };
  return button;
}

export function showDownloads(layer, place, cropModels) {
  const buttons = [];
  const csv = (label, flags, ...name) =>
    flags && buttons.push(downloadButton(`${label} (CSV)`, { format: "csv", ...flags }, [...name, flags.variable]));
  if (place) {
    const { name, downloads } = place;
    csv("The answer", downloads.answer, name, "answer");
    csv("Days", downloads.days, name, "days");
    csv("Running totals", downloads.running, name, "running");
    csv("Whole record", downloads.record, name, "record");
  }
  csv("The map", layer && { ...layer.download, with_place: true }, "map");
  if (layer) buttons.push(downloadButton("The map (picture)", { format: "png", ...layer.download }, ["map", layer.download.variable]));
  const crop = cropModels.length && place?.downloads.crop;
  if (crop) {
    const [from, to] = [crop.start, crop.end].map((day) => dayInWords(day, { dateStyle: "medium" }));
    buttons.push(element("p", `Crop-model weather, ${from} to ${to}. For other days, set From and To.`, { className: "quiet" }));
    for (const format of cropModels) {
      const [model, ending] = CROP_FILES[format];
      buttons.push(downloadButton(model, { format, ...crop }, [place.name, format], ending));
    }
  }
  byId("downloads").replaceChildren(...buttons);
  byId("downloads").disabled = false;
  byId("download-state").textContent = "";
}
