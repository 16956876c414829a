// The sections that only a feed of places has.

const MOST_MAP_EDGES = 200;
const HOT_SPOTS = 10; // listed beside the map
const WHOLE_MAP = { zoom: 1, centre: null };

const figure = (value) => (value >= 100 ? whole(value) : digits(value, 2));
// "100 m" and "200 m" give "100 to 200 m".
const between = (from, to) => `${from.split(" ")[1] === to.split(" ")[1] ? from.split(" ")[0] : from} to ${to}`;
const nextHorizon = ({ forecast, calendar }) => calendar.length(forecast.horizon).replace(/^1 /, "");

function describeSpot(view, spot) {
  const { report } = view;
  if (!spot) return put("map-spot", html("p", { class: "aside screen" }, "Point at a place for its figures, or click to keep them here."));
  put("map-spot",
    html("h3", {}, spot.node ? nameButton(view, spot.node) : html("bdi", {}, spot.name), " ",
      spot.rising && html("span", { class: "tag rising" }, "rising")),
    html("p", {}, `Number ${whole(spot.rank)} of ${whole(report.atlas.total)}, with ${counted(spot.events, "event")} so far.`,
      spot.expected !== null && ` Next ${nextHorizon(report)}: ${figure(spot.expected)} expected (90% range: ${whole(spot.low)} to ${whole(spot.high)}).`,
      spot.last_expected !== null && ` The last had ${whole(spot.last_observed)}, against ${figure(spot.last_expected)} expected.`));
}

function showLegend({ atlas, forecast, significant }, what) {
  const range = ({ from, to }) => (from === null ? `up to ${figure(to)}` : `${figure(from)} to ${figure(to)}`);
  const rises = atlas.spots.filter((spot) => spot.rising).length;
  put("map-legend-title", what);
  put("map-legend",
    atlas.shades.map((shade) => html("li", {}, html("i", { class: "block", style: `background: ${shade.colour}` }), range(shade))),
    forecast && html("li", {}, html("i", { class: "ring" }), `rising (${whole(rises)})`),
    significant.length && html("li", {}, "→ significant edge"));
}

function showMap(view) {
  const { report, camera } = view;
  const { atlas, forecast, totals, calendar } = report;
  const { spots, kind } = atlas;
  const chosen = spots.find((spot) => spot.name === view.spot);
  const tenth = Math.round(spots.length / 10);
  const sum = (some) => some.reduce((total, spot) => total + spot.value, 0);
  put("map-note",
    spots.length < totals.nodes ? `${whole(spots.length)} of ${counted(totals.nodes, "node")}` : counted(spots.length, kind),
    atlas.grid && ` of ${atlas.grid}`,
    forecast ? `, coloured by the forecast for ${calendar.stretch(forecast.first, forecast.first + forecast.horizon)}.` : ", coloured by their events so far.",
    tenth > 1 && sum(spots) > 0 && ` The highest tenth of them hold ${whole((100 * sum(spots.slice(0, tenth))) / sum(spots))}% of the total.`,
    spots.length < atlas.total && ` A page has room for no more, so the lowest are left out${view.live ? "" : "; map.geojson has all"}.`,
    atlas.distant && ` Zoom out for ${counted(atlas.distant, kind)} far from the rest.`);
  showLegend(report, forecast ? `Events expected in the next ${nextHorizon(report)}` : "Events so far");

  const change = (choices) => view.change(choices, "map");
  const projection = projectionOf(atlas, byId("map-picture").clientWidth, camera);
  put("map-picture", drawAtlas(atlas, projection, report.significant.slice(0, MOST_MAP_EDGES), chosen, {
    hover: (spot) => describeSpot(view, spot ?? chosen),
    pick: (spot) => change({ spot: spot?.name }),
    pan: (centre) => change({ camera: { ...camera, centre } }),
  }));
  describeSpot(view, chosen);

  const centreOf = (spot) => [spot.longitude, spot.latitude];
  const zoomed = (factor) => ({
    zoom: Math.min(Math.max(camera.zoom * factor, 2 ** -10), 2 ** 10), centre: camera.centre ?? (chosen && centreOf(chosen)),
  });
  const control = (text, label, next) =>
    html("button", { "data-key": label, "aria-label": label, title: label, click: () => change({ camera: next }) }, text);
  put("map-zoom", control("+", "Zoom in", zoomed(2)), control("−", "Zoom out", zoomed(0.5)), control("Fit", "Fit the map", WHOLE_MAP));

  const show = (spot) => change({ spot: spot.name, camera: camera.centre ? { ...camera, centre: centreOf(spot) } : camera });
  const name = (spot) => [
    html("button", { class: "name", "data-key": spot.name, "aria-current": spot === chosen, click: () => show(spot) }, html("bdi", {}, spot.name)),
    " ", spot.rising && html("span", { class: "tag rising" }, "rising"),
  ];
  const rises = spots.slice(HOT_SPOTS).filter((spot) => spot.rising).slice(0, HOT_SPOTS / 2);
  put("hot-spots", table([
    ["#", "rank", (spot) => whole(spot.rank)],
    ["Hot spot", "", name],
    ...(forecast ? [["Next", "number", (spot) => figure(spot.value)]] : []),
    ["So\u00a0far", "number", (spot) => whole(spot.events)],
  ], [...spots.slice(0, HOT_SPOTS), ...rises]));
}

function showSpread({ report: { spread } }) {
  const rows = rowsOf(spread.rows);
  const apart = ({ from, to, unit }, at) => {
    if (unit === "m") return at ? `${between(distance(from), distance(to))} away` : "The same place";
    if (!to) return "The same area";
    return from === to ? `${counted(to, "border")} away` : `${from} to ${counted(to, "border")} away`;
  };
  const most = largest(rows.map((row) => row.high));
  put("spread-note", spread.finding,
    rows.some((row) => row.low > 0 && !row.significant) && " A band’s interval lies above 0, but the bands together do not pass the test.");
  put("spread-table", rows.length && table([
    ["Where", "", (row) => [apart(row, rows.indexOf(row)), " ", !row.significant && html("span", { class: "tag" }, "not significant")]],
    ["Extra events per 100", "number", (row) => amount(100 * row.weight)],
    ["95% interval", "number", (row) => `${amount(100 * row.low)} to ${amount(100 * row.high)}`],
    ["", "gauge", (row) => interval(row, most)],
  ], rows, (row) => (row.significant ? undefined : "doubtful")));
}

// The header's figures about the spread. They stand in for those of single pairs, which rarely show it.
function spreadFigures({ spread, calendar }) {
  const rows = rowsOf(spread.rows);
  const reached = rows.slice(0, rows.findLastIndex((row) => row.significant) + 1);
  if (!reached.length) return [["spread to places nearby", rows.length ? "None shown" : "Too early"]];
  return [
    ["more events nearby for every 100, over all places", digits(100 * reached.reduce((sum, row) => sum + row.weight, 0), 2)],
    ["until half of those have come", calendar.about(Math.max(spread.halfLife, 1))],
  ];
}

function showKnox({ report: { knox } }) {
  const rows = rowsOf(knox.rows);
  const span = (seconds) => (seconds >= 86400 ? counted(seconds / 86400, "day") : duration(1000 * seconds));
  const delay = ({ from_seconds: from, to_seconds: to }) => {
    if (!to) return knox.datesOnly ? "Same day" : "Same time";
    if (!from) return `Up to ${span(to)}`;
    return between(span(knox.datesOnly && to - from > 86400 ? from + 86400 : from), span(to));
  };
  const apart = ({ from_m: from, to_m: to }) => (!to ? "Same location" : from ? between(distance(from), distance(to)) : `Up to ${distance(to)}`);
  const cell = (row) => html("span", { class: row.significant ? `ratio marked${row.ratio >= 1.2 ? " strong" : ""}` : "ratio" },
    html("b", {}, row.ratio === null ? "–" : row.ratio.toFixed(2), row.significant && "*"),
    html("small", {}, `${whole(row.observed)} / ${amount(row.expected)}`, html("br"), `p = ${row.p_value.toFixed(3)}`));
  const delays = rows.filter((row) => !row.to_m);
  const lines = rows.filter((row) => !row.to_seconds).map((first) => rows.filter((row) => row.to_m === first.to_m));
  put("knox-table", table([
    ["Apart", "", (line) => apart(line[0])],
    ...delays.map((first, at) => [delay(first), "number", (line) => cell(line[at])]),
  ], lines));
  const marked = rows.filter((row) => row.significant).length;
  put("knox-note",
    marked ? `${marked} of ${rows.length} bands ${marked > 1 ? "have" : "has"} clearly more pairs than chance would give. ` : "No band has clearly more pairs than chance would give. ",
    `The pairs are among ${knox.isCut ? "the latest " : ""}${counted(knox.incidents, "incident")}, each at ${knox.exact ? "its own coordinates" : "the place of its node"}. `,
    `The test shuffled the times of ${knox.tested < knox.incidents ? `${whole(knox.tested)} of them, in neighbourhoods drawn at random,` : "all of them"} ${knox.shuffles} times.`);
}
