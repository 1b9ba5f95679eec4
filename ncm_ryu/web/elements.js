// Turns a scene (the network and the plan to show on it) into Cytoscape's nodes and edges, as plain data.

import { curve } from "./geometry.js";
import { labelOffsets, shortened } from "./labels.js";
import { fontSize } from "./mapstyle.js";
import { nodeId } from "./network.js";
import { linkName, figure, lossDetails, mbps, percent } from "./format.js";

const BUSY_MBPS = 0.05;
const NOTABLE_LOSS = 0.001;

/** The spacing of neighbouring switches, in pixels, from which switches are labelled, and from which links are. */
const [ROOM_FOR_SWITCHES, ROOM_FOR_LINKS] = [32, 46];

/** The length in pixels that a link needs to stay visible under a label of one line, of two, and so on. */
const LENGTH_FOR_LINES = [50, 72, 80, 100];

/**
 * Returns the elements to draw. A scene has a `network`, and may have a `routing`, a `source` and `receivers` (host
 * names), the id of a `selected` duplex link, and `live` to show rates. Where there is little room at this `zoom`, only
 * hosts, the ends of the request, coding links and failures are labelled.
 */
export function elements(scene, arrangement, zoom) {
  return [...nodeElements(scene, arrangement, zoom), ...edgeElements(scene, arrangement, zoom)];
}

function nodeElements(scene, arrangement, zoom) {
  const { places } = arrangement;
  const nodes = [...scene.network.nodes.values()].filter((node) => places.has(node.id));
  const room = arrangement.spacing * zoom;
  const isProminent = (node) => node.kind === "host" || Boolean(role(scene, node));
  const named = room >= ROOM_FOR_SWITCHES ? nodes : nodes.filter((node) => isProminent(node) || !node.up);
  const namesInside = arrangement.namesInside && arrangement.size * zoom >= 17;
  const inside = (node) => namesInside && node.kind === "switch" && !isProminent(node);
  const outside = named.filter((node) => !inside(node)).sort((a, b) => isProminent(b) - isProminent(a));
  const offsets = labelOffsets(outside, arrangement, fontSize(arrangement.size, zoom), room < ROOM_FOR_SWITCHES);
  const offset = (node) => (inside(node) ? { dx: 0, dy: 0 } : offsets.get(node.id));
  return nodes.map((node) => nodeElement(scene, node, places.get(node.id), offset(node)));
}

/** Returns the edges of all duplex links. Parallel links between two nodes are spread out side by side. */
function edgeElements(scene, arrangement, zoom) {
  const { network } = scene;
  const { places } = arrangement;
  const room = arrangement.spacing * zoom;
  const flows = new Map();
  for (const flow of scene.routing?.flows ?? []) {
    const link = network.links.get(flow.link);
    if (link) flows.set(link.duplex, [...(flows.get(link.duplex) ?? []), { ...flow, link }]);
  }
  const parallel = new Map();
  for (const duplex of network.duplexLinks.values()) {
    const pair = JSON.stringify(duplex.ends);
    if (duplex.ends.every((end) => places.has(end))) parallel.set(pair, [...(parallel.get(pair) ?? []), duplex]);
  }
  return [...parallel].flatMap(([pair, duplexLinks]) =>
    duplexLinks
      .sort((a, b) => a.id.localeCompare(b.id))
      .flatMap((duplex, index) => {
        const [from, to] = duplex.ends.map((end) => places.get(end));
        const count = duplexLinks.length;
        const middle = (index - (count - 1) / 2) * arrangement.size * Math.min(0.6, 2 / count);
        const line = (offset) => curve(from, to, arrangement.bends.get(pair), middle + offset);
        const length = (Math.hypot(from.x - to.x, from.y - to.y) - arrangement.size) * zoom;
        const lines = room < ROOM_FOR_LINKS ? 0 : LENGTH_FOR_LINES.filter((needed) => length >= needed).length;
        return duplexElements(scene, duplex, flows.get(duplex.id) ?? [], line, lines, arrangement.size);
      }),
  );
}

function role(scene, host) {
  if (!host.names) return "";
  if (host.names.includes(scene.source)) return "source";
  return host.names.some((name) => scene.receivers?.has(name)) ? "receiver" : "";
}

function nodeElement(scene, node, { x, y }, offset) {
  const classes = [
    node.kind,
    role(scene, node),
    node.relay && "relay",
    !node.up && "down",
    (offset?.dx || offset?.dy) && "aside",
  ];
  const details = [
    node.kind === "host" ? `${role(scene, node) || "host"} at ${node.address}` : role(scene, node),
    node.dpid && `switch ${node.dpid}`,
    node.relay && `with relay ${node.relay}`,
    !node.up && (node.kind === "host" ? "not attached" : "disconnected"),
  ];
  return {
    group: "nodes",
    position: { x, y },
    classes: classes.filter(Boolean).join(" "),
    data: { id: node.id, label: offset ? shortened(node.name) : "", dx: 0, dy: 0, ...offset },
    tip: () => [node.name, ...details].filter(Boolean).join("\n"),
  };
}

/** Returns an edge for a duplex link, and one for each flow on it. Its label has room for `lines` lines. */
function duplexElements(scene, duplex, flows, line, lines, size) {
  const [source, target] = duplex.ends;
  const arrow = (link) => (nodeId(link.target) === target ? "forward" : "backward");
  const usable = duplex.links.filter((link) => link.capacity > 0);
  const rate = (link) => rateLabel(scene, link, flows);
  const tip = () => duplexTip(scene, duplex, flows);
  const edge = (id, classes, data) => ({
    group: "edges",
    classes,
    data: { id, source, target, duplex: duplex.id, ...data },
    tip,
  });

  const busiest = duplex.links.reduce((most, link) => (link.carried > most.carried ? link : most), { carried: 0 });
  const loss = lossLines(duplex);
  const withLoss = (words) => [...words, ...loss].slice(0, Math.max(words.length, lines)).join("\n");
  const label = !duplex.up ? "✕" : lines && !flows.length ? withLoss([rate(busiest)].filter(Boolean)) : "";
  const labelled = flows.find((flow) => flow.coding) ?? flows[0];
  const access = !duplex.links.length && role(scene, scene.network.nodes.get(source)) && scene.routing;
  const classes = [
    "duplex",
    usable.length === 1 && !flows.length && arrow(usable[0]),
    !duplex.up && "down",
    duplex.up && loss.length && "lossy",
    access && "used",
    duplex.id === scene.selected && "selected",
  ];
  return [
    edge(duplex.id, classes.filter(Boolean).join(" "), { label, ...line(0) }),
    ...flows.map((flow, index) => {
      const label =
        duplex.up && flow === labelled ? withLoss(flowLabel(scene, flow, flows, rate(flow.link), lines)) : "";
      const kinds = ["flow", arrow(flow.link), flow.coding && "coding", label && "labelled", !duplex.up && "broken"];
      return edge(`${index} on ${duplex.id}`, kinds.filter(Boolean).join(" "), {
        label,
        ...scene.routing.streams.get(flow.stream),
        ...line((index - (flows.length - 1) / 2) * size * Math.min(0.22, 1 / flows.length)),
      });
    }),
  ];
}

/** Returns the Mbit/s that these flows reserve in the direction of `link`. */
const plannedMbps = (link, flows) =>
  flows.reduce((sum, flow) => sum + (flow.link.source === link.source ? flow.mbps : 0), 0);

/** Returns a link's measured Mbit/s. A routing in Mbit/s takes another amount of each link, so that is given too. */
function rateLabel(scene, link, flows) {
  const carried = scene.live && link.carried >= BUSY_MBPS ? mbps(link.carried) : "";
  if (!flows.length || !scene.routing.inMbps) return carried;
  const planned = mbps(plannedMbps(link, flows));
  return carried ? `${carried} of ${planned}` : `${planned} planned`;
}

/** Returns the label's lines on the direction that loses more, by its measured loss or else its configured one. */
function lossLines(duplex) {
  const loss = (link) => link.measured_loss ?? link.loss;
  // A direction that was measured says more than one that was only configured.
  const measured = duplex.links.filter((link) => link.measured_loss !== null);
  const [worst] = (measured.length ? measured : duplex.links).toSorted((a, b) => loss(b) - loss(a));
  if (!worst || loss(worst) < NOTABLE_LOSS) return [];
  return [`${percent(loss(worst))} loss`, ...(worst.repaired ? [`${figure(worst.repaired)} repaired`] : [])];
}

/**
 * Returns the lines of a flow's label. The labels of all `flows` on one link would overlap, so only the first coded
 * flow, or else the first of all, gets one. A coded flow is named even where there is no room.
 */
function flowLabel(scene, flow, flows, rate, lines) {
  if (flow.coding) return lines > 1 ? [flow.stream, rate].filter(Boolean) : [flow.stream];
  if (!lines) return [];
  const named = flows.length === 1 && scene.routing.streams.size > 1;
  return [named && flow.stream, rate].filter(Boolean).slice(-lines);
}

/** Returns the tooltip of a duplex link, with a paragraph for each direction. */
function duplexTip(scene, duplex, flows) {
  if (!duplex.links.length) return `${scene.network.nodes.get(duplex.ends[0]).name}'s own link`;
  const describe = (link) => {
    const carried = flows.filter((flow) => flow.link.source === link.source);
    const streams = carried.map((flow) =>
      flow.coding ? `codes ${flow.feeders.join(" and ")} into ${flow.stream}` : `carries ${flow.stream}`,
    );
    const use =
      link.carried === undefined
        ? `${figure(Math.max(0, link.capacity - link.load))} of ${figure(link.capacity)} Mbit/s free`
        : `${mbps(link.carried)} of ${figure(link.capacity)} Mbit/s, ${figure(link.reserved)} reserved`;
    const title = [linkName(link), ...streams].join(", ");
    const figures = `cost ${figure(link.cost)}, ${figure(link.delay)} ms`;
    const planned =
      carried.length && scene.routing.inMbps ? [`${figure(plannedMbps(link, flows))} Mbit/s planned`] : [];
    return [title, ...planned, duplex.up ? use : "down", figures, ...lossDetails(link)].join("\n");
  };
  const usable = duplex.links.filter((link) => link.capacity > 0);
  return (usable.length ? usable : duplex.links).map(describe).join("\n\n");
}
