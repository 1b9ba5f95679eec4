// Fits the controller's layout into a box of pixels, and puts each host beside its switch.

import { nodeId } from "./network.js";

const LONGEST_STEP = 190;

/** How far the layout's aspect ratio may be distorted to fill the box. */
const STRETCH = 1.5;
const HOSTS_IN_A_RING = 7;
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/** Returns the width over the height of the box that suits the layout best. */
export function naturalAspect(layout) {
  const spots = Object.values(layout.places);
  return layout.aspect ?? spots.length / new Set(spots.map(([, y]) => y)).size ** 2;
}

/**
 * Returns the position of every node and bend in a box of that size. In the result, `size` is a switch's diameter, and
 * `namesInside` says that every switch's name is short enough to be written inside it. Symbols keep their size while
 * the layout stretches, so that a small box stays legible. A switch's position depends only on the layout and the box.
 */
export function arrange(network, layout, width, height) {
  const spots = Object.entries(layout.places);
  const rough = scaler(layout, width - 100, height - 100, width, height);
  const spacing = usualSpacing(spots.map(([, spot]) => rough(spot)));
  const namesInside = spots.every(([name]) => [...name].length <= 3);
  const size = namesInside ? clamp(0.38 * spacing, 5, 28) : clamp(0.3 * spacing, 5, 20);
  const reach = Math.max(1.9 * size, 18);
  const margin = reach + size / 2 + 6;
  const scale = scaler(layout, width - 2 * margin, height - 2 * margin - 40, width, height);

  const places = new Map(spots.map(([name, spot]) => [nodeId(name), scale(spot)]));
  const bends = new Map();
  for (const { source, target, points } of layout.bends) {
    const [ends, scaled] = [[nodeId(source), nodeId(target)], points.map(scale)];
    bends.set(JSON.stringify(ends), scaled);
    bends.set(JSON.stringify(ends.toReversed()), scaled.toReversed());
  }
  placeHosts(network, places, bends, reach);
  return { places, bends, size, spacing, namesInside, width, height };
}

/** Returns a function that maps the layout's coordinates, from 0 to 1, to pixels around the middle of the box. */
function scaler(layout, roomX, roomY, width, height) {
  const most = LONGEST_STEP * Math.max(1, Object.keys(layout.places).length / 2);
  let [spanX, spanY] = [clamp(roomX, 40, most), clamp(roomY, 40, most)];
  if (layout.aspect) {
    [spanX, spanY] = [
      Math.min(spanX, STRETCH * spanY * layout.aspect),
      Math.min(spanY, (STRETCH * spanX) / layout.aspect),
    ];
  }
  return ([x, y]) => ({ x: width / 2 + (x - 0.5) * spanX, y: height / 2 + (y - 0.5) * spanY });
}

/** Returns the lower quartile of the distances from a point to its nearest neighbour, over a sample of the points. */
function usualSpacing(points) {
  const sample = points.filter((_, index) => index % Math.ceil(points.length / 200) === 0);
  const nearest = (point) =>
    points.reduce((d, other) => (other === point ? d : Math.min(d, distance(point, other))), 999);
  return sample.map(nearest).sort((a, b) => a - b)[Math.floor(sample.length / 4)] ?? 999;
}

/**
 * Adds the hosts to `places`, spread over the widest angle between their switch's links. Each place also gets `free`,
 * the direction with the most room for a label.
 */
function placeHosts(network, places, bends, reach) {
  const angles = new Map([...places.keys()].map((id) => [id, []]));
  const homes = new Map();
  for (const { ends } of network.duplexLinks.values()) {
    for (const [near, far] of [ends, ends.toReversed()]) {
      if (!places.has(near)) continue;
      const towards = bends.get(JSON.stringify([near, far]))?.[0] ?? places.get(far);
      const from = places.get(near);
      if (towards) angles.get(near).push(Math.atan2(towards.y - from.y, towards.x - from.x));
      else if (!homes.has(far) || near < homes.get(far)) homes.set(far, near);
    }
  }
  const hosts = [...network.hosts.values()].filter((host) => homes.has(host.id));
  for (const home of new Set(homes.values())) {
    const own = hosts.filter((host) => homes.get(host.id) === home);
    const { start, width } = widestGap(angles.get(home));
    own.forEach((host, index) => {
      const ring = Math.floor(index / HOSTS_IN_A_RING);
      const inRing = Math.min(HOSTS_IN_A_RING, own.length - ring * HOSTS_IN_A_RING);
      const angle = start + (width * ((index % HOSTS_IN_A_RING) + 1)) / (inRing + 1);
      const [radius, centre] = [reach * (1 + 0.6 * ring), places.get(home)];
      const [x, y] = [centre.x + radius * Math.cos(angle), centre.y + radius * Math.sin(angle)];
      places.set(host.id, { x, y, free: angle });
      angles.get(home).push(Math.atan2(Math.sin(angle), Math.cos(angle)));
    });
  }
  for (const [id, taken] of angles) {
    const { start, width } = widestGap(taken);
    places.get(id).free = start + width / 2;
  }
}

/** Returns the `start` and `width` of the widest arc that contains none of the angles. */
function widestGap(angles) {
  const sorted = angles.length ? angles.toSorted((a, b) => a - b) : [-Math.PI / 2];
  const gaps = sorted.map((start, index) => ({ start, width: (sorted[index + 1] ?? sorted[0] + 2 * Math.PI) - start }));
  return gaps.reduce((widest, gap) => (gap.width > widest.width + 1e-9 ? gap : widest));
}

/** Returns Cytoscape's control points for a line from `from` to `to` through `bends`, moved `offset` to the side. */
export function curve(from, to, bends, offset) {
  const length = distance(from, to) || 1;
  const [alongX, alongY] = [(to.x - from.x) / length, (to.y - from.y) / length];
  const points = bends?.length ? bends : [{ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 }];
  const aside = points.length > 1 ? offset : 2 * offset; // A curve goes half way to a lone control point.
  return {
    weights: points.map(({ x, y }) => ((x - from.x) * alongX + (y - from.y) * alongY) / length),
    distances: points.map(({ x, y }) => (y - from.y) * alongX - (x - from.x) * alongY + aside),
  };
}
