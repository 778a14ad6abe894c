// Numbers, dates and elements. Text always goes into the page as text, never as HTML.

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

export function numberInWords(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-CA", digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

export const classOf = (value, { edges }) => edges.filter((edge) => value > edge).length;

// `about` is the server's reply for a map or a chart.
export function valueInWords(value, about) {
  if (value === null) return "No value";
  if (about.classes) return about.classes.labels[classOf(value, about.classes)];
  if (about.year_of_dates) return dayInWords(about.dates[Math.round(value)]);
  const sign = about.is_anomaly && value > 0 ? "+" : "";
  return `${sign}${numberInWords(value, about.decimals)} ${about.unit}`.replace(" %", "%");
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
