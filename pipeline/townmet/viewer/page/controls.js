// The question's controls: showing a view in them, and what each of them changes in the address.
import { byId, element } from "./words.js";

const NO_DAYS = { period: "", season: "", last: "", start: "", end: "", date: "" };
const USUAL_SEASON = "05-01:08-31";
const KILLING_FROST_C = "-2";
const UNTIL_FROST = { name: "until_frost", title: "Stop at a frost of", unit: "°C" };
const PRESETS = {
  day: ["One day", {}],
  last7: ["Last 7 days", { last: "7" }],
  last30: ["Last 30 days", { last: "30" }],
  last90: ["Last 90 days", { last: "90" }],
  month: ["The month", { period: "month" }],
  growing: ["Since 1 May (to October)", { period: "season", season: "05-01:10-31" }],
  season: ["May to August", { period: "season", season: USUAL_SEASON }],
  winter: ["Winter (September to April)", { period: "season", season: "09-01:04-30" }],
  year: ["The year", { period: "year" }],
  other: ["The dates given", null],
};
// Where a refusal that names a part of the address is shown.
const CONTROL_OF = { date: "end", last: "when", period: "when", season: "when", statistic: "variable", normal: "normal_from" };

const control = (name) => byId("controls").elements.namedItem(name);
const option = (text, value) => element("option", text, { value });
const yearOf = (isoDate) => Number(isoDate.slice(0, 4));

const labelled = ({ name, title, unit }) => {
  const label = element("label", `${title}, ${unit}`);
  label.append(element("input", "", { name, type: "number", step: "any", required: true }));
  return label;
};

// Gives a menu these [value, text], unless it has them: a menu that is filled again closes.
function setOptions(name, pairs) {
  const has = [...control(name).options].map(({ value, text }) => [value, text]);
  if (JSON.stringify(has) !== JSON.stringify(pairs)) control(name).replaceChildren(...pairs.map(([value, text]) => option(text, value)));
}

export class Controls {
  // `page` has the functions `act`, `block` and `choosePlace` of main.js.
  constructor(zones, page) {
    // `typing` is the box with text that the address does not hold yet, and `typed` the last that gave it some.
    Object.assign(this, { page, typing: null, typed: null });
    control("when").append(...Object.entries(PRESETS).map(([key, [title]]) => option(title, key)));
    control("zone").append(option("None", ""), ...zones.map(({ name }) => name).sort().map((name) => option(name, name)));
    byId("zone-label").hidden = !zones.length;
    const form = byId("controls");
    form.onchange = control("show").onchange = ({ target }) => this.changed(target);
    form.onsubmit = (event) => event.preventDefault();
    form.oninput = ({ target }) => (this.typing = target.matches("input") ? target : null);
    form.addEventListener("focusout", ({ target }) => {
      if (target === this.typing && target.type === "date") this.changed(target, true);
      this.typed = null;
    });
    for (const step of ["earlier", "later"]) {
      byId(step).onclick = () => (this.forgetTyping(), page.act((_, days) => days?.[step]));
    }
  }

  forgetTyping() {
    this.typing = this.typed = null;
  }

  // What the archive offers. After a new run, only what has changed is filled in again.
  offer(archive) {
    if (JSON.stringify(archive.variables) !== JSON.stringify(this.archive?.variables)) this.offerVariables(archive);
    this.archive = archive;
    const years = [];
    for (let year = yearOf(archive.latest_day); year >= yearOf(archive.first_day); year--) years.push([`${year}`, `${year}`]);
    setOptions("year", years);
    this.years = years;
    for (const input of ["start", "end"].map(control).filter((input) => input !== this.typing)) {
      if (input.max !== archive.latest_day) Object.assign(input, { min: archive.first_day, max: archive.latest_day });
    }
  }

  offerVariables(archive) {
    const [weather, indices] = ["Weather", "Crops and moisture"].map((label) => element("optgroup", "", { label }));
    for (const { name, title, is_index: isIndex, extremes } of archive.variables) {
      const group = isIndex ? indices : weather;
      group.append(option(title, name), ...Object.entries(extremes).map(([which, words]) => option(words, `${name}:${which}`)));
      if (name === "first_frost") group.append(option("First killing frost (−2 °C)", "first_frost:killing"));
      if (name === "chu") group.append(option("Corn heat units, to a killing frost", "chu:killing"));
    }
    control("variable").replaceChildren(weather, indices);

    const thresholds = new Map(archive.variables.flatMap((each) => each.thresholds).map((each) => [each.name, each]));
    byId("thresholds").replaceChildren(...[...thresholds.values(), UNTIL_FROST].map(labelled));
  }

  variableNamed(name) {
    return this.archive.variables.find((variable) => variable.name === name);
  }

  show(view) {
    this.view = view;
    const variable = this.variableNamed(view.variable);
    const isKilling = view.variable === "chu" ? view.until_frost : view.variable === "first_frost" && view.frost_c === KILLING_FROST_C;
    const kind = view.statistic && !variable?.is_yearly ? view.statistic : isKilling && "killing";
    const what = kind ? `${view.variable}:${kind}` : view.variable;
    // A link may ask for an extreme that the menu does not offer.
    control("variable").querySelector(":scope > option")?.remove();
    if (variable && ![...control("variable").options].some(({ value }) => value === what)) {
      control("variable").append(option(`${variable.title}, ${kind === "min" ? "lowest" : "highest"} day`, what));
    }
    const [from, to] = view.normal.split("-");
    // A normal may start or end a few years outside the record.
    for (const [name, year] of [["normal_from", from], ["normal_to", to]]) {
      setOptions(name, !year || this.years.some(([known]) => known === year) ? this.years : [...this.years, [year, year]]);
    }
    this.fill({
      variable: what,
      when: presetOf(view),
      show: view.show,
      zone: view.zone ?? "",
      other_place: view.other_place ?? "",
      normal_from: from,
      normal_to: to,
    });
    for (const input of byId("thresholds").querySelectorAll("input")) {
      const known = [...(variable?.thresholds ?? []), ...(view.until_frost ? [UNTIL_FROST] : [])].find(({ name }) => name === input.name);
      input.parentElement.hidden = !known;
      if (known) this.fill({ [input.name]: view[input.name] ?? String(known.default) });
    }
    const isYearly = Boolean(variable?.is_yearly) && !(view.period === "season" && !view.start && !view.last);
    for (const id of ["when-label", "start-label", "end-label"]) byId(id).hidden = isYearly;
    byId("year-label").hidden = !isYearly;
    document.querySelectorAll("label.normal").forEach((label) => (label.hidden = !this.archive.normal && !view.normal));
    byId("show-label").hidden &&= view.show === "value";
    byId("no-normal").hidden = Boolean(view.normal || this.archive.normal);
    control("show").querySelector("[value=percent]").disabled = !variable?.has_percent;
    if (view.other_year || view.other_place) byId("more").open = true;
  }

  // `days` is the server's reply for the view; null if it refused the view.
  showDays(days) {
    const { view, archive } = this;
    const last = days?.last ?? view.end ?? view.date ?? archive.latest_day;
    setOptions("other_year", [["", "None"], ...(days?.other_years ?? [])]);
    this.fill({ start: days?.first ?? view.start ?? last, end: last, year: last.slice(0, 4), other_year: view.other_year ?? "" });
    for (const step of ["earlier", "later"]) byId(step).disabled = !days?.[step];
  }

  fill(values) {
    for (const [name, value] of Object.entries(values)) {
      // A date that is set again loses what is being typed into it.
      if (control(name) !== this.typing && control(name).value !== value) control(name).value = value ?? "";
    }
  }

  // Beside the control that it names; otherwise under them all.
  showProblem(error) {
    const problem = byId("problem");
    document.querySelectorAll("[aria-invalid]").forEach((input) => {
      ["aria-invalid", "aria-describedby"].forEach((name) => input.removeAttribute(name));
    });
    Object.assign(problem, { hidden: !error, textContent: error?.message ?? "" });
    const named = error?.control === "township" ? byId("search-text") : control(CONTROL_OF[error?.control] ?? error?.control ?? "");
    const input = named?.closest("label")?.hidden ? null : named;
    if (input?.closest("details")) byId("more").open = true;
    if (input?.id === "search-text") byId("search").append(problem);
    else (input?.closest("label") ?? byId("controls")).after(problem);
    input?.setAttribute("aria-invalid", "true");
    input?.setAttribute("aria-describedby", "problem");
  }

  // A date box reports each key, also the years 0002 and 0020 on the way to 2009. Those wait until it is left.
  changed(input, isLeft = false) {
    const { name, value, validity } = input;
    const isDate = input.type === "date";
    const isBad = validity.badInput || validity.valueMissing || (isDate && yearOf(value) < 1000);
    if (isBad && isDate && !isLeft) return;
    if (isBad) return this.page.block({ message: isDate ? "Give a whole date." : "Give a number.", control: name });
    // One spell of typing is one step for Back.
    const method = isDate && this.typed === input ? "replaceState" : "pushState";
    Object.assign(this, { typing: null, typed: input });
    if (name === "zone") return this.page.choosePlace({ zone: value });
    this.page.act((view, days) => this.changesFor(name, value, view, days), method);
  }

  // Each change starts from the days that are shown, never from a date that only the address holds.
  changesFor(name, value, view, days) {
    const date = (day) => (day >= this.archive.latest_day ? "" : day); // with none, it follows the latest day
    const given = view.end ?? view.date;
    const last = days?.last ?? given ?? this.archive.latest_day;
    const [first, anchor] = [days?.first ?? view.start ?? last, given ? date(last) : ""];
    if (name === "variable") return this.toVariable(view, anchor, ...value.split(":"));
    if (name === "when") return { ...NO_DAYS, ...(PRESETS[value][1] ? { ...PRESETS[value][1], date: anchor } : { start: first, end: date(last) }) };
    if (name === "start") return { ...NO_DAYS, start: value, end: date(last) };
    if (name === "end") return view.last || presetOf(view) === "day" ? { date: value, end: "" } : { ...NO_DAYS, start: first, end: value };
    if (name === "year") return { ...NO_DAYS, period: "year", date: date(`${value}-12-31`) };
    if (name === "show") return { show: value === "value" ? "" : value, anomaly: "", normal: view.normal };
    if (!name.startsWith("normal_")) return { [name]: value };
    const [from, to] = view.normal.split("-");
    return { normal: name === "normal_from" ? `${value}-${to || value}` : `${from || value}-${value}` };
  }

  // A total or an extreme of one day is seldom what is meant, so those start with a longer period.
  toVariable(view, date, name, kind = "") {
    const [was, variable] = [this.variableNamed(view.variable), this.variableNamed(name)];
    const changes = { variable: name, statistic: kind === "killing" ? "" : kind };
    changes.until_frost = name === "chu" && kind ? KILLING_FROST_C : "";
    if (name === "first_frost") changes.frost_c = kind === "killing" ? KILLING_FROST_C : "";
    if (view.show === "percent" && !variable.has_percent) changes.show = "anomaly";
    const days = { ...NO_DAYS, date };
    // A sum can only stop at a frost within a season.
    if (changes.until_frost && !view.start && view.period !== "season") return { ...changes, ...days, ...PRESETS.growing[1] };
    if (variable.is_yearly) {
      return { ...changes, ...days, period: "year", date: days.date || (name === "last_frost" ? "" : this.archive.frost_date) };
    }
    if (["swe", "soil_water"].includes(name) && !["swe", "soil_water"].includes(view.variable)) return { ...changes, ...days };
    if (presetOf(view) !== "day" && !was?.is_yearly) return changes;
    const month = Number((days.date || this.archive.latest_day).slice(5, 7));
    const longer = (month >= 5 && month <= 10) || ["gdd", "chu"].includes(name) ? "growing" : "last30";
    return { ...changes, ...days, ...PRESETS[changes.statistic ? "last7" : variable.is_total ? longer : "day"][1] };
  }
}

function presetOf({ start, last, period, season = USUAL_SEASON }) {
  if (start) return "other";
  const matches = (days) =>
    last ? days.last === last : !days.last && (days.period ?? "day") === period && (period !== "season" || days.season === season);
  return Object.keys(PRESETS).find((key) => PRESETS[key][1] && matches(PRESETS[key][1])) ?? "other";
}
