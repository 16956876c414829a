// Building the page. Text only ever becomes a text node or an attribute's value, never markup.

const byId = (id) => document.getElementById(id);
const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const put = (id, ...children) => byId(id).replaceChildren(...children.flat().filter(Boolean));
const putList = (id, lines) => put(id, lines.map((line) => html("li", {}, line)));

// A column is [heading, class, the cell's content for a row].
function table(columns, rows, classOf = () => undefined) {
  const heads = columns.map(([heading, kind]) => html("th", { scope: "col", class: kind }, heading));
  const line = (row) =>
    html("tr", { class: classOf(row) }, columns.map(([, kind, cell]) => html("td", { class: kind }, cell(row))));
  return html("table", {}, html("thead", {}, html("tr", {}, heads)), html("tbody", {}, rows.map(line)));
}

const percent = (share) => `${(100 * Math.min(share || 0, 1)).toFixed(1)}%`;
const bar = (share) => html("span", {}, html("i", { style: `width: ${percent(share)}` }));

function interval({ low, weight, high }, most) {
  const span = `left: ${percent(low / most)}; right: ${percent(Math.max(1 - high / most, 0))}`;
  return html("span", {},
    html("i", { class: "span", style: span }),
    html("i", { class: "point", style: `left: ${percent(weight / most)}` }));
}

// An edge's delay, on a logarithmic scale that all rows share.
function delayRange({ early, wait, late }, quickest, slowest, label) {
  const place = (delay) => Math.log(delay / quickest);
  const range = interval({ low: place(early), weight: place(wait), high: place(late) }, place(slowest));
  return filled(range, { role: "img", "aria-label": label, title: label }, []);
}

function sparkline(values) {
  const most = largest(values) || 1;
  const steps = values.map((value, at) => {
    if (value === null) return "";
    const point = `${1 + (70 * at) / Math.max(values.length - 1, 1)},${19 - (18 * value) / most}`;
    return (values[at - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
  });
  return svg("svg", { class: "spark", viewBox: "0 0 72 20", "aria-hidden": true }, svg("path", { d: steps.join("") }));
}

// Redraws, and gives the keyboard's focus back to the new element with the same key.
function keepingFocus(redraw) {
  const before = document.activeElement;
  const [key, home] = [before?.dataset?.key, before?.parentElement?.closest("[id]")];
  const alike = () => [...home.querySelectorAll("[data-key]")].filter((other) => other.dataset.key === key);
  const turn = key && alike().indexOf(before);
  redraw();
  if (key && !before.isConnected) (alike()[turn] ?? alike()[0])?.focus({ preventScroll: true });
}
