// Turns the answer of GET /topology into nodes, directed links, and duplex links, which join both directions.

const REMEMBER_MS = 300_000;
const COLLATOR = new Intl.Collator("en", { numeric: true });

export const nodeId = (name) => `node ${name}`;
export const linkId = (tail, head, key) => JSON.stringify([tail, head, key]);
export const byName = (a, b) => COLLATOR.compare(a.name, b.name);

/**
 * Returns `nodes` and `duplexLinks` by id, `hosts` by name, and `links` by `linkId`. The controller forgets a host that
 * is cut off, so the hosts in `earlier` and their links are kept for a while, marked as down.
 */
export function readNetwork(topology, earlier, nowMs) {
  const relays = new Map(topology.relays.map((relay) => [relay.node, relay.name]));
  const nodes = new Map();
  const duplexLinks = new Map();
  const links = new Map();

  for (const { name, dpid, connected } of topology.switches) {
    nodes.set(nodeId(name), { id: nodeId(name), kind: "switch", name, dpid, up: connected, relay: relays.get(name) });
  }
  for (const { name, address, node, port } of topology.hosts) {
    // A host with a relay is itself a node in plans. A plain host, which has none, is represented by its switch.
    const plain = port !== null;
    const id = plain ? `host ${name}` : nodeId(node);
    const relay = plain ? undefined : relays.get(node);
    // A host is listed once for each address. A node keeps the entry with its own name, and answers to all of them.
    const other = nodes.get(id);
    const names = [...(other?.names ?? []), name];
    const entry = other && name !== node ? other : { name, address };
    nodes.set(id, { ...entry, id, kind: "host", names, node, plain, up: true, relay, seenMs: nowMs });
    if (plain) {
      const access = { id: `to ${id}`, ends: [id, nodeId(node)], links: [], up: true, seenMs: nowMs };
      duplexLinks.set(access.id, access);
    }
  }
  for (const link of topology.links) {
    const ends = [
      [nodeId(link.source), link.source_port],
      [nodeId(link.target), link.target_port],
    ].sort();
    const id = JSON.stringify(ends);
    const seenMs = ends.some(([, port]) => port === null) ? nowMs : undefined;
    if (!duplexLinks.has(id)) {
      duplexLinks.set(id, { id, ends: ends.map(([node]) => node), links: [], up: true, seenMs });
    }
    const duplex = duplexLinks.get(id);
    duplex.links.push(link);
    duplex.up &&= link.up;
    links.set(linkId(link.source, link.target, link.key), { ...link, duplex: id });
  }

  const hostsNow = [...nodes.values()].filter((node) => node.kind === "host");
  const addresses = new Set(hostsNow.map((host) => host.address));
  const recent = (item) => nowMs - item.seenMs < REMEMBER_MS;
  for (const [id, node] of earlier?.nodes ?? []) {
    if (recent(node) && !nodes.has(id) && !addresses.has(node.address)) nodes.set(id, { ...node, up: false });
  }
  for (const [id, duplex] of earlier?.duplexLinks ?? []) {
    if (recent(duplex) && !duplexLinks.has(id)) duplexLinks.set(id, { ...duplex, up: false });
  }
  for (const [id, duplex] of duplexLinks) if (!duplex.ends.every((end) => nodes.has(end))) duplexLinks.delete(id);

  const hosts = [...nodes.values()].filter((node) => node.kind === "host").sort(byName);
  return { nodes, duplexLinks, links, hosts: new Map(hosts.map((host) => [host.name, host])) };
}

/**
 * Returns the hosts that a click on this node selects: the node itself if it has `names` that a request can use, or
 * else the hosts attached to the switch.
 */
export function hostsAt(network, id) {
  const near = [...network.duplexLinks.values()].filter(({ ends }) => ends.includes(id)).flatMap(({ ends }) => ends);
  const ids = network.nodes.get(id).names ? [id] : [...new Set(near)];
  return ids.map((each) => network.nodes.get(each)).filter((node) => node.names);
}

/** Returns a fingerprint of the usable links and relays. A search's result is outdated once this changes. */
export function usableParts(network) {
  const links = [...network.links].filter(([, link]) => link.up);
  const relays = [...network.nodes.values()].filter((node) => node.up && node.relay).map((node) => node.id);
  return JSON.stringify([links.map(([id, link]) => [id, link.cost, link.delay, link.capacity]).sort(), relays.sort()]);
}
