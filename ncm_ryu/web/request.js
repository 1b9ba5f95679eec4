// The form in which the user enters a request's ends and rate. It shows each error beside its field.

import { byId, fill, html, setText } from "./dom.js";
import { hostsAt } from "./network.js";
import { counted, sentence } from "./format.js";
import { followProtection, readProtection } from "./protection.js";

const FIELDS = ["source", "receivers", "mbps", "rate", "protect", "unit_mbps", "find"];
const FEW_HOSTS = 6;

const isInMbps = () => byId("rate-kind").value === "mbps";

export class RequestForm {
  source = "";
  receivers = new Set();
  focusesErrors = true;
  #network = null;
  #onEdit;
  #noun;
  #fields;

  /** `noun` is what the ends of a request are called, and `fields` are the ids of a subclass's own inputs. */
  constructor(onEdit, onSubmit, noun, fields = []) {
    [this.#onEdit, this.#noun, this.#fields] = [onEdit, noun, [...FIELDS, ...fields]];
    byId("request").addEventListener("submit", (event) => {
      event.preventDefault();
      onSubmit();
    });
    byId("request").addEventListener("input", ({ target }) => {
      if (target.id === "filter") return this.show(this.#network);
      if (target.id === "source") this.#setSource(target.value);
      followProtection(target);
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
    else if (!byId("source").disabled) this.#setSource("");
    this.#edited();
  }

  /**
   * Returns the `request` with the fields of this class, and `checks` of the form [is wrong, field, message]. An empty
   * rate in unit flows is left out of the request.
   */
  readShared() {
    const [rate, typed] = [byId("rate").value, byId("mbps").value.trim().toLowerCase()];
    const mbps = typed === "max" ? typed : Number(typed);
    const unit = isInMbps() ? "" : byId("unit_mbps").value.trim();
    const request = {
      source: this.source,
      receivers: [...this.receivers],
      ...(isInMbps() ? { mbps } : { rate: rate ? Number(rate) : undefined }),
      ...readProtection(),
      unit_mbps: unit ? Number(unit) : undefined,
    };
    const isWhole = rate ? Number.isInteger(request.rate) && request.rate >= 1 : byId("rate").validity.valid;
    const checks = [
      [isInMbps() && mbps !== "max" && !(mbps > 0 && mbps < Infinity), "mbps", "Give a rate, such as 25, or max."],
      [!isInMbps() && !isWhole, "rate", "The rate is a whole number of unit flows, from 1."],
      [!Number.isFinite(Number(unit)), "unit_mbps", "The unit flow is a number, such as 2.5."],
    ];
    return { request, checks };
  }

  /** Shows the first of the `checks` that is wrong, and returns whether none is. */
  passes(checks) {
    const [, field, text] = checks.find(([wrong]) => wrong) ?? [];
    if (field) this.#showFieldError(field, text);
    return !field;
  }

  /** Returns the phrases that sum up the request while the form is closed. */
  summary() {
    const rate = byId("rate").value;
    return [
      `${this.source} → ${counted(this.receivers.size, this.#noun)}`,
      isInMbps() ? `${byId("mbps").value}\u00a0Mbit/s` : rate ? `rate ${rate}` : "best rate",
      byId("protect").checked && "protected",
    ];
  }

  /** Shows the server's error at its field. An infeasible request names none, so the likeliest cause is used. */
  showError({ status, field, message }) {
    const rateField = isInMbps() ? "mbps" : byId("rate").value > 1 ? "rate" : "receivers";
    const demanding = byId("protect").checked ? "protect" : rateField;
    const ours = this.owns(field);
    this.#showFieldError(
      ours ? field : status === 409 ? demanding : "find",
      sentence(field && !ours ? `${field}: ${message}` : message),
    );
  }

  owns(field) {
    return this.#fields.includes(field);
  }

  clearErrors() {
    for (const field of this.#fields) {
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
      html("option", { value: "" }, `Choose a ${this.#noun}`),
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
    const release = byId("source").disabled ? ", or tick them here" : ", and the source to drop it";
    const hint = this.source
      ? `Click ${this.#noun}s on the map to add or drop receivers${release}.`
      : "Click the source on the map, or choose it here.";
    setText(byId("pick-hint"), hint);
    const summary = this.summary().filter(Boolean).join(", ");
    setText(byId("request-summary"), this.isOpen ? "Request" : `Request: ${summary}`);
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
    byId(field).closest("details").open = true;
    setText(byId(`${field}-error`), text);
    byId(field).setAttribute("aria-invalid", "true");
    if (!this.focusesErrors) return;
    byId(field).focus();
    byId(`${field}-error`).scrollIntoView({ block: "nearest" });
  }
}
