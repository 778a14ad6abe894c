// The question's controls: showing a view in them, and what each of them changes in the address.
import { byId, element } from "./words.js";

const NO_DAYS = { period: "", season: "", last: "", start: "", end: "", date: "" };
const USUAL_SEASON = "05-01:08-31";
const KILLING_FROST_C = "-2";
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

export class Controls {
  // `change` is called with the parts of the address that change.
  constructor(zones, change, findPlace) {
    Object.assign(this, { change, findPlace, days: null });
    control("when").append(...Object.entries(PRESETS).map(([key, [title]]) => option(title, key)));
    control("zone").append(option("None", ""), ...zones.map(({ name }) => name).sort().map((name) => option(name, name)));
    byId("zone-label").hidden = !zones.length;
    byId("controls").onchange = control("show").onchange = ({ target }) => this.changed(target);
    byId("controls").onsubmit = (event) => event.preventDefault();
  }

  offer(archive) {
    this.archive = archive;
    const [weather, indices] = ["Weather", "Crops and moisture"].map((label) => element("optgroup", "", { label }));
    for (const { name, title, is_index: isIndex, extremes } of archive.variables) {
      const group = isIndex ? indices : weather;
      group.append(option(title, name), ...Object.entries(extremes).map(([which, words]) => option(words, `${name}:${which}`)));
      if (name === "first_frost") group.append(option("First killing frost (−2 °C)", "first_frost:killing"));
      if (name === "chu") group.append(option("Corn heat units, to a killing frost", "chu:killing"));
    }
    control("variable").replaceChildren(weather, indices);

    const thresholds = new Map(archive.variables.flatMap((each) => each.thresholds).map((each) => [each.name, each]));
    byId("thresholds").replaceChildren(
      ...[...thresholds.values()].map(({ name, title, unit }) => {
        const label = element("label", `${title}, ${unit}`);
        label.append(element("input", "", { name, type: "number", step: "any", required: true }));
        return label;
      }),
    );
    const years = [];
    for (let year = yearOf(archive.latest_day); year >= yearOf(archive.first_day); year--) years.push(year);
    for (const name of ["year", "other_year", "normal_from", "normal_to"]) {
      control(name).replaceChildren(...years.map((year) => option(year, year)));
    }
    control("other_year").prepend(option("None", ""));
    for (const name of ["start", "end"]) Object.assign(control(name), { min: archive.first_day, max: archive.latest_day });
  }

  variableNamed(name) {
    return this.archive.variables.find((variable) => variable.name === name);
  }

  show(view) {
    this.view = view;
    const variable = this.variableNamed(view.variable);
    const isKilling = { first_frost: view.frost_c, chu: view.until_frost }[view.variable] === KILLING_FROST_C;
    const kind = isKilling ? "killing" : variable?.extremes[view.statistic] && view.statistic;
    const [from, to] = view.normal.split("-");
    this.fill({
      variable: kind ? `${view.variable}:${kind}` : view.variable,
      when: presetOf(view),
      show: view.show,
      zone: view.zone ?? "",
      other_year: view.other_year ?? "",
      other_place: view.other_place ?? "",
      normal_from: from,
      normal_to: to,
    });
    for (const input of byId("thresholds").querySelectorAll("input")) {
      const known = variable?.thresholds.find(({ name }) => name === input.name);
      input.parentElement.hidden = !known;
      if (known) this.fill({ [input.name]: view[input.name] ?? String(known.default) });
    }
    const isYearly = Boolean(variable?.is_yearly);
    for (const id of ["when-label", "start-label", "end-label"]) byId(id).hidden = isYearly;
    byId("year-label").hidden = !isYearly;
    document.querySelectorAll("label.normal").forEach((label) => (label.hidden = !this.archive.normal && !view.normal));
    control("show").querySelector("[value=percent]").disabled = !variable?.has_percent;
    if (view.other_year || view.other_place) byId("more").open = true;
  }

  // `layer` is the server's map, with its days and the steps from them; null if it refused the view.
  showDays(layer) {
    const { view, archive } = this;
    const last = view.end ?? view.date ?? archive.latest_day;
    this.days = layer?.days ?? [view.start ?? last, last];
    this.fill({ start: this.days[0], end: this.days[1], year: String(yearOf(this.days[0])) });
    for (const step of ["earlier", "later"]) {
      Object.assign(byId(step), { disabled: !layer?.[step], onclick: () => this.change(layer[step]) });
    }
  }

  fill(values) {
    for (const [name, value] of Object.entries(values)) {
      // A date that is set again loses what is being typed into it.
      if (control(name).value !== value) control(name).value = value ?? "";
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

  changed(input) {
    const { name, value } = input;
    const { view, archive } = this;
    // The server's days may still be those of an earlier question.
    const [first, last] = [view.start ?? this.days?.[0], view.end ?? this.days?.[1]];
    const date = (day) => (day >= archive.latest_day ? "" : day); // with none, it follows the latest day
    if (input.validity.badInput || input.validity.valueMissing) {
      const words = input.type === "date" ? "Give a whole date." : "Give a number.";
      this.change(null, Object.assign(new Error(words), { control: name }));
    } else if (name === "variable") {
      this.change(this.toVariable(...value.split(":")));
    } else if (name === "when") {
      this.change({ ...NO_DAYS, ...(PRESETS[value][1] ?? { start: first }), date: date(view.end ?? view.date ?? last) });
    } else if (name === "start") {
      this.change({ ...NO_DAYS, start: value, end: date(last) });
    } else if (name === "end") {
      const keepsLength = view.last || presetOf(view) === "day";
      this.change(keepsLength ? { date: value, end: "" } : { ...NO_DAYS, start: first, end: value });
    } else if (name === "year") {
      this.change({ ...NO_DAYS, period: "year", date: date(`${value}-12-31`) });
    } else if (name.startsWith("normal_")) {
      const [from, to] = [control("normal_from").value || value, control("normal_to").value || value];
      this.change({ normal: `${from}-${to}` });
    } else if (name === "other_place" && value) {
      this.findPlace(value, name);
    } else if (name === "zone") {
      this.change({ zone: value, township: "" });
    } else if (name === "show") {
      this.change({ show: value === "value" ? "" : value, anomaly: "", normal: view.normal });
    } else {
      this.change({ [name]: value });
    }
  }

  // A total or an extreme of one day is seldom what is meant, so those start with a longer period.
  toVariable(name, kind = "") {
    const { view } = this;
    const [was, variable] = [this.variableNamed(view.variable), this.variableNamed(name)];
    const changes = { variable: name, statistic: kind === "killing" ? "" : kind };
    changes.until_frost = name === "chu" && kind ? KILLING_FROST_C : "";
    if (name === "first_frost") changes.frost_c = kind === "killing" ? KILLING_FROST_C : "";
    if (view.show === "percent" && !variable.has_percent) changes.show = "anomaly";
    const days = { ...NO_DAYS, date: view.end ?? view.date ?? "" };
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
