// The parts beside the map: the last run, the chosen place, and the downloads.

import { chartFigure } from "./chart.js";
import { download } from "./server.js";
import { byId, dayInWords, dayOf, element, numberInWords, showList } from "./words.js";

const CROP_FILES = {
  dssat: ["DSSAT", "WTH"],
  apsim: ["APSIM", "met"],
  pcse: ["PCSE", "csv"],
  aquacrop: ["AquaCrop", "txt"],
};

export function showRun({ run, latest_day: latest, method }) {
  const parts = [`Data to ${dayInWords(dayOf(latest), { dateStyle: "medium" })}`];
  const count = run?.warnings.length;
  if (run?.stations) parts.push(`${run.stations.toLocaleString("en-CA")} stations`);
  if (run && !run.is_ok) parts.push("the last run failed");
  else if (count) parts.push(`${count} warning${count > 1 ? "s" : ""}`);
  byId("run").classList.toggle("failed", run?.is_ok === false);
  byId("run-summary").textContent = parts.join(" · ");
  byId("run-words").textContent = run
    ? `The last run started on ${new Date(run.started).toLocaleString("en-GB")}, and ${run.is_ok ? "finished" : "failed"}.`
    : "This archive has no record of its last run.";
  showList("run-warnings", run?.warnings ?? []);
  byId("method").textContent = method;
}

// `place` is the server's reply, or null.
export function showPlace(place, chosenDay, latestDay) {
  byId("place").hidden = !place;
  byId("no-place").hidden = Boolean(place);
  if (!place) return;
  const [lat, lon, elevation] = place.position;
  const position = [
    `${Math.abs(lat).toFixed(2)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(lon).toFixed(2)}° ${lon < 0 ? "W" : "E"}`,
    ...(elevation === null ? [] : [`${numberInWords(elevation, 0)} m`]),
    place.span,
  ];
  byId("place-name").textContent = place.township;
  byId("place-position").textContent = position.join(" · ");
  const days = { first: dayOf(place.first_day), chosen: chosenDay, latest: latestDay };
  const width = byId("charts").clientWidth;
  byId("charts").replaceChildren(...place.charts.map((chart) => chartFigure(chart, days, width)));
  showList("place-warnings", place.warnings);
  byId("trust").replaceChildren(
    ...place.trust.flatMap(({ subject, words }) => [element("dt", subject), element("dd", words)]),
  );
}

function downloadButton(label, flags, fileName) {
  const [button, state] = [element("button", label), byId("download-state")];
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
  const csv = (label, subject, flags) =>
    downloadButton(`${label} (CSV)`, { format: "csv", ...flags }, `${subject}_${flags.variable}_${flags.start}.csv`);
  const buttons = layer ? [csv("The map", "map", { ...layer.download, with_place: true })] : [];
  if (place) {
    const { township, charts, crop_days: days } = place;
    buttons.push(csv("Days", township, charts[0].download));
    buttons.push(csv("Running totals", `${township}_running`, charts[1].download));
    buttons.push(downloadButton("Whole record (CSV)", { format: "csv", township }, `${township}.csv`));
    for (const format of cropModels) {
      const [model, ending] = CROP_FILES[format];
      const button = downloadButton(model, { format, township, ...days }, `${township}.${ending}`);
      buttons.push(Object.assign(button, { title: `Weather for ${model}, ${days.start} to ${days.end}` }));
    }
  }
  byId("downloads").replaceChildren(...buttons);
  byId("download-state").textContent = "";
}
