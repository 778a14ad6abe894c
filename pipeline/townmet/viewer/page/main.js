// The page's address holds the whole question. Each control changes the address, and the page follows it.
import { Controls } from "./controls.js";
import { TownshipMap } from "./map.js";
import { showAnswer, showCharts, showDownloads, showSite, showStations } from "./panels.js";
import { ask, queryOf } from "./server.js";
import { byId, element, showList } from "./words.js";

const LOOK_FOR_A_RUN_MS = 60000;
const TRY_AGAIN_MS = 3000;
const PANELS = ["map-panel", "answer-panel", "place-panel"];
let archive, controls, map, place, awaitedSearch, lastDays, retry;
let refreshes = 0;
let isBlocked = false; // a control holds something that cannot be asked
const waiting = []; // what the visitor has done, and the address does not hold yet

const inAddress = () => Object.fromEntries(new URLSearchParams(location.search));

// With no date in it, an address always shows the latest day.
function currentView() {
  const { window: _, ...given } = inAddress();
  const show = given.anomaly === "true" ? "anomaly" : "value";
  return { variable: "tmax", period: "day", show, normal: archive.normal ?? "", ...given };
}

function setAddress(changes, method) {
  const query = queryOf({ ...inAddress(), ...changes });
  if (query !== queryOf(inAddress())) history[method](null, "", `?${query}`);
}

// The server's dates for a view; null if it refuses the view.
function daysOf(view) {
  const key = queryOf({ ...view, state: archive.state });
  if (lastDays?.key !== key) lastDays = { key, reply: ask("days", view).catch(() => (lastDays = null)) };
  return lastDays.reply;
}

// Do what the visitor did, in order. `changesFor` gets the view and its days, as all that came
// before has left them, and gives the parts of the address that change.
async function act(changesFor, method = "pushState") {
  if (waiting.push({ changesFor, method }) > 1) return;
  markStale();
  while (waiting.length) {
    const [next, view] = [waiting[0], currentView()];
    const days = await daysOf(view);
    if (waiting[0] !== next) return; // Back was pressed meanwhile
    setAddress(next.changesFor(view, days) ?? {}, next.method);
    waiting.shift();
  }
  refresh();
}

// However a place is chosen, the reply to an earlier search must not replace it.
function choosePlace({ township = "", zone = "" }) {
  endSearch();
  map.bringIntoSight(township, zone);
  const part = map.window;
  act(() => ({ township, zone, window: part }));
}

function endSearch() {
  awaitedSearch = null;
  setBusy(false, "search");
}

async function findPlace(text) {
  const search = (awaitedSearch = ask("find", { text }));
  setBusy(true, "search");
  await Promise.allSettled([search]);
  if (awaitedSearch !== search) return;
  try {
    choosePlace(await search);
    byId("search-text").blur(); // puts a phone's keyboard away
  } catch (error) {
    endSearch();
    controls.showProblem({ message: error.message, control: "township" });
  }
}

function setBusy(isBusy, ...ids) {
  ids.forEach((id) => byId(id).setAttribute("aria-busy", isBusy));
}

// From now on, replies to earlier questions are dropped, and their downloads cannot be had.
function markStale() {
  setBusy(true, ...PANELS);
  byId("downloads").disabled = true;
  clearTimeout(retry);
  return ++refreshes;
}

function block(problem) {
  markStale();
  isBlocked = true;
  controls.showProblem(problem);
  showMap(null);
  showPlace(null);
  showDownloads(null, null, []);
  setBusy(false, ...PANELS);
}

function showMap(layer) {
  byId("map-title").textContent = layer?.title ?? (byId("offline").hidden ? "No map for this choice" : "Waiting for the server");
  byId("map-period").textContent = layer?.period ?? "";
  showList("map-warnings", layer?.warnings ?? []);
  map.show(layer);
}

function showPlace(found) {
  place = found;
  showAnswer(place, Boolean(inAddress().township || inAddress().zone));
  showCharts(place, archive.latest_day);
  showStations(null);
  map.mark(place?.township, place && !place.township ? place.name : null, []);
}

function showOutage(tryAgain) {
  byId("offline").hidden = false;
  clearTimeout(retry);
  retry = setTimeout(tryAgain, TRY_AGAIN_MS);
}

async function refresh() {
  const [view, number] = [currentView(), markStale()];
  if (isBlocked) controls.forgetTyping();
  isBlocked = false;
  let isOut = false;
  controls.show(view);
  controls.showProblem(null);
  // What fails is taken off the page, so that old numbers never stand under new controls.
  const fail = (error) => {
    if (number !== refreshes) return null;
    isOut ||= error.isOutage;
    error.isOutage ? showOutage(refresh) : controls.showProblem(error);
    return null;
  };
  // Each part is shown as it comes, unless another question has been asked since.
  const shown = async (reply, show) => {
    const found = await reply;
    if (number === refreshes) show(found);
    return found;
  };
  const reply = (name, isAsked = true) => (isAsked ? ask(name, view).catch(fail) : null);
  const [layer, found, behind] = await Promise.all([
    shown(reply("map"), (layer) => (showMap(layer), setBusy(false, "map-panel"))),
    shown(reply("place", Boolean(view.township || view.zone)), (found) => (showPlace(found), setBusy(false, "answer-panel"))),
    reply("stations", Boolean(view.township && !view.zone)),
    shown(daysOf(view), (days) => controls.showDays(days)),
  ]);
  if (number !== refreshes) return;
  byId("offline").hidden = !isOut;
  if (found?.problem) controls.showProblem(found.problem);
  if (found && behind) {
    showStations(behind);
    map.mark(found.township, null, behind.elements.flatMap(({ stations }) => stations));
  }
  showDownloads(layer, found, archive.crop_models);
  const subject = found ? byId("glance").textContent : layer && [layer.title, layer.period].filter(Boolean).join(", ");
  document.title = [subject, byId("site-title").textContent].filter(Boolean).join(" · ");
  setBusy(false, "place-panel");
}

function offer(about) {
  archive = about;
  controls.offer(archive);
  showSite(archive);
  if (!waiting.length && !isBlocked) refresh();
}

async function lookForARun() {
  const latest = await ask("archive").catch(() => archive);
  if (latest.state !== archive.state) offer(latest);
}

function start([about, targets]) {
  controls = new Controls(targets.zones, { act, block, choosePlace });
  map = new TownshipMap(
    targets,
    (township) => choosePlace({ township }),
    () => setAddress({ window: map.window }, "replaceState"),
  );
  map.window = inAddress().window ?? "";
  const names = [...targets.towns.map(({ name }) => name), ...targets.zones.map((zone) => zone.to_find)];
  byId("towns").append(...names.map((name) => element("option", name)));
  if (!targets.south) {
    byId("search-text").placeholder = "Station, or latitude and longitude";
    byId("ways").textContent = "station";
  }
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    findPlace(byId("search-text").value);
  };
  byId("glance").onclick = () => byId("answer-panel").scrollIntoView();
  addEventListener("popstate", () => {
    waiting.length = 0;
    endSearch();
    controls.forgetTyping();
    map.window = inAddress().window ?? "";
    refresh();
  });
  addEventListener("focus", lookForARun);
  setInterval(lookForARun, LOOK_FOR_A_RUN_MS);
  let width = innerWidth; // a phone also reports a resize when its address bar slides away
  addEventListener("resize", () => {
    if (width !== innerWidth) showCharts(place, archive.latest_day);
    width = innerWidth;
  });
  offer(about);
}

const load = () => Promise.all([ask("archive"), ask("targets")]).then(start, () => showOutage(load));
load();
