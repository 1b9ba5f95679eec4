// A network that the planning page has opened, with the changes that the user has made to its links.

import { linkName } from "./format.js";
import { byName, linkId, nodeId } from "./network.js";

const idOf = ({ tail, head, key }) => linkId(tail, head, key);

export class Draft {
  /** The server's description of the network as it was read. */
  opened;
  /** The network with the changes, in the form that `readNetwork` returns. */
  network;
  /** Each duplex link's `name`, its `ends` and its one-way `links` as they were read, by id and sorted by name. */
  duplexLinks;
  #nodes;
  #edits = new Map();

  constructor(opened) {
    this.opened = opened;
    const node = (name) => ({ id: nodeId(name), kind: "switch", name, names: [name], address: name, up: true });
    this.#nodes = opened.nodes.map(node).sort(byName);
    const pairs = new Map();
    for (const link of opened.links) {
      const ends = [nodeId(link.tail), nodeId(link.head)].sort();
      const id = JSON.stringify([...ends, link.key]);
      pairs.set(id, { id, ends, links: [...(pairs.get(id)?.links ?? []), link] });
    }
    const named = [...pairs.values()].map((duplex) => ({ ...duplex, name: linksName(duplex.links) }));
    this.duplexLinks = new Map(named.sort(byName).map((duplex) => [duplex.id, duplex]));
    this.#rebuild();
  }

  /** The fields by which a request names this network with its changes. */
  get reference() {
    const edits = [...this.#edits].map(([id, edit]) => ({ link: JSON.parse(id), ...edit }));
    return { network: this.opened.id, edits };
  }

  get isChanged() {
    return this.#edits.size > 0;
  }

  /** Returns what differs from the file on a one-way link: new values, and maybe `removed`. */
  editOf(link) {
    return this.#edits.get(idOf(link)) ?? {};
  }

  /** Returns a one-way link with its present values. */
  present(link) {
    return { removed: false, ...link, ...this.editOf(link) };
  }

  /** Gives these one-way links new values. A value that equals the file's is no longer a change. */
  change(links, values) {
    for (const link of links) {
      const original = { removed: false, ...link };
      const wanted = Object.entries({ ...this.editOf(link), ...values });
      const edit = wanted.filter(([key, value]) => value !== original[key]);
      if (edit.length) this.#edits.set(idOf(link), Object.fromEntries(edit));
      else this.#edits.delete(idOf(link));
    }
    this.#rebuild();
  }

  undo(links) {
    for (const link of links) this.#edits.delete(idOf(link));
    this.#rebuild();
  }

  /** A duplex link that has lost one direction is drawn as one-way, and one that has lost both as down. */
  #rebuild() {
    const [duplexLinks, links] = [new Map(), new Map()];
    for (const { id, ends, links: read } of this.duplexLinks.values()) {
      const all = read.map((link) => this.present(link));
      const kept = all.filter((link) => !link.removed);
      duplexLinks.set(id, { id, ends, links: (kept.length ? kept : all).map(drawn), up: kept.length > 0 });
      for (const link of kept) links.set(idOf(link), { ...drawn(link), duplex: id });
    }
    const [nodes, hosts] = ["id", "name"].map((key) => new Map(this.#nodes.map((node) => [node[key], node])));
    this.network = { nodes, duplexLinks, links, hosts };
  }
}

/** Returns the name of one one-way link, or of a link in both directions. */
export function linksName(links) {
  const [{ tail, head, key }] = links;
  return links.length > 1 ? `${tail} ↔ ${head}${key ? ` #${key}` : ""}` : linkName(drawn(links[0]));
}

/** Returns a link with the fields of GET /topology that the map reads. */
function drawn({ tail, head, key, cost, delay_ms: delay, capacity_mbps: capacity, load_mbps: load, loss }) {
  return { source: tail, target: head, key, cost, delay, capacity, load, loss, measured_loss: null };
}
