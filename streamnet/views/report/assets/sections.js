// What each section says. `view` holds the report and the reader's choices.

const SURPRISING = 3; // a chance of one in a thousand
const CHECKS = {
  prediction: "Does the network help to predict?",
  calibration: "Do the forecasts’ ranges hold?",
  overdispersion: "Are the counts as steady as assumed?",
  stability: "Do bursts die out?",
};

function nameButton(view, node) {
  const attributes = { class: "name", "data-key": node.name, "aria-current": node === view.selected };
  const parts = node.name.split(/(?=@)/).flatMap((part) => [part, html("wbr")]); // where a line may break
  return html("button", { ...attributes, click: () => view.visit(node) }, html("bdi", {}, parts));
}

function moreButton(view, list, total) {
  const click = () => view.change({ [list]: view[list] * 3 });
  return view[list] < total && html("button", { "data-key": "more", click }, "Show more");
}

function showHeader({ report }) {
  const { totals, span, calendar, finding } = report;
  // The first sentence is the headline. A node's name may hold anything, so its end is found by its words.
  const first = report.spread && finding.startsWith(report.spread.finding) ? /^.*?\.(?= )/ : /^.*(?:other nodes|sets off another)\.(?= )/s;
  const cut = finding.match(first)?.[0].length;
  put("finding", cut ? [finding.slice(0, cut), html("span", {}, finding.slice(cut))] : finding);
  const grain = span && (span[1] - span[0] > 3 * DAY || report.binMs >= DAY ? DAY : 60e3);
  put("scope", report.events && (span
    ? `Events from ${moment(span[0], grain)} to ${moment(span[1], grain)}. Times are in UTC.`
    : `A table of counts over ${calendar.length(report.bins)}.`));
  const figures = [
    [`events from ${counted(totals.nodes, "node")}`, whole(report.events)],
    [`significant edge${totals.significant === 1 ? "" : "s"}`, whole(totals.significant)],
    ...(report.spread ? spreadFigures(report) : [
      ["of events put down to earlier ones, a node’s own included", `${whole(100 * report.triggeredShare)}%`],
      ["for an event’s effect to halve", calendar.length(report.halfLife)],
    ]),
  ];
  put("figures", report.events && figures.map(([what, value]) => html("div", {}, html("dt", {}, what), html("dd", {}, value))));
  putList("warnings", report.warnings.map((warning) => `Warning: ${warning}`));
}

function showInfluencers(view) {
  const { leaders, course, totals } = view.report;
  const rows = leaders.slice(0, view.leaderRows);
  put("ranking", table([
    ["#", "rank", (node) => node.rank],
    ["Node", "", (node) => nameButton(view, node)],
    ["Influence", "number", (node) => whole(node.influence)],
    ["", "gauge", (node) => bar(node.influence / leaders[0].influence)],
    ...(course ? [["Over time", "trend", (node) => sparkline(course.influence[node.order])]] : []),
  ], rows));
  put("ranking-more", moreButton(view, "leaderRows", leaders.length),
    rows.length < totals.leaders && `${whole(rows.length)} of ${counted(totals.leaders, "influencer")}.`);
  byId("movement").hidden = !course;
  if (course) drawMovement(view.report, view.selected);
}

// The stretches of the feed in which an edge was active, each as [from, to] in shares of its span.
function activeSpans(changes, shareOf) {
  const ends = changes.map((change) => shareOf(change.time));
  if (changes[0].change === "stopped") ends.unshift(0);
  if (changes.at(-1).change === "started") ends.push(1);
  return ends.filter((_, at) => at % 2 === 0).map((from, at) => [from, ends[2 * at + 1]]);
}

function showChanges(view) {
  const { changes, calendar, nodes, bins } = view.report;
  const { lastBin } = changes;
  const every = rowsOf(changes.rows);
  const rows = every.toReversed().slice(0, view.changeRows);
  const named = (name) => {
    const node = nodes.find((one) => one.name === name);
    return node ? nameButton(view, node) : html("bdi", {}, name);
  };
  const shareOf = (bin) => Math.max(1 - (lastBin - bin) / bins, 0);
  const timeline = ({ source, target }) => html("span", {},
    activeSpans(every.filter((one) => one.source === source && one.target === target), shareOf).map(([from, to]) =>
      html("i", { class: "span", style: `left: ${percent(from)}; right: ${percent(1 - to)}` })));
  put("change-table", table([
    ["By", "", (row) => calendar.day(row.time)],
    ["Source", "", (row) => named(row.source)],
    ["Target", "", (row) => named(row.target)],
    ["Change", "", (row) => row.change],
    [calendar.stretch(lastBin + 1 - bins, lastBin + 1), "gauge timeline", timeline],
  ], rows));
  put("change-more", moreButton(view, "changeRows", every.length), `${whole(rows.length)} of ${counted(changes.total, "change")}.`);
}

function showScene(view, id, scene, title) {
  const node = view.selected;
  put(`${id}-picture`, picture(scene, title, node, view.select));
  byId(id).querySelector(".chosen").replaceChildren(
    "Selected: ", nameButton(view, node),
    !node.drivers && !node.significant_edges ? ", which has no significant edge." :
      `, with ${counted(node.significant_edges, "significant edge")} going out and ${whole(node.drivers)} coming in.`,
    scene.points.some((point) => point.node === node) ? "" : " It is not in this picture.");
}

function showNetwork(view) {
  const { report, detail } = view;
  const { totals } = report;
  const width = byId("network-picture").clientWidth;
  if (report.scene?.width !== width || report.scene.detail !== detail) {
    const { nodes, edges } = strongest(report.active, report.leaders, detail);
    const biggest = width < 560 || nodes.length > 60 ? 7 : 12;
    const radius = (node) => 4.5 + (node.rank ? biggest * Math.sqrt(node.influence / report.leaders[0].influence) : 0);
    report.scene = { ...layout(nodes, edges, width, radius), edges, detail };
  }
  const { edges, points } = report.scene;
  const stopped = report.significant.length - report.active.length;
  const [left, alone] = [totals.significant - stopped - edges.length, totals.nodes - totals.connected];
  put("network-note",
    left
      ? `The strongest part: ${whole(edges.length)} of ${counted(totals.significant, "significant edge")}, among ` +
        `${counted(points.length, "node")}. It leaves out ${counted(left, "edge")} and ${counted(totals.nodes - points.length, "node")}.`
      : `Every significant edge${stopped ? " that has not stopped" : ""}: ${whole(edges.length)} among ${counted(points.length, "node")}.`,
    !left && alone && ` It leaves out ${counted(alone, "node")} with none.`);
  byId("detail-field").hidden = totals.connected <= 25 && totals.significant <= 25 * EDGES_PER_NODE;
  showScene(view, "network", report.scene, "The network of significant edges");
}

function edgeTable(view, edges, ends) {
  // One very wide interval must not flatten the rest.
  const most = Math.min(largest(edges.map((edge) => edge.high)), 2 * largest(edges.map((edge) => edge.weight)));
  const doubt = (edge) => (!edge.active ? "stopped" : edge.significant ? !edge.one_way && "not one-way" : "not significant");
  const mark = (edge, end) => end === ends.at(-1) && doubt(edge) && [" ", html("span", { class: "tag" }, doubt(edge))];
  const [quickest, slowest] = [Math.min(...edges.map((edge) => edge.early)), largest(edges.map((edge) => edge.late))];
  const { length } = view.report.calendar;
  const waits = (edge) => `Eight in ten reactions come after ${length(edge.early)} to ${length(edge.late)}`;
  return table([
    ...ends.map((end) => [end === "source" ? "Source" : "Target", "", (edge) => [nameButton(view, edge[end]), mark(edge, end)].flat()]),
    ["Weight", "number", (edge) => weight(edge.weight)],
    ["95% interval", "number", (edge) => `${weight(edge.low)} to ${weight(edge.high)}`],
    ...(ends.length > 1 ? [["", "gauge", (edge) => interval(edge, most)]] : []),
    ...("messages" in edges[0] ? [["Messages", "number", (edge) => whole(edge.messages)]] : []),
    ["Events explained", "number", (edge) => whole(edge.events)],
    ["Usual wait", "number wait", (edge) => html("span", { title: waits(edge) }, length(edge.wait))],
    ...(ends.length > 1 ? [["", "gauge delay", (edge) => delayRange(edge, quickest, slowest, waits(edge))]] : []),
  ], edges, (edge) => (edge.significant ? undefined : "doubtful"));
}

function showNode(view) {
  const { report, selected: node } = view;
  const ahead = report.forecasts.find((row) => row.node === node);
  byId("pick").value = node.order;
  put("node-name", html("bdi", {}, node.name));
  put("node-facts",
    `It has ${counted(node.events, "event")}`,
    node.self_weight >= 0.01 ? `, and each leads to about ${weight(node.self_weight)} more of its own.` : ".",
    node.rank && ` It is influencer number ${whole(node.rank)}, with about ${counted(node.influence, "event")} of others put down to it.`,
    ahead && ` The forecast for the next ${report.calendar.length(report.forecast.horizon).replace(/^1 /, "")} ` +
      `is ${amount(ahead.expected)} events (90% range: ${whole(ahead.low)} to ${whole(ahead.high)}).`);
  byId("counts").hidden = !report.course;
  if (report.course) drawCounts(report, node);
  const sides = [["drivers", "target", "source", node.drivers], ["driven", "source", "target", node.significant_edges]];
  for (const [id, own, other, total] of sides) {
    const edges = report.active.filter((edge) => edge[own] === node).sort((a, b) => b.events - a.events);
    const shown = edges.slice(0, view[id]);
    const note = total ? `${whole(shown.length)} of ${counted(total, "significant edge")}.` : "No significant edge.";
    put(id, shown.length && edgeTable(view, shown, [other]),
      (!total || shown.length < total) && html("div", { class: "more" }, moreButton(view, id, edges.length), note));
  }
}

function showEdges(view) {
  const { report, doubtful } = view;
  const [listed, total] = doubtful ? [report.edges, report.totals.edges] : [report.significant, report.totals.significant];
  const search = view.search.trim().toLowerCase();
  const found = listed.filter((edge) => [edge.source, edge.target].some((node) => node.name.toLowerCase().includes(search)));
  const rows = found.slice(0, view.edgeRows);
  const noun = doubtful ? "edge" : "significant edge";
  byId("per-message").hidden = !report.edges.some((edge) => "messages" in edge);
  put("edge-table", rows.length && edgeTable(view, rows, ["source", "target"]));
  put("edge-more", moreButton(view, "edgeRows", found.length), [
    rows.length ? `${whole(rows.length)} of ${counted(found.length, noun)}.` : `No ${noun}${search && " matches"}.`,
    listed.length < total && `This page holds ${whole(listed.length)} of ${whole(total)}; ${view.live ? "/api/edges" : "edges.csv"} has all.`,
  ].filter(Boolean).join(" "));
}

function showForecast(view) {
  const { forecast: { first, horizon }, forecasts, calendar, totals } = view.report;
  // As on the map, one event in a very quiet place is no rise.
  const surprising = forecasts.filter((row) => row.surprise >= SURPRISING && !(view.report.atlas && row.last_observed < 2));
  const busiest = [...forecasts].sort((a, b) => b.expected - a.expected);
  const rows = [...new Set([...surprising, ...busiest])].slice(0, 10);
  const known = (value, format) => (value === null ? "–" : format(value));
  put("forecast-note",
    `Events expected in the next ${calendar.length(horizon).replace(/^1 /, "")} (${calendar.stretch(first, first + horizon)}), beside how the last went. `,
    surprising.length ? "Nodes that were far above their last forecast come first." : "No node was far above its last forecast.",
    rows.length < totals.nodes && ` The table has ${whole(rows.length)} of ${counted(totals.nodes, "node")}, by expected count.`);
  const mark = (row) => (surprising.includes(row) ? [" ", html("span", { class: "tag alarm" }, "surprising")] : []);
  put("forecast-table", table([
    ["Node", "", (row) => [nameButton(view, row.node), ...mark(row)]],
    ["Next: expected", "number", (row) => amount(row.expected)],
    ["90% range", "number", (row) => `${whole(row.low)} to ${whole(row.high)}`],
    ["Last: expected", "number", (row) => known(row.last_expected, amount)],
    ["Last: observed", "number", (row) => known(row.last_observed, whole)],
  ], rows));
}

function showBacktest({ report: { backtest, calendar } }) {
  const { forecast, past_counts: counting, beats_past_counts: beats } = backtest;
  put("backtest-note", html("span", { class: forecast && !beats ? "lost" : undefined }, backtest.finding));
  put("backtest-table", forecast && table([
    ["", "", ([name]) => name],
    ["Log score (lower is better)", "number", ([, scores]) => scores.log_score.toFixed(4)],
    ["Events in the top tenth of nodes", "number", ([, scores]) => percent(scores.top_tenth)],
  ], [["These forecasts", forecast], ["Past counts", counting]]));
  byId("backtest-totals").hidden = backtest.totals.start.length < 2;
  if (!byId("backtest-totals").hidden) drawBacktest(backtest.totals, calendar);
}

function showFit({ report }) {
  const word = { true: "✓ Yes", false: "! Take care", null: "Too early to say" };
  put("verdicts", report.verdicts.map(({ check, ok, text }) => html("li", {},
    html("b", { class: String(ok) }, word[ok]), html("strong", {}, CHECKS[check] ?? check), html("p", {}, text))));
}

function showInput({ report }) {
  const { calendar, totals, season } = report;
  const orNone = (lines) => (lines.length ? lines : ["None."]);
  const unlisted = totals.outages - report.outages.length;
  putList("skipped", orNone(report.skipped.map(([why, rows]) => `${counted(rows, "row")}: ${why}`)));
  putList("outages", orNone([
    ...report.outages.map(([first, stop]) => `${calendar.stretch(first, stop)} (${calendar.length(stop - first)}), treated as missing data`),
    ...(unlisted ? [`and ${counted(unlisted, "shorter outage")}`] : []),
  ]));
  putList("notes", [
    ...report.notes,
    `The model (${report.method}) counts events in ${counted(report.bins, "bin")} of ${calendar.length(1)}, and allows for ` +
      (season === "none" ? "no shared rhythm." : `a shared rhythm that repeats every ${season}.`),
    ...(report.nodes.length < totals.nodes ? [`This page holds ${whole(report.nodes.length)} of ${counted(totals.nodes, "node")}: the top influencers, their partners, and the most surprising.`] : []),
  ]);
}
