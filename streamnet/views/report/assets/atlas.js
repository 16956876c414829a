// A map without tiles: cells, areas or points on an equirectangular grid, coloured by a value.

const METRES_A_DEGREE = 111195;
const SHADES = ["#fbeed3", "#f9d391", "#f5a54e", "#e56a28", "#b8321a", "#6b0f1a"];
// Shades end at these shares of the places: hot spots are few, and areas are rarely many.
const SHARES_OF_MANY = [0.5, 0.75, 0.9, 0.95, 0.99];
const SHARES_OF_FEW = [0.25, 0.5, 0.7, 0.85, 0.95];
const MANY_PLACES = 300;
const NUMBERED = 10; // the highest places carry their rank

// The map's western edge is the far side of the widest empty band, wherever the date line is.
function westernEdge(longitudes) {
  const sorted = [...longitudes].sort((a, b) => a - b);
  const gaps = sorted.map((longitude, at) => longitude - (at ? sorted[at - 1] : sorted.at(-1) - 360));
  return sorted[gaps.indexOf(largest(gaps))];
}

// The largest of 1, 2 or 5 times a power of ten that is at most `limit`.
function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((step) => step * power <= limit) ?? 1);
}

// Each shade, with the values that it stands for: above `from`, and up to `to`.
function shadesFor(values) {
  const sorted = [...values].sort((a, b) => a - b);
  const shares = sorted.length >= MANY_PLACES ? SHARES_OF_MANY : SHARES_OF_FEW;
  const cuts = shares.map((share) => Number(sorted[Math.floor(share * (sorted.length - 1))].toPrecision(2)));
  const ends = [...new Set(cuts)].filter((cut) => cut >= sorted[0] && cut < sorted.at(-1)).concat(sorted.at(-1));
  return ends.map((to, at) => (
    { from: ends[at - 1] ?? null, to, colour: SHADES[ends.length > 1 ? Math.round((at * 5) / (ends.length - 1)) : 2] }));
}

// The places with their outlines, in degrees that run on across the date line.
function atlasOf({ rows, cells, areas, grid, total }, nodes) {
  const west = westernEdge(rows.longitude);
  const corners = ([w, s, e, n]) => [[w, s, e, s, e, n, w, n]];
  const spots = rowsOf(rows).map((spot, at) => {
    const longitude = spot.longitude + (spot.longitude < west ? 360 : 0);
    const rings = (cells ? corners(cells[at]) : areas?.[at] ?? []).map((ring) => {
      const turn = 360 * Math.round((longitude - ring[0]) / 360);
      return turn ? ring.map((value, index) => (index % 2 ? value : value + turn)) : ring;
    });
    return { ...spot, longitude, rings, node: nodes[spot.node], value: spot.expected ?? spot.events };
  });
  const shades = shadesFor(spots.map((spot) => spot.value));
  for (const spot of spots) spot.shade = shades.find((shade) => spot.value <= shade.to);
  return { spots, shades, grid, total, kind: cells ? "cell" : areas ? "area" : "place", ...extentOf(spots) };
}

// A few places far from all others are usually mistakes, and would shrink the rest to a dot.
function extentOf(spots) {
  const usual = (axis) => {
    const sorted = spots.map((spot) => spot[axis]).sort((a, b) => a - b);
    const skipped = Math.floor(sorted.length / 50);
    const [low, high] = [sorted[skipped], sorted.at(-1 - skipped)];
    return (spot) => spot[axis] >= 2 * low - high && spot[axis] <= 2 * high - low;
  };
  const near = spots.filter(usual("longitude")).filter(usual("latitude"));
  const box = [[Infinity, -Infinity], [Infinity, -Infinity]];
  for (const spot of near) {
    for (const ring of [[spot.longitude, spot.latitude], ...spot.rings]) {
      ring.forEach((value, at) => {
        const range = box[at % 2];
        range[0] = Math.min(range[0], value);
        range[1] = Math.max(range[1], value);
      });
    }
  }
  return { box, distant: spots.length - near.length };
}

// From degrees to pixels. `camera` has a zoom and perhaps a centre; without one the whole fits.
function projectionOf({ box: [[west, east], [south, north]] }, width, camera) {
  const squeeze = Math.max(Math.cos(((south + north) * Math.PI) / 360), 0.05);
  const [across, down] = [Math.max((east - west) * squeeze, 2e-3), Math.max(north - south, 2e-3)];
  const fitting = Math.min((width - 60) / across, 660 / down);
  const height = Math.round(Math.max(down * fitting + 70, 320));
  const scale = fitting * camera.zoom; // pixels a degree of latitude
  const [longitude, latitude] = camera.centre ?? [(west + east) / 2, (south + north) / 2];
  return {
    width, height, scale, squeeze, longitude, latitude,
    x: (degrees) => width / 2 + (degrees - longitude) * squeeze * scale,
    y: (degrees) => height / 2 - (degrees - latitude) * scale,
    degrees: (x, y) => [longitude + (x - width / 2) / squeeze / scale, latitude - (y - height / 2) / scale],
  };
}

const circle = (x, y, r) => `M${(x - r).toFixed(1)},${y.toFixed(1)}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0Z`;

function outlineOf(spot, { x, y }, radius) {
  if (!spot.rings.length) return circle(x(spot.longitude), y(spot.latitude), radius);
  const step = (value, at) => (at % 2 ? `,${y(value).toFixed(1)}` : `${at ? "L" : "M"}${x(value).toFixed(1)}`);
  return spot.rings.map((ring) => `${ring.map(step).join("")}Z`).join("");
}

// By the even-odd rule, so a hole is outside.
function contains({ rings }, [x, y]) {
  let inside = false;
  for (const ring of rings) {
    for (let at = 0, last = ring.length - 2; at < ring.length; last = at, at += 2) {
      if (ring[at + 1] > y === ring[last + 1] > y) continue;
      if (x < ring[at] + ((ring[last] - ring[at]) * (y - ring[at + 1])) / (ring[last + 1] - ring[at + 1])) inside = !inside;
    }
  }
  return inside;
}

// The place under a pixel, or else one whose centre is within `reach`.
function spotAt(spots, projection, [x, y], reach) {
  const degrees = projection.degrees(x, y);
  const apart = (spot) => Math.hypot(projection.x(spot.longitude) - x, projection.y(spot.latitude) - y);
  return spots.find((spot) => contains(spot, degrees)) ??
    spots.filter((spot) => apart(spot) <= reach).sort((a, b) => apart(a) - apart(b))[0];
}

function graticule({ width, height, scale, squeeze, longitude, latitude, x, y }) {
  const ticks = (centre, pixels, perDegree) => {
    const [step, reach] = [roundBelow(240 / perDegree), (pixels / 2 - 30) / perDegree];
    const first = Math.ceil((centre - reach) / step);
    return Array.from({ length: Math.floor((centre + reach) / step) - first + 1 }, (_, at) => (first + at) * step);
  };
  const degrees = (value, sides) => `${+Math.abs(value).toFixed(5)}°${sides[+(value < 0)]}`;
  return [
    ...ticks(longitude, width, scale * squeeze).flatMap((east) => [
      svg("path", { class: "grid", d: `M${x(east)},0V${height}` }),
      svg("text", { class: "degrees", x: x(east), y: 13, "text-anchor": "middle" }, degrees(east - 360 * Math.round(east / 360), "EW")),
    ]),
    ...ticks(latitude, height, scale).filter((north) => Math.abs(north) <= 90).flatMap((north) => [
      svg("path", { class: "grid", d: `M0,${y(north)}H${width}` }),
      svg("text", { class: "degrees", x: 4, y: y(north) - 3 }, degrees(north, "NS")),
    ]),
  ];
}

const distance = (metres) => (metres >= 1000 ? `${digits(metres / 1000, 3)} km` : `${digits(metres, 3)} m`);

function scaleAndNorth({ width, height, scale }) {
  const metres = roundBelow((Math.min(width / 3, 180) / scale) * METRES_A_DEGREE);
  return [
    svg("path", { class: "scale", d: `M14,${height - 16}v5h${(metres / METRES_A_DEGREE) * scale}v-5` }),
    svg("text", { class: "distance", x: 20, y: height - 16 }, distance(metres)),
    svg("path", { class: "north", d: `M${width - 24},38l7,22l-7,-6l-7,6Z` }),
    svg("text", { x: width - 24, y: 34, "text-anchor": "middle" }, "N"),
  ];
}

// Rings around the rises, arrows for the edges, and the ranks of the highest places that have room.
function marks({ spots }, projection, edges, chosen) {
  const at = (spot) => ({ x: projection.x(spot.longitude), y: projection.y(spot.latitude), r: 2 });
  const ofNode = new Map(spots.filter((spot) => spot.node).map((spot) => [spot.node, spot]));
  const most = largest(edges.map((edge) => edge.events)) || 1;
  const arrows = edges.filter((edge) => ofNode.has(edge.source) && ofNode.has(edge.target)).map((edge) => arrow(
    at(ofNode.get(edge.source)), at(ofNode.get(edge.target)), 0.7 + 2 * Math.sqrt(edge.events / most),
    [edge.source, edge.target].includes(chosen?.node), `${edge.source.name} → ${edge.target.name}`));
  const rises = spots.filter((spot) => spot.rising).map(at).map(({ x, y }) => svg("circle", { class: "rise", cx: x, cy: y, r: 9 }));
  const taken = [];
  for (const spot of spots.slice(0, NUMBERED)) {
    const { x, y } = at(spot);
    if (taken.every((other) => Math.hypot(other.x - x, other.y - y) > 15)) taken.push({ x, y, rank: spot.rank });
  }
  return [...arrows, ...rises, ...taken.map(({ x, y, rank }) => svg("text", { class: "ranked", x: x + 5, y: y - 5 }, rank))];
}

// `on` hears of a place that is hovered over or picked, and of a new centre or a zoom.
function drawAtlas(atlas, projection, edges, chosen, on) {
  const { width, height } = projection;
  const radius = Math.round(Math.min(Math.max(180 / Math.sqrt(atlas.spots.length), 3), 9));
  const outline = (spot) => (spot ? outlineOf(spot, projection, radius) : "");
  const [west] = atlas.spots[0].rings[0] ?? [];
  const isFine = atlas.kind === "cell" && 2 * (projection.x(atlas.spots[0].longitude) - projection.x(west)) < 8;
  const fills = atlas.shades.map((shade) => svg("path", {
    class: `places ${atlas.kind}`, fill: shade.colour, stroke: isFine ? shade.colour : undefined,
    d: atlas.spots.filter((spot) => spot.shade === shade).map(outline).join(""),
  }));
  const hovered = svg("path", { class: "hovered" });
  const moving = svg("g", {}, graticule(projection), fills, marks(atlas, projection, edges, chosen),
    svg("path", { class: "picked", d: outline(chosen) }), hovered);

  let drag = null;
  const pixel = ({ clientX, clientY }) => {
    const frame = map.getBoundingClientRect();
    return [((clientX - frame.left) * width) / frame.width, ((clientY - frame.top) * height) / frame.height];
  };
  const under = (event) => spotAt(atlas.spots, projection, pixel(event), radius + 2);
  const shift = (event) => pixel(event).map((value, axis) => value - drag[axis]);
  const map = svg("svg", {
    viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "A map of the places. The table beside it lists the highest.",
    pointerdown(event) {
      drag = pixel(event);
      map.setPointerCapture(event.pointerId);
    },
    pointermove(event) {
      if (drag) return moving.setAttribute("transform", `translate(${shift(event)})`);
      const spot = under(event);
      hovered.setAttribute("d", outline(spot));
      on.hover(spot);
    },
    pointerup(event) {
      if (!drag) return;
      const [dx, dy] = shift(event);
      drag = null;
      if (Math.hypot(dx, dy) > 4) on.pan(projection.degrees(width / 2 - dx, height / 2 - dy));
      else on.pick(under(event));
    },
    pointercancel() {
      drag = null;
      moving.removeAttribute("transform");
    },
    pointerleave() {
      hovered.removeAttribute("d");
      on.hover(null);
    },
  }, moving, scaleAndNorth(projection));
  return map;
}
