// What the map draws for a scene: Cytoscape's nodes and edges, as plain data.

import { curve } from "./geometry.js";
import { labelOffsets, shortened } from "./labels.js";
import { fontSize } from "./mapstyle.js";
import { nodeId } from "./network.js";
import { linkName, figure, mbps } from "./format.js";

const BUSY_MBPS = 0.05;
/** Pixels between neighbouring switches that leave room to label switches, and links. */
const [ROOM_FOR_SWITCHES, ROOM_FOR_LINKS] = [32, 46];
/** The pixels of a link that one line of text needs, and two, if the link is still to show. */
const LENGTH_FOR_LINES = [50, 72];

/**
 * A scene has a `network`, and may have a `routing`, a `source` and `receivers` (host names), and `live` to show rates.
 * Where there is little room at this `zoom`, only hosts, coding links and failures are labelled.
 */
export function elements(scene, arrangement, zoom) {
  const { network } = scene;
  const { places } = arrangement;
  const nodes = [...network.nodes.values()].filter((node) => places.has(node.id));
  const room = arrangement.spacing * zoom;
  const named = room >= ROOM_FOR_SWITCHES ? nodes : nodes.filter((node) => node.kind === "host" || !node.up);
  const lettered = arrangement.lettered && arrangement.size * zoom >= 17;
  const inside = (node) => lettered && node.kind === "switch";
  const outside = named.filter((node) => !inside(node)).sort((a, b) => a.kind.localeCompare(b.kind));
  const offsets = labelOffsets(outside, arrangement, fontSize(arrangement.size, zoom), room < ROOM_FOR_SWITCHES);
  const flows = new Map();
  for (const flow of scene.routing?.flows ?? []) {
    const link = network.links.get(flow.link);
    if (link) flows.set(link.cable, [...(flows.get(link.cable) ?? []), { ...flow, link }]);
  }
  const parallel = new Map();
  for (const cable of network.cables.values()) {
    const pair = JSON.stringify(cable.ends);
    if (cable.ends.every((end) => places.has(end))) parallel.set(pair, [...(parallel.get(pair) ?? []), cable]);
  }
  const edges = [...parallel].flatMap(([pair, cables]) =>
    cables
      .sort((a, b) => a.id.localeCompare(b.id))
      .flatMap((cable, lane) => {
        const [from, to] = cable.ends.map((end) => places.get(end));
        const middle = (lane - (cables.length - 1) / 2) * arrangement.size * Math.min(0.6, 2 / cables.length);
        const line = (offset) => curve(from, to, arrangement.bends.get(pair), middle + offset);
        const length = (Math.hypot(from.x - to.x, from.y - to.y) - arrangement.size) * zoom;
        const lines = room < ROOM_FOR_LINKS ? 0 : LENGTH_FOR_LINES.filter((needed) => length >= needed).length;
        return cableElements(scene, cable, flows.get(cable.id) ?? [], line, lines, arrangement.size);
      }),
  );
  const offset = (node) => (inside(node) ? { dx: 0, dy: 0 } : offsets.get(node.id));
  return [...nodes.map((node) => nodeElement(scene, node, places.get(node.id), offset(node))), ...edges];
}

function role(scene, host) {
  if (host.kind !== "host") return "";
  return host.name === scene.source ? "source" : scene.receivers?.has(host.name) ? "receiver" : "";
}

function nodeElement(scene, node, { x, y }, offset) {
  const classes = [
    node.kind,
    role(scene, node),
    node.relay && "relay",
    !node.up && "down",
    (offset?.dx || offset?.dy) && "aside",
  ];
  const facts = [
    node.kind === "host" ? `${role(scene, node) || "host"} at ${node.address}` : `switch ${node.dpid}`,
    node.relay && `with relay ${node.relay}`,
    !node.up && (node.kind === "host" ? "not attached" : "disconnected"),
  ];
  return {
    group: "nodes",
    position: { x, y },
    classes: classes.filter(Boolean).join(" "),
    data: { id: node.id, label: offset ? shortened(node.name) : "", dx: 0, dy: 0, ...offset },
    tip: () => [node.name, ...facts].filter(Boolean).join("\n"),
  };
}

/** `lines` is how many lines of text the cable has room for. A coding link is named whatever the room. */
function cableElements(scene, cable, flows, line, lines, size) {
  const [source, target] = cable.ends;
  const arrow = (link) => (nodeId(link.target) === target ? "forward" : "backward");
  const usable = cable.links.filter((link) => link.capacity > 0);
  const rate = (link) => (scene.live && link.carried >= BUSY_MBPS ? mbps(link.carried) : "");
  const tip = () => cableTip(scene, cable, flows);
  const edge = (id, classes, data) => ({ group: "edges", classes, data: { id, source, target, ...data }, tip });

  const busiest = cable.links.reduce((most, link) => (link.carried > most.carried ? link : most), { carried: 0 });
  const label = !cable.up ? "✕" : lines && !flows.length ? rate(busiest) : "";
  const access = !cable.links.length && role(scene, scene.network.nodes.get(source)) && scene.routing;
  const classes = [
    "cable",
    usable.length === 1 && !flows.length && arrow(usable[0]),
    !cable.up && "down",
    access && "used",
  ];
  return [
    edge(cable.id, classes.filter(Boolean).join(" "), { label, ...line(0) }),
    ...flows.map((flow, index) => {
      // The flows of one cable would all write on one spot, and the legend tells them apart.
      const named = flows.length === 1 && scene.routing.streams.size > 1;
      const writes = flow.coding || (index === 0 && !flows.some((other) => other.coding));
      const all = [(flow.coding || named) && flow.stream, rate(flow.link)].filter(Boolean);
      const words = !writes || !(lines || flow.coding) ? [] : lines > 1 ? all : flow.coding ? [all[0]] : all.slice(-1);
      const kinds = ["flow", arrow(flow.link), flow.coding && "coding", !cable.up && "broken"];
      return edge(`${index} on ${cable.id}`, kinds.filter(Boolean).join(" "), {
        label: cable.up ? words.join("\n") : "",
        ...scene.routing.streams.get(flow.stream),
        ...line((index - (flows.length - 1) / 2) * size * 0.22),
      });
    }),
  ];
}

function cableTip(scene, cable, flows) {
  if (!cable.links.length) return `${scene.network.nodes.get(cable.ends[0]).name}'s own link`;
  const describe = (link) => {
    const carried = flows.filter((flow) => flow.link.source === link.source);
    const streams = carried.map((flow) =>
      flow.coding ? `codes ${flow.feeders.join(" and ")} into ${flow.stream}` : `carries ${flow.stream}`,
    );
    const use = `${mbps(link.carried)} of ${figure(link.capacity)} Mbit/s, ${figure(link.reserved)} reserved`;
    const title = [linkName(link), ...streams].join(", ");
    return `${title}\n${cable.up ? use : "down"}\ncost ${figure(link.cost)}, ${figure(link.delay)} ms`;
  };
  const usable = cable.links.filter((link) => link.capacity > 0);
  return (usable.length ? usable : cable.links).map(describe).join("\n\n");
}
