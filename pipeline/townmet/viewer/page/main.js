// The page's address holds the view. Each control changes the address, and the page follows it.
import { Controls } from "./controls.js";
import { TownshipMap } from "./map.js";
import { showAnswer, showCharts, showDownloads, showSite, showStations } from "./panels.js";
import { ask, queryOf } from "./server.js";
import { byId, element, showList } from "./words.js";

const LOOK_FOR_A_RUN_MS = 60000;
let archive, controls, map, place;
let refreshes = 0;
// The controls in which a place is typed, each with its form and the search that it waits for.
const FORM_OF = { township: "search", other_place: "controls" };
const awaitedSearch = {};

const inAddress = () => Object.fromEntries(new URLSearchParams(location.search));

// With no date in it, an address always shows the latest day.
function currentView() {
  const given = inAddress();
  const show = given.anomaly === "true" ? "anomaly" : "value";
  return { variable: "tmax", period: "day", show, normal: archive.normal ?? "", ...given };
}

function setAddress(changes, method) {
  history[method](null, "", `?${queryOf({ ...inAddress(), ...changes })}`);
}

// With a `problem` in place of changes, a control holds something that cannot be asked.
function change(changes, problem = null) {
  if (!changes) return showNothing(problem);
  Object.keys(FORM_OF).filter((control) => control in changes).forEach(endSearch);
  setAddress(changes, "pushState");
  return refresh();
}

// However a place is chosen, the reply to an earlier search must not replace it.
function endSearch(control) {
  delete awaitedSearch[control];
  setBusy(false, FORM_OF[control]);
}

function showNothing(problem) {
  refreshes++;
  controls.showProblem(problem);
  showMap(null);
  showPlace(null, null);
  setBusy(false, "map-panel", "answer-panel", "place-panel");
}

function setBusy(isBusy, ...ids) {
  ids.forEach((id) => byId(id).setAttribute("aria-busy", isBusy));
}

function showMap(layer) {
  byId("map-title").textContent = layer?.title ?? "No map for this choice";
  byId("map-period").textContent = layer?.period ?? "";
  showList("map-warnings", layer?.warnings ?? []);
  map.show(layer);
}

function showPlace(found, layer) {
  place = found;
  showAnswer(place, layer, archive);
  showCharts(place, archive.latest_day);
  showDownloads(layer, place, archive.crop_models);
  showStations(null);
  map.mark(place?.township, place && !place.township ? place.name : null, []);
}

async function refresh() {
  const { window: part = "", ...view } = currentView();
  const number = ++refreshes;
  controls.show(view);
  controls.showProblem(null);
  map.window = part;
  setBusy(true, "map-panel", "answer-panel", "place-panel");
  // What fails is taken off the page, so that old numbers never stand under new controls.
  const reply = (name, parameters) =>
    ask(name, parameters).catch((error) => (number === refreshes && controls.showProblem(error), null));
  const placeReply = view.township || view.zone ? reply("place", view) : null;
  const stationsReply = view.township && !view.zone ? ask("stations", view).catch(() => null) : null;

  const layer = await reply("map", { ...view, township: null, zone: null });
  if (number !== refreshes) return;
  showMap(layer);
  controls.showDays(layer);
  setBusy(false, "map-panel");
  const found = await placeReply;
  if (number !== refreshes) return;
  showPlace(found, layer);
  setBusy(false, "answer-panel");
  const behind = found && (await stationsReply);
  if (number !== refreshes) return;
  showStations(behind);
  if (behind) map.mark(found.township, null, behind.elements.flatMap(({ stations }) => stations));
  setBusy(false, "place-panel");
}

async function findPlace(text, control) {
  const search = ask("find", { text });
  awaitedSearch[control] = search;
  setBusy(true, FORM_OF[control]);
  await Promise.allSettled([search]);
  if (awaitedSearch[control] !== search) return;
  endSearch(control);
  try {
    const { township = "", zone = "" } = await search;
    if (control === "other_place") return await change({ other_place: township || text });
    await change({ township, zone });
    byId("search-text").blur(); // puts a phone's keyboard away
    if (byId("problem").hidden) byId("answer-panel").scrollIntoView({ block: "nearest" });
  } catch (error) {
    controls.showProblem(Object.assign(error, { control }));
  }
}

function offer(about) {
  archive = about;
  controls.offer(archive);
  showSite(archive);
  return refresh();
}

async function lookForARun() {
  const latest = await ask("archive").catch(() => archive);
  if (JSON.stringify(latest) !== JSON.stringify(archive)) offer(latest);
}

async function start() {
  const [about, targets] = await Promise.all([ask("archive"), ask("targets")]);
  controls = new Controls(targets.zones, change, findPlace);
  map = new TownshipMap(
    targets,
    (township) => change({ township, zone: "" }),
    () => setAddress({ window: map.window }, "replaceState"),
  );
  byId("towns").append(...[...targets.towns, ...targets.zones].map(({ name }) => element("option", name)));
  if (!targets.south) {
    byId("search-text").placeholder = "Station, or latitude and longitude";
    byId("ways").textContent = "station";
  }
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    findPlace(byId("search-text").value, "township");
  };
  addEventListener("popstate", () => {
    Object.keys(FORM_OF).forEach(endSearch);
    refresh();
  });
  addEventListener("focus", lookForARun);
  setInterval(lookForARun, LOOK_FOR_A_RUN_MS);
  let width = innerWidth; // a phone also reports a resize when its address bar slides away
  addEventListener("resize", () => {
    if (width !== innerWidth) showCharts(place, archive.latest_day);
    width = innerWidth;
  });
  await offer(about);
}

start().catch((error) => Object.assign(byId("problem"), { hidden: false, textContent: error.message }));
