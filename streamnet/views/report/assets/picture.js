// Nodes and arrows at given positions.

const ruler = document.createElement("canvas").getContext("2d");

// It bends to its own right, so the two directions of a pair stay apart.
function arrow(from, to, thickness, near, title) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = { x: from.x + dx / 2 - dy * 0.12, y: from.y + dy / 2 + dx * 0.12 };
  const reach = Math.hypot(to.x - bend.x, to.y - bend.y) || 1;
  const [ux, uy] = [(to.x - bend.x) / reach, (to.y - bend.y) / reach];
  const head = 5 + 1.3 * thickness;
  const at = (back, aside = 0) => `${to.x - ux * back - uy * aside},${to.y - uy * back + ux * aside}`;
  const base = to.r + 1.5 + head;
  return svg("g", { class: near ? "arrow near" : "arrow" },
    svg("title", {}, title),
    svg("path", { class: "shaft", "stroke-width": thickness, d: `M${from.x},${from.y}Q${bend.x},${bend.y} ${at(base)}` }),
    svg("path", { class: "tip", d: `M${at(to.r + 1.5)}L${at(base, head / 2.2)}L${at(base, -head / 2.2)}Z` }));
}

// The part of each name that tells it from the others: one shared mail domain is left out.
function shortNames(names) {
  const domain = names[0]?.match(/.(@[^@]+)$/)?.[1];
  const shared = domain && names.every((name) => name.length > domain.length && name.endsWith(domain));
  return (name) => clipped(shared ? name.slice(0, -domain.length) : name, 22);
}

// Names for as many of `wanted` as have room, in that order. None covers another, or its node.
// A name goes on the side that is furthest from the node's arrows.
function labels(wanted, where, { points, edges, width, height }) {
  ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
  const short = shortNames(points.map((p) => p.node.name));
  const taken = wanted.map((p) => ({ x: p.x - p.r, y: p.y - p.r, w: 2 * p.r, h: 2 * p.r }));
  const isFree = (a) =>
    a.x >= 2 && a.y >= 2 && a.x + a.w <= width - 2 && a.y + a.h <= height - 2 &&
    !taken.some((b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h);
  return wanted.flatMap(({ node, x, y, r }) => {
    const text = short(node.name);
    const [w, h] = [ruler.measureText(text).width + 4, 16];
    const centred = Math.min(Math.max(x - w / 2, 2), width - w - 2);
    const bearings = edges
      .filter((edge) => edge.source === node || edge.target === node)
      .map((edge) => where.get(edge.source === node ? edge.target : edge.source))
      .map((other) => Math.atan2(other.y - y, other.x - x));
    const spots = [
      [centred, y - r - h - 1, -1], [centred, y + r + 1, 1], [x + r + 2, y - h / 2, 0], [x - r - w - 2, y - h / 2, 2],
    ].map(([left, top, quarters]) => ({
      x: left, y: top, w, h, crowding: largest(bearings.map((bearing) => Math.cos(bearing - (quarters * Math.PI) / 2))),
    }));
    const spot = spots.sort((a, b) => a.crowding - b.crowding).find(isFree);
    if (!spot) return [];
    taken.push(spot);
    return [svg("text", { class: "label", x: spot.x + w / 2, y: spot.y + 12, "text-anchor": "middle" }, text)];
  });
}

// A picture is one stop for Tab. The arrow keys go through its nodes, most influential first.
function dots(points, selected, select) {
  const entry = points.find((p) => p.node === selected) ?? points[0];
  const circles = points.map((point, at) => {
    const { node, x, y, r } = point;
    const keydown = (event) => {
      const move = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
      if (move) circles.at((at + move) % circles.length).focus();
      else if (event.key === "Enter" || event.key === " ") select(node);
      else return;
      event.preventDefault();
    };
    const about = `${node.name}: ${counted(node.events, "event")}${node.rank ? `, influencer number ${node.rank}` : ""}`;
    return svg("circle", {
      class: node.rank ? "dot leader" : "dot", cx: x, cy: y, r, role: "button",
      tabindex: point === entry ? 0 : -1, "aria-pressed": node === selected, "data-key": node.name,
      click: () => select(node), keydown,
    }, svg("title", {}, about));
  });
  return circles;
}

// A scene has points, edges, width and height.
function picture(scene, title, selected, select) {
  const points = [...scene.points].sort((a, b) => a.node.order - b.node.order);
  const where = new Map(points.map((point) => [point.node, point]));
  const isNear = (edge) => edge.source === selected || edge.target === selected;
  const most = largest(scene.edges.map((edge) => edge.events)) || 1;
  const arrows = [...scene.edges].sort((a, b) => isNear(a) - isNear(b)).map((edge) => arrow(
    where.get(edge.source), where.get(edge.target), 0.7 + 3 * Math.sqrt(edge.events / most), isNear(edge),
    `${edge.source.name} → ${edge.target.name}: weight ${weight(edge.weight)}, ${counted(edge.events, "event")}`));
  const named = [...new Set([where.get(selected), ...points])].filter(Boolean);
  return svg("svg", { viewBox: `0 0 ${scene.width} ${scene.height}`, role: "group", "aria-label": title },
    svg("g", { "aria-hidden": true }, arrows),
    dots(points, selected, select),
    svg("g", { "aria-hidden": true }, labels(named, where, scene)));
}
