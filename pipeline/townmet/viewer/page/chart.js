// A chart of days, beside the normal and the range of its years. Gaps stay gaps.

import { dayInWords, element, numberInWords, rounded, roundTicks, table, valueInWords } from "./words.js";

const HEIGHT = 170;
const MARGIN = { left: 44, right: 6, top: 8, bottom: 20 };

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.textContent = text;
  return made;
}

// Each run of positions in a row whose values pass a test.
function runsOf(values, passes = (value) => value !== null) {
  const runs = [];
  values.forEach((value, at) => {
    if (!passes(value, at)) return;
    if (runs.at(-1)?.at(-1) === at - 1) runs.at(-1).push(at);
    else runs.push([at]);
  });
  return runs;
}

function scalesFor(chart, width) {
  const known = [chart.values, chart.lowest, chart.highest, ...chart.others.map(({ values }) => values)].flat().filter((value) => value !== null);
  const low = known.length ? Math.min(...known) : 0;
  const high = Math.max(...known, low + 1);
  const step = (width - MARGIN.left - MARGIN.right) / chart.values.length;
  const bottom = HEIGHT - MARGIN.bottom;
  const x = (at) => MARGIN.left + (at + 0.5) * step;
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
  return { low, high, step, bottom, x, y };
}

function axes(chart, dates, width, { low, high, step, bottom, x, y }) {
  const { ticks, decimals } = roundTicks(low, high, 5, chart.decimals[0] ? 0 : 1);
  const parts = ticks.flatMap((tick) => [
    shape("path", { class: "grid", d: `M${MARGIN.left},${y(tick)}H${width - MARGIN.right}` }),
    shape("text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, numberInWords(tick, decimals)),
  ]);
  const isShort = chart.values.length < 45;
  const everyMonths = step * 30 < 34 ? 2 : 1;
  dates.forEach((date, at) => {
    const [, month, day] = date.split("-").map(Number);
    if (isShort ? at % (chart.values.length < 9 ? 2 : step * 7 < 50 ? 14 : 7) : day > 1 || (month - 1) % everyMonths) return;
    const label = dayInWords(date, isShort ? undefined : { month: "short" });
    parts.push(shape("path", { class: "grid", d: `M${x(at)},${MARGIN.top}V${bottom + 4}` }));
    if (x(at) + 6.5 * label.length < width) parts.push(shape("text", { x: x(at), y: HEIGHT - 4 }, label));
  });
  return parts;
}

function curves(chart, daysSoFar, { step, bottom, x, y }) {
  const points = (values, run) => run.map((at) => `${x(at)},${y(values[at])}`);
  // A line of no length still shows a lone day, as a dot.
  const line = (values) => runsOf(values).map((run) => `M${points(values, run).join("L")}h0`).join("");
  const bars = (values) => runsOf(values).flat().map((at) => `M${x(at)},${y(0)}V${y(values[at])}`).join("");
  const range = runsOf(chart.normal).map(
    (run) => `M${[...points(chart.highest, run), ...points(chart.lowest, run).reverse()].join("L")}Z`,
  );
  const gaps = runsOf(chart.values, (value, at) => value === null && at < daysSoFar).map(
    (run) => `M${x(run[0] - 0.5)},${MARGIN.top}h${run.length * step}V${bottom}h${-run.length * step}Z`,
  );
  return [
    shape("path", { class: "range", d: range.join("") }),
    shape("path", { class: "gap", d: gaps.join("") }),
    shape("path", { class: "normal", d: line(chart.normal) }),
    ...chart.others.map(({ values, kind }) => shape("path", { class: `other other-${kind}`, d: line(values) })),
    shape("path", { class: "values", d: (chart.as_bars ? bars : line)(chart.values) }),
  ];
}

function tableOf(chart, { dates, label }) {
  const hasNormal = chart.normal.some((value) => value !== null);
  const columns = [{ label, values: chart.values }, ...(hasNormal ? [{ label: "Normal", values: chart.normal }] : []), ...chart.others];
  const rows = chart.values.map((_, at) => [
    dayInWords(dates[at]),
    ...columns.map(({ values }) => (values[at] === null ? "" : rounded(values[at], chart))),
  ]);
  const folded = element("details");
  folded.append(element("summary", "As a table"), table(`${chart.title} (${chart.unit})`, ["Day", ...columns.map(({ label }) => label)], rows));
  return folded;
}

// `days` has the chart's `dates`, the `label` of its own curve, the archive's `latest`, and the one `chosen`.
export function chartFigure(chart, days, width) {
  const scales = scalesFor(chart, width);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", tabindex: 0, "aria-label": `${chart.title}. Arrow keys read the days.` });
  const [marker, keys] = [shape("path", { class: "marker" }), element("p")];
  const daysSoFar = days.dates.filter((date) => date <= days.latest).length;
  const chosen = days.dates.filter((date) => date < days.chosen).length;
  svg.append(...axes(chart, days.dates, width, scales), ...curves(chart, daysSoFar, scales), marker);
  const hasGaps = chart.values.slice(0, daysSoFar).includes(null);

  let at;
  function readOff(position) {
    at = Math.min(Math.max(position, 0), chart.values.length - 1);
    const key = (kind, text) => element("span", text, { className: `key ${kind}` });
    const short = (values) => rounded(values[at], chart);
    marker.setAttribute("d", `M${scales.x(at)},${MARGIN.top}V${scales.bottom}`);
    const own = at < daysSoFar ? valueInWords(chart.values[at], chart) : "not known yet";
    keys.replaceChildren(element("strong", dayInWords(days.dates[at])), key("values", `${days.label}: ${own}`));
    if (chart.normal[at] !== null) {
      keys.append(key("normal", `Normal ${short(chart.normal)}`));
      keys.append(key("range", `Range ${short(chart.lowest)} to ${short(chart.highest)}`));
    }
    chart.others.forEach(({ label, values, kind }) => {
      keys.append(key(`other-${kind}`, `${label}: ${valueInWords(values[at], chart)}`));
    });
    if (hasGaps) keys.append(key("blank", "No value"));
  }

  svg.onpointerdown = svg.onpointermove = (event) =>
    readOff(Math.floor((event.clientX - svg.getBoundingClientRect().left - MARGIN.left) / scales.step));
  // A finger also leaves when it lifts, and then its reading stays.
  svg.onpointerleave = (event) => event.pointerType === "mouse" && readOff(chosen);
  svg.onkeydown = (event) => {
    const steps = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!steps) return;
    event.preventDefault();
    keys.ariaLive = "polite";
    readOff(at + steps);
  };
  readOff(chosen);

  const figure = element("figure");
  figure.append(element("figcaption", `${chart.title} (${chart.unit})`), keys, svg, tableOf(chart, days));
  return figure;
}
