// The reader's choices, and keeping a live page fresh.

const REFRESH_MS = 5000;
const SECTIONS = [
  ["map", showMap, (report) => report.atlas],
  ["spread", showSpread, (report) => report.spread],
  ["knox", showKnox, (report) => report.knox],
  ["influencers", showInfluencers, (report) => report.leaders.length],
  ["changes", showChanges, (report) => report.changes],
  ["network", showNetwork, (report) => report.active.length],
  ["node", showNode, (report) => report.nodes.length],
  ["edges", showEdges, (report) => report.totals.edges],
  ["forecast", showForecast, (report) => report.forecasts.length],
  ["backtest", showBacktest, (report) => report.backtest],
  ["fit", showFit, (report) => report.verdicts.length],
  ["input", showInput, () => true],
];

function rowsOf(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, at) => Object.fromEntries(entries.map(([name, values]) => [name, values[at]])));
}

function reportOf(data) {
  const nodes = rowsOf(data.nodes).map((node, order) => ({ ...node, order }));
  const edges = rowsOf(data.edges).map((edge) => ({ ...edge, source: nodes[edge.source], target: nodes[edge.target] }));
  return {
    ...data, nodes, edges,
    calendar: calendarOf(data),
    leaders: nodes.filter((node) => node.rank),
    atlas: data.map && atlasOf(data.map, nodes),
    significant: edges.filter((edge) => edge.significant),
    active: edges.filter((edge) => edge.significant && edge.active),
    forecasts: data.forecast ? rowsOf(data.forecast.rows).map((row) => ({ ...row, node: nodes[row.node] })) : [],
  };
}

const view = {
  live: Boolean(document.documentElement.dataset.version),
  report: null,
  selected: null,
  picked: null, // the name that the reader chose, which outlasts a refresh
  spot: null, // the same for a place on the map
  camera: WHOLE_MAP,
  detail: innerWidth < 600 ? 25 : 60,
  search: "",
  doubtful: false,
  leaderRows: 10,
  edgeRows: 15,
  changeRows: 10,
  drivers: 6,
  driven: 6,

  change(choices, only) {
    Object.assign(view, choices);
    keepingFocus(() => {
      for (const [id, show] of SECTIONS) if (!byId(id).hidden && (!only || id === only)) show(view);
    });
  },
  select: (node) => view.change({ selected: node, picked: node.name }),
  visit(node) {
    view.select(node);
    byId("node").scrollIntoView();
    byId("node").querySelector("h2").focus({ preventScroll: true });
  },
};

function load(data) {
  const report = (view.report = reportOf(data));
  for (const [id, , isNeeded] of SECTIONS) byId(id).hidden = !isNeeded(report);
  const link = ([id]) => html("a", { href: `#${id}`, "data-key": id }, byId(id).querySelector("h2").textContent);
  keepingFocus(() => put("contents", SECTIONS.filter(([id]) => !byId(id).hidden).map(link)));

  // Options are changed in place, so that a refresh does not close an open list.
  const { compare } = new Intl.Collator("en", { numeric: true });
  const pick = byId("pick");
  [...report.nodes].sort((a, b) => compare(a.name, b.name)).forEach((node, at) => {
    const option = pick.options[at] ?? pick.appendChild(new Option());
    if (option.textContent !== node.name) option.textContent = node.name;
    option.value = node.order;
  });
  pick.length = report.nodes.length;
  showHeader(view);
  view.change({ selected: report.nodes.find((node) => node.name === view.picked) ?? report.nodes[0] });
}

async function refresh(version) {
  let trouble = null;
  try {
    if (!document.hidden) {
      // Built from parts, because fetch refuses an address that holds a password.
      const address = new URL("api/report", location.origin + location.pathname);
      const answer = await fetch(address, { headers: { "If-None-Match": version }, signal: AbortSignal.timeout(60e3) });
      if (answer.ok) {
        load(await answer.json());
        version = answer.headers.get("ETag") ?? version;
      } else if (answer.status !== 304) trouble = `the service answers ${answer.status}`;
    }
  } catch {
    trouble = "the service does not answer";
  }
  showLiveness(trouble);
  setTimeout(refresh, REFRESH_MS, version);
}

function showLiveness(trouble) {
  const text = trouble ? `● Out of date: ${trouble}` : "● Live";
  byId("live").classList.toggle("lost", Boolean(trouble));
  if (byId("live").textContent !== text) put("live", text);
}

byId("detail").value = view.detail;
byId("detail").addEventListener("change", ({ target }) => view.change({ detail: Number(target.value) }, "network"));
byId("pick").addEventListener("change", ({ target }) => view.select(view.report.nodes[target.value]));
byId("search").addEventListener("input", ({ target }) => view.change({ search: target.value }, "edges"));
byId("doubtful").addEventListener("change", ({ target }) => view.change({ doubtful: target.checked }, "edges"));
load(JSON.parse(byId("data").textContent));

let [drawnWidth, resizing] = [document.body.clientWidth, 0];
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    if (document.body.clientWidth !== drawnWidth) view.change({});
    drawnWidth = document.body.clientWidth;
  }, 100);
});
if (view.live) {
  showLiveness(null);
  setTimeout(refresh, REFRESH_MS, document.documentElement.dataset.version);
}
