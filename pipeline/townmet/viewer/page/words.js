// Numbers, dates and elements. Text always goes into the page as text, never as HTML.

const formats = [];

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

export function showList(id, texts) {
  byId(id).replaceChildren(...texts.map((text) => element("li", text)));
}

// Each row's first cell is its heading.
export function table(caption, titles, rows) {
  const made = element("table");
  made.createCaption().textContent = caption;
  made.createTHead().insertRow().append(...titles.map((title) => element("th", title, { scope: "col" })));
  const body = made.createTBody();
  for (const [heading, ...cells] of rows) {
    body.insertRow().append(element("th", heading, { scope: "row" }), ...cells.map((text) => element("td", text)));
  }
  return made;
}

// The server gives every date. It is shown in UTC, so that the visitor's time zone cannot shift it.
export function dayInWords(isoDate, parts = { day: "numeric", month: "short" }) {
  return new Date(isoDate).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
}

// Rounded as the server rounds the headline: from the number's exact value, with ties to the even digit.
export function numberInWords(value, decimals) {
  formats[decimals] ??= new Intl.NumberFormat("en-CA", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, roundingMode: "halfEven" });
  return formats[decimals].format(value.toFixed(30)).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

// `about` is the server's reply for a map or a chart, with its decimals under 10 and from 10 on.
export const rounded = (value, about) => numberInWords(value, about.decimals[Math.abs(value) < 10 ? 0 : 1]);

export const classOf = (value, { edges }) => edges.filter((edge) => value > edge).length;

export function valueInWords(value, about) {
  if (value === null) return "No value";
  if (about.classes) return about.classes.labels[classOf(value, about.classes)];
  if (about.year_of_dates) return dayInWords(about.dates[Math.round(value)]);
  const sign = about.is_anomaly && value > 0 ? "+" : "";
  return `${sign}${rounded(value, about)} ${about.unit}`.replace(" %", "%");
}

// About `count` round numbers within a range, and the decimals that they need.
export function roundTicks(low, high, count, leastStep = 0) {
  const rough = Math.max((high - low) / count, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let number = Math.ceil(low / step); number * step <= high; number++) ticks.push(number * step);
  return { ticks, decimals: Math.max(0, -Math.floor(Math.log10(step))) };
}
