// Polls the controller. It asks only for answers that are cheap to give, and rests while the tab is hidden.

import { ApiError, call } from "./api.js";
import { Meter } from "./meter.js";
import { readNetwork } from "./network.js";
import { readRouting } from "./routing.js";

const PAUSE_MS = 500;
const NETWORK_MS = 950;
const LAYOUT_MS = 15_000;
/** A slow answer earns a pause this many times as long, so that a busy controller is left alone. */
const COURTESY = 3;
const LONGEST_PAUSE_MS = 5000;

export class Watcher {
  /** `status` is the watched multicast session with its `routing` and each delivery's `perSecond`, or null. */
  view = { network: null, layout: null, sessions: [], status: null, failure: null };
  #onChange;
  #wanted = null;
  #meters = new Map();
  #networkMs = -Infinity;
  #layoutMs = -Infinity;
  #lastLayout = null;
  #shape = "";
  #round = 0;
  #timer;

  constructor(onChange) {
    this.#onChange = onChange;
    document.addEventListener("visibilitychange", () => document.hidden || this.refresh());
  }

  get wanted() {
    return this.#wanted;
  }

  watch(id) {
    this.#wanted = id;
    return this.refresh();
  }

  /** Look now. Answers that are already under way are dropped, as they may tell of the time before a change. */
  refresh() {
    this.#networkMs = -Infinity;
    return this.#poll();
  }

  async #poll() {
    clearTimeout(this.#timer);
    const round = ++this.#round;
    const startMs = performance.now();
    const view = await this.#look(startMs).catch((error) => {
      if (!(error instanceof ApiError)) reportError(error);
      return { ...this.view, failure: error };
    });
    if (round !== this.#round) return;
    const tookMs = this.view.network ? performance.now() - startMs : 0; // The first look may wait for the token.
    const pauseMs = Math.min(LONGEST_PAUSE_MS, Math.max(PAUSE_MS, COURTESY * tookMs));
    this.#timer = setTimeout(() => document.hidden || this.#poll(), view.failure ? 2 * PAUSE_MS : pauseMs);
    if (view.network !== this.view.network) this.#networkMs = startMs;
    if (!view.failure) this.#wanted = view.status?.id ?? null;
    const earlier = this.view;
    this.view = view;
    this.#onChange(view, earlier);
  }

  async #look(nowMs) {
    let { network, layout, sessions } = this.view;
    let status = await this.#status(this.#wanted);
    // A new plan or state has its cause in the network, and the two are shown together.
    const gist = (each) => `${each?.id} ${each?.state} ${each?.routing.signature}`;
    if (nowMs - this.#networkMs >= NETWORK_MS || gist(status) !== gist(this.view.status)) {
      const [topology, list] = await Promise.all([call("GET", "topology"), call("GET", "sessions")]);
      network = readNetwork(topology, network, nowMs);
      sessions = list.sessions;
      [layout, status] = await Promise.all([this.#layout(topology, nowMs), status ?? this.#status(sessions[0]?.id)]);
    }
    return { network, layout, sessions, status, failure: null };
  }

  /** It is asked for now and then even so, as new coordinates do not show in the topology. */
  async #layout({ switches, links }, nowMs) {
    const wires = links.filter((link) => link.capacity && link.source_port !== null && link.target_port !== null);
    const shape = JSON.stringify([switches.map((each) => each.name), wires.map((link) => [link.source, link.target])]);
    if (shape !== this.#shape || nowMs - this.#layoutMs >= LAYOUT_MS) {
      this.#lastLayout = await call("GET", "layout");
      [this.#shape, this.#layoutMs] = [shape, nowMs];
    }
    return this.#lastLayout;
  }

  async #status(id) {
    const gone = (error) => (error.status === 404 ? null : Promise.reject(error));
    const status = id ? await call("GET", `sessions/${id}/status`).catch(gone) : null;
    if (!status) return null;
    const meters = new Map();
    for (const delivery of status.deliveries) {
      const key = `${id} ${delivery.receiver}`;
      meters.set(key, this.#meters.get(key) ?? new Meter());
      delivery.perSecond = meters.get(key).read(delivery.datagrams_out, performance.now());
    }
    this.#meters = meters;
    return { ...status, routing: readRouting(status.installed, status.served_rate, status.unit_mbps) };
  }
}
