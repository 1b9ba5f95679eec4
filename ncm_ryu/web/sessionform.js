// The controller's request form, which adds the fields of a multicast session: its group, mode, joins and recovery.

import { byId } from "./dom.js";
import { RequestForm } from "./request.js";
import { setProtection } from "./protection.js";

/** A stream that is taken over is offered this many times its measured rate. */
const TAKEOVER_MARGIN = 1.3;

export class SessionForm extends RequestForm {
  #session = null;

  constructor(onEdit, onSubmit) {
    super(onEdit, onSubmit, "host", ["recovery_ms", "group", "mode"]);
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
    setProtection(session);
    byId("recovery_ms").value = session?.recovery_ms || "";
    byId("mode").value = session?.mode ?? "ncm";
    byId("source").disabled = byId("more").hidden = byId("igmp-label").hidden = Boolean(this.#session);
    this.clearErrors();
  }

  /** Returns the request's body, or null after showing what is missing or wrong. The controller checks the rest. */
  read() {
    const { request, checks } = this.readShared();
    const [mode, igmp] = [byId("mode").value, byId("igmp").checked];
    const recoveryMs = Number(byId("recovery_ms").value);
    const isValid = this.passes([
      [!this.source, "source", "Pick a source."],
      [!this.receivers.size && !igmp, "receivers", "Pick at least one receiver."],
      ...checks,
      [request.protect && mode !== "ncm", "protect", "Only mode ncm can protect."],
      [!Number.isFinite(recoveryMs), "recovery_ms", "The delay is a number of ms, such as 150."],
    ]);
    if (!isValid) return null;
    const { source, unit_mbps, ...change } = { ...request, recovery_ms: recoveryMs };
    if (this.#session) return change;
    return { ...change, source, igmp, mode, group: byId("group").value.trim() || undefined, unit_mbps };
  }

  summary() {
    const recoveryMs = byId("recovery_ms").value;
    return [...super.summary(), Number(recoveryMs) && `recovery ${recoveryMs}\u00a0ms`];
  }
}
