// The page's address holds the view. Each control changes the address, and the page follows it.

import { TownshipMap } from "./map.js";
import { showDownloads, showPlace, showRun } from "./panels.js";
import { ask, queryOf } from "./server.js";
import { byId, dateOf, dayOf, element, isoDateOf, showList } from "./words.js";

const LOOK_FOR_A_RUN_MS = 60000;
const controls = byId("controls").elements;
let archive, map, place;
let refreshes = 0;

// With no date in it, an address always shows the latest day.
function defaults() {
  return {
    variable: "tmax",
    period: "day",
    date: archive.latest_day,
    anomaly: "false",
    season: "05-01:08-31",
    normal: archive.normal ?? "",
    township: "",
    window: "",
  };
}

const inAddress = () => Object.fromEntries(new URLSearchParams(location.search));
const currentView = () => ({ ...defaults(), ...inAddress() });
const isYearly = (name) => archive.variables.find((variable) => variable.name === name)?.is_yearly;

function setAddress(changes, method) {
  history[method](null, "", `?${queryOf({ ...inAddress(), ...changes })}`);
}

function change(changes) {
  const view = { ...currentView(), ...changes };
  if (isYearly(view.variable) && ["day", "month"].includes(view.period)) {
    changes.period = "year"; // a frost date is found once a year
  }
  if (view.anomaly === "true") changes.normal = view.normal;
  setAddress(changes, "pushState");
  refresh();
}

// The date so many periods on, as far as the archive goes.
function stepped({ date, period }, steps) {
  let day = dayOf(date) + steps;
  if (period !== "day") {
    const from = dateOf(dayOf(date));
    const month = from.getUTCMonth() + steps * (period === "month" ? 1 : 12);
    const lastDay = new Date(Date.UTC(from.getUTCFullYear(), month + 1, 0));
    day = dayOf(lastDay.toISOString()) - Math.max(lastDay.getUTCDate() - from.getUTCDate(), 0);
  }
  return isoDateOf(Math.min(Math.max(day, dayOf(archive.first_day)), dayOf(archive.latest_day)));
}

function showProblem(error) {
  byId("problem").hidden = !error;
  byId("problem").textContent = error?.message ?? "";
}

function showControls(view) {
  for (const [name, value] of Object.entries(view)) {
    // A date that is set again loses what is being typed into it.
    if (controls[name] && controls[name].value !== value) controls[name].value = value;
  }
  const thresholds = archive.variables.find(({ name }) => name === view.variable)?.thresholds ?? [];
  byId("thresholds").replaceChildren(
    ...thresholds.map(({ name, title, unit, default: usual }) => {
      const label = element("label", `${title}, ${unit}`);
      label.append(element("input", "", { name, type: "number", step: "any", value: view[name] ?? usual }));
      return label;
    }),
  );
  byId("earlier").disabled = view.date <= archive.first_day;
  byId("later").disabled = view.date >= archive.latest_day;
  for (const option of controls.period.options) {
    option.disabled = Boolean(isYearly(view.variable)) && ["day", "month"].includes(option.value);
  }
}

function showArchive() {
  const group = (label, areIndices) => {
    const variables = archive.variables.filter((variable) => variable.is_index === areIndices);
    const made = element("optgroup", "", { label });
    made.append(...variables.map(({ name, title }) => element("option", title, { value: name })));
    return made;
  };
  controls.variable.replaceChildren(group("Weather", false), group("Indices", true));
  Object.assign(controls.date, { min: archive.first_day, max: archive.latest_day });
  showRun(archive);
}

function showMap(layer) {
  byId("map-title").textContent = layer?.title ?? "No map for this choice";
  byId("map-period").textContent = layer?.period ?? "";
  showList("map-warnings", layer?.warnings ?? []);
  map.show(layer);
}

function showCharts() {
  const view = currentView();
  showPlace(place, dayOf(view.date), dayOf(archive.latest_day));
}

async function refresh() {
  const { window: part, ...view } = currentView();
  const number = ++refreshes;
  const panels = [byId("map-panel"), byId("place-panel")];
  showControls(view);
  showProblem(null);
  map.window = part;
  map.mark(view.township);
  map.draw();
  panels.forEach((panel) => panel.setAttribute("aria-busy", "true"));
  // What fails is taken off the page, so that old numbers never stand under new controls.
  const reply = (name, parameters) =>
    ask(name, parameters).catch((error) => (number === refreshes && showProblem(error), null));
  const placeReply = view.township ? reply("place", view) : null;
  const layer = await reply("map", { ...view, township: null });
  if (number !== refreshes) return;
  showMap(layer);
  panels[0].setAttribute("aria-busy", "false");
  const found = await placeReply;
  if (number !== refreshes) return;
  place = found;
  showCharts();
  byId("place-value").textContent = map.valueAt(map.chosen);
  showDownloads(layer, place, archive.crop_models);
  panels[1].setAttribute("aria-busy", "false");
}

async function search(event) {
  event.preventDefault();
  await ask("find", { text: byId("search-text").value }).then(change, showProblem);
}

async function lookForARun() {
  const latest = await ask("archive").catch(() => archive);
  if (JSON.stringify(latest) === JSON.stringify(archive)) return;
  archive = latest;
  showArchive();
  refresh();
}

async function start() {
  const [about, targets] = await Promise.all([ask("archive"), ask("targets")]);
  archive = about;
  map = new TownshipMap(
    targets,
    (township) => change({ township }),
    () => setAddress({ window: map.window }, "replaceState"),
  );
  byId("towns").append(...targets.towns.map(({ name }) => element("option", name)));
  byId("controls").onchange = ({ target }) => target.validity.valid && change({ [target.name]: target.value });
  byId("controls").onsubmit = (event) => event.preventDefault();
  byId("earlier").onclick = () => change({ date: stepped(currentView(), -1) });
  byId("later").onclick = () => change({ date: stepped(currentView(), 1) });
  byId("search").onsubmit = search;
  addEventListener("popstate", refresh);
  addEventListener("resize", showCharts);
  addEventListener("focus", lookForARun);
  setInterval(lookForARun, LOOK_FOR_A_RUN_MS);
  showArchive();
  await refresh();
}

start().catch(showProblem);
