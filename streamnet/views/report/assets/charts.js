// The charts over time, drawn by Plotly.

const LINE_COLOURS = ["#2166ac", "#1b9e77", "#8e5bb5", "#b8950b", "#55626f"];
const SELECTED_COLOUR = "#c2500a";

// Plotly reads tags, entities, templates and TeX in any text that it is given.
const literal = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function periodsOf({ course, calendar, binMs }) {
  const periods = course.edges.slice(1).map((stop, at) => [course.edges[at], stop]);
  return {
    x: periods.map(([first, stop]) => calendar.position((first + stop) / 2)),
    width: periods.map(([first, stop]) => 0.86 * (stop - first) * (calendar.dated ? binMs : 1)),
    names: periods.map(([first, stop]) => calendar.stretch(first, stop)),
  };
}

function outagesWithin({ course, outages }) {
  const [start, end] = [course.edges[0], course.edges.at(-1)];
  return outages
    .map(([first, stop]) => [Math.max(first, start), Math.min(stop, end)])
    .filter(([first, stop]) => first < stop);
}

function periodsNote(report) {
  const { course: { edges }, calendar } = report;
  const length = edges.at(-1) - edges.at(-2);
  return [
    `Events in each period of ${calendar.length(length)}, ${calendar.stretch(edges[0], edges.at(-1))}.`,
    edges[1] - edges[0] < 0.98 * length && "The first period is shorter.",
    outagesWithin(report).length && "Grey bands are outages, with no data.",
  ].filter(Boolean).join(" ");
}

function plot(id, report, traces) {
  const { calendar, course: { edges } } = report;
  const shapes = outagesWithin(report).map(([first, stop]) => ({
    type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, line: { width: 0 }, fillcolor: "#eceef1",
    x0: calendar.position(first), x1: calendar.position(stop),
  }));
  chart(id, traces, { type: calendar.dated ? "date" : "linear", range: [edges[0], edges.at(-1)].map(calendar.position) }, shapes);
}

function chart(id, traces, across, shapes = []) {
  const element = byId(id);
  const [width, height] = [element.clientWidth, 290];
  const axis = { fixedrange: true, automargin: true, gridcolor: "#e9edf1", zeroline: false };
  Plotly.react(element, traces, {
    width, height, shapes, showlegend: false, dragmode: false, hovermode: "closest",
    margin: { l: 36, r: 18, t: 10, b: 28 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#55626f" },
    xaxis: { ...axis, ...across, showgrid: false, ticks: "outside", tickcolor: "#c5cdd6", linecolor: "#c5cdd6" },
    yaxis: { ...axis, rangemode: "tozero" },
  }, { displayModeBar: false }).then(() => {
    // With a view box, a chart shrinks to the paper.
    for (const layer of element.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
  });
}

function line(periods, y, color, name, width) {
  return {
    x: periods.x, y, mode: "lines+markers", line: { color, width }, marker: { size: width + 2 },
    hoverinfo: "text", hovertext: y.map((value, at) => `${literal(name)}: ${amount(value ?? 0)}<br>${periods.names[at]}`),
  };
}

function drawMovement(report, selected) {
  const top = report.leaders.slice(0, LINE_COLOURS.length);
  const nodes = [...new Set([...top, selected])].filter((node) => node.rank);
  const colour = (node) => (node === selected ? SELECTED_COLOUR : LINE_COLOURS[top.indexOf(node)]);
  const periods = periodsOf(report);
  put("movement-key", nodes.map((node) => html("li", {},
    html("i", { style: `background: ${colour(node)}` }), html("bdi", {}, clipped(node.name, 40)))));
  put("movement-note", periodsNote(report));
  plot("movement-chart", report, nodes.map((node) => line(
    periods, report.course.influence[node.order], colour(node), clipped(node.name, 40), node === selected ? 2.5 : 1.3)));
}

function bars(periods, y) {
  const hovertext = y.map((value, at) => `Observed: ${whole(value ?? 0)}<br>${periods.names[at]}`);
  return { type: "bar", x: periods.x, y, width: periods.width, marker: { color: "#b9cfe6" }, hoverinfo: "text", hovertext };
}

function drawCounts(report, node) {
  const periods = periodsOf(report);
  put("counts-note", periodsNote(report));
  plot("counts-chart", report, [
    bars(periods, report.course.observed[node.order]),
    line(periods, report.course.expected[node.order], SELECTED_COLOUR, "Expected", 2),
  ]);
}

function drawBacktest({ start, expected, observed }, { dated }) {
  const grain = dated && Date.parse(start[1]) - Date.parse(start[0]);
  const periods = {
    x: start.map((text) => (dated ? new Date(text).toISOString().slice(0, -1) : Number(text))),
    names: start.map((text) => `From ${dated ? moment(Date.parse(text), grain) : `row ${text}`}`),
  };
  chart("backtest-chart", [bars(periods, observed), line(periods, expected, SELECTED_COLOUR, "Forecast", 2)],
    { type: dated ? "date" : "linear" });
}
