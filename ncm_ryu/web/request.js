// The form in which the operator enters a request. It shows each error beside its field.

import { byId, fill, html, setText } from "./dom.js";
import { hostsAt } from "./network.js";
import { counted, sentence } from "./format.js";

const FIELDS = ["source", "receivers", "mbps", "rate", "protect", "recovery_ms", "group", "unit_mbps", "mode", "find"];
const FEW_HOSTS = 6;
/** A stream that is taken over is offered this many times its measured rate. */
const TAKEOVER_MARGIN = 1.3;

const isInMbps = () => byId("rate-kind").value === "mbps";

export class RequestForm {
  source = "";
  receivers = new Set();
  #network = null;
  #session = null;
  #onEdit;

  constructor(onEdit, onSubmit) {
    this.#onEdit = onEdit;
    byId("request").addEventListener("submit", (event) => {
      event.preventDefault();
      onSubmit();
    });
    byId("request").addEventListener("input", ({ target }) => {
      if (target.id === "filter") return this.show(this.#network);
      if (target.id === "source") this.#setSource(target.value);
      if (target.name === "receiver") this.#setReceiver(target.value, target.checked);
      this.#edited();
    });
    for (const [id, receives] of [
      ["all", true],
      ["none", false],
    ]) {
      byId(id).addEventListener("click", () => {
        for (const name of this.#listed()) this.#setReceiver(name, receives);
        this.#edited();
      });
    }
  }

  get isOpen() {
    return byId("request-box").open;
  }

  set isOpen(open) {
    byId("request-box").open = open;
  }

  /**
   * Fills the form from a running multicast session's status, or clears it if `session` is null. An automatic session
   * gives a new request for its stream, which names its present members.
   */
  reset(session) {
    const automatic = session?.automatic ? session : null;
    this.#session = automatic ? null : session;
    // A host's name stands for a global address, which would make it another stream.
    this.source = automatic?.source.startsWith("fe80:") ? automatic.source : (session?.source_host ?? "");
    const named = session?.deliveries.filter((each) => automatic || each.named).map((each) => each.receiver);
    // A request cannot mix IPv4 and IPv6 addresses. If it would, it names nobody, and keeps the members as they joined.
    const isOtherFamily = (name) => (automatic.group.includes(":") ? /^[\d.]+$/.test(name) : name.includes("::"));
    this.receivers = new Set(automatic && named.some(isOtherFamily) ? [] : named);
    byId("filter").value = "";
    byId("group").value = automatic?.group ?? "";
    byId("unit_mbps").value = automatic?.unit_mbps ?? "";
    byId("igmp").checked = Boolean(session?.igmp);
    byId("more").open ||= Boolean(automatic);
    const mbps = automatic ? Number((TAKEOVER_MARGIN * automatic.measured_mbps).toPrecision(2)) : session?.mbps;
    byId("rate-kind").value = session && !mbps ? "rate" : "mbps";
    byId("mbps").value = mbps || "";
    byId("rate").value = session?.rate ?? 1;
    byId("protect").checked = Boolean(session?.protect);
    byId("recovery_ms").value = session?.recovery_ms || "";
    byId("mode").value = session?.mode ?? "ncm";
    byId("source").disabled = byId("more").hidden = byId("igmp-label").hidden = Boolean(this.#session);
    this.clearErrors();
  }

  /** A click on the map picks the source if there is none, and else adds or drops a receiver. */
  pick(id) {
    const hosts = hostsAt(this.#network, id);
    if (hosts.length !== 1) {
      const { name } = this.#network.nodes.get(id);
      const problem = hosts.length ? `has ${hosts.length} hosts; pick one of them` : "has no known host; pick a square";
      this.clearErrors();
      setText(byId(this.source ? "receivers-error" : "source-error"), `Switch ${name} ${problem}.`);
      return;
    }
    const [{ name }] = hosts;
    if (!this.source) this.#setSource(name);
    else if (name !== this.source) this.#setReceiver(name, !this.receivers.has(name));
    else if (!this.#session) this.#setSource("");
    this.#edited();
  }

  /** Returns the request's body, or null after showing what is missing or wrong. The controller checks the rest. */
  read() {
    const [rate, typed] = [Number(byId("rate").value), byId("mbps").value.trim().toLowerCase()];
    const mbps = typed === "max" ? typed : Number(typed);
    const [mode, protect] = [byId("mode").value, Number(byId("protect").checked)];
    const recoveryMs = Number(byId("recovery_ms").value);
    const [group, unit] = [byId("group").value.trim(), isInMbps() ? "" : byId("unit_mbps").value.trim()];
    const problem = [
      [!this.source, "source", "Pick a source."],
      [!this.receivers.size && !byId("igmp").checked, "receivers", "Pick at least one receiver."],
      [isInMbps() && mbps !== "max" && !(mbps > 0 && mbps < Infinity), "mbps", "Give a rate, such as 25, or max."],
      [
        !isInMbps() && !(Number.isInteger(rate) && rate >= 1),
        "rate",
        "The rate is a whole number of unit flows, from 1.",
      ],
      [protect && mode !== "ncm", "protect", "Only mode ncm can protect."],
      [!Number.isFinite(recoveryMs), "recovery_ms", "The delay is a number of ms, such as 150."],
      [!Number.isFinite(Number(unit)), "unit_mbps", "The unit flow is a number, such as 2.5."],
    ].find(([wrong]) => wrong);
    if (problem) {
      const [, field, text] = problem;
      this.#showFieldError(field, text);
      return null;
    }
    const change = {
      receivers: [...this.receivers],
      ...(isInMbps() ? { mbps } : { rate }),
      protect,
      recovery_ms: recoveryMs,
    };
    if (this.#session) return change;
    return {
      ...change,
      source: this.source,
      igmp: byId("igmp").checked,
      mode,
      group: group || undefined,
      unit_mbps: unit ? Number(unit) : undefined,
    };
  }

  /** Shows the controller's error at its field. An infeasible request names none, so the likeliest cause is used. */
  showError({ status, field, message }) {
    const rateField = isInMbps() ? "mbps" : byId("rate").value > 1 ? "rate" : "receivers";
    const demanding = byId("protect").checked ? "protect" : rateField;
    const ours = FIELDS.includes(field);
    this.#showFieldError(
      ours ? field : status === 409 ? demanding : "find",
      sentence(field && !ours ? `${field}: ${message}` : message),
    );
  }

  owns(field) {
    return FIELDS.includes(field);
  }

  clearErrors() {
    for (const field of FIELDS) {
      setText(byId(`${field}-error`), "");
      byId(field).removeAttribute("aria-invalid");
    }
  }

  show(network) {
    this.#network = network;
    byId("mbps").hidden = !isInMbps();
    byId("rate").hidden = byId("unit-box").hidden = isInMbps();
    const sources = [...new Set([...network.hosts.keys(), this.source])].filter(Boolean);
    fill(byId("source"), sources, () => [
      html("option", { value: "" }, "Choose a host"),
      ...sources.map((name) => html("option", { value: name }, name)),
    ]);
    if (byId("source").value !== this.source) byId("source").value = this.source;
    byId("receiver-tools").hidden = sources.length <= FEW_HOSTS && !byId("filter").value;
    const rows = this.#listed().map((name) => {
      const host = network.hosts.get(name);
      // The topology never lists a link-local or MAC address, so its absence says nothing.
      const unlisted = !host && name.includes(":");
      return [name, unlisted ? name : host?.up ? host.address : "not attached"];
    });
    fill(byId("receiver-list"), rows, () =>
      rows.map(([name, address]) => {
        const box = html("input", { type: "checkbox", name: "receiver", value: name });
        return html("label", { class: "check" }, box, name, html("small", {}, address === name ? "" : address));
      }),
    );
    for (const box of byId("receiver-list").querySelectorAll("input")) box.checked = this.receivers.has(box.value);
    const hint = this.source
      ? "Click hosts on the map to add or drop receivers, or tick them here."
      : "Click the source on the map, or choose it here.";
    setText(byId("pick-hint"), hint);
    const summary = [
      `${this.source} → ${counted(this.receivers.size, "host")}`,
      isInMbps() ? `${byId("mbps").value}\u00a0Mbit/s` : `rate ${byId("rate").value}`,
      byId("protect").checked && "protected",
      Number(byId("recovery_ms").value) && `recovery ${byId("recovery_ms").value}\u00a0ms`,
    ];
    setText(byId("request-summary"), this.isOpen ? "Request" : `Request: ${summary.filter(Boolean).join(", ")}`);
  }

  /** Returns the names of the possible receivers that match the filter. */
  #listed() {
    const filter = byId("filter").value.trim().toLowerCase();
    const matches = (name) => `${name} ${this.#network.hosts.get(name)?.address ?? ""}`.toLowerCase().includes(filter);
    return [...new Set([...this.#network.hosts.keys(), ...this.receivers])].filter(
      (name) => name !== this.source && matches(name),
    );
  }

  #setSource(name) {
    this.source = name;
    this.receivers.delete(name);
  }

  #setReceiver(name, receives) {
    if (receives) this.receivers.add(name);
    else this.receivers.delete(name);
  }

  #edited() {
    this.clearErrors();
    this.#onEdit();
  }

  #showFieldError(field, text) {
    this.clearErrors();
    this.isOpen = true;
    byId("more").open ||= byId("more").contains(byId(field));
    setText(byId(`${field}-error`), text);
    byId(field).setAttribute("aria-invalid", "true");
    byId(field).focus();
    byId(`${field}-error`).scrollIntoView({ block: "nearest" });
  }
}
