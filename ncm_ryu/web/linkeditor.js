// The form that changes or removes a link on the planning page, and the list of the changes so far.

import { byId, fill, html, setText } from "./dom.js";
import { linksName } from "./draft.js";

const MAX_AMOUNT = 1e15;
const PHRASES = {
  cost: (value) => `cost ${value}`,
  delay_ms: (value) => `${value} ms`,
  capacity_mbps: (value) => `${value} Mbit/s`,
  load_mbps: (value) => `load ${value} Mbit/s`,
};
const inputs = [...byId("link-values").elements];

export class LinkEditor {
  /** The id of the duplex link in the form, or "". */
  selected = "";
  #draft;
  #onChange;
  #onSelect;

  /** `onChange` is called after the draft has changed, and `onSelect` after another link was selected. */
  constructor(onChange, onSelect) {
    [this.#onChange, this.#onSelect] = [onChange, onSelect];
    byId("link").addEventListener("change", ({ target }) => this.select(target.value));
    byId("direction").addEventListener("change", () => this.#showValues());
    byId("link-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#apply();
    });
    byId("link-remove").addEventListener("click", () => {
      this.#draft.change(this.#links(), { removed: !this.#isRemoved() });
      this.#changed();
    });
    byId("undo-all").addEventListener("click", () => this.#undo(this.#draft.opened.links));
  }

  open(draft) {
    this.#draft = draft;
    const options = [...draft.duplexLinks.values()].map(({ id, name }) => html("option", { value: id }, name));
    byId("link").replaceChildren(html("option", { value: "" }, "Click a link, or choose it here"), ...options);
    this.#showEdits();
    this.select("");
  }

  select(id) {
    this.selected = byId("link").value = id;
    byId("link-form").hidden = !id;
    if (id) {
      const { links } = this.#draft.duplexLinks.get(id);
      const oneWay = links.map((link, index) => html("option", { value: index }, `only ${linksName([link])}`));
      byId("direction").replaceChildren(html("option", { value: "" }, "both directions"), ...oneWay);
      byId("direction").hidden = links.length === 1;
      this.#showValues();
      byId("link-form").scrollIntoView({ block: "nearest" });
    }
    this.#onSelect();
  }

  /** Returns the one-way links that the form is about. */
  #links() {
    const [{ links }, { value }] = [this.#draft.duplexLinks.get(this.selected), byId("direction")];
    return value ? [links[value]] : links;
  }

  #isRemoved() {
    return this.#links().every((link) => this.#draft.editOf(link).removed);
  }

  /** A value in which the two directions differ is left empty, and then stays as it is. */
  #showValues() {
    for (const input of inputs) {
      const values = [...new Set(this.#links().map((link) => this.#draft.present(link)[input.name]))];
      const short = values.map((value) => Number(value.toPrecision(6)));
      input.value = input.defaultValue = values.length === 1 ? short[0] : "";
      input.placeholder = short.join(" and ");
      input.removeAttribute("aria-invalid");
    }
    byId("link-values").disabled = byId("link-apply").disabled = this.#isRemoved();
    setText(byId("link-remove"), this.#isRemoved() ? "Put it back" : "Remove");
    byId("link-remove").classList.toggle("danger", !this.#isRemoved());
    setText(byId("link-error"), "");
  }

  #apply() {
    const typed = inputs.filter((input) => input.value.trim() && input.value !== input.defaultValue);
    const wrong = typed.find(({ value }) => !(Number(value) >= 0 && Number(value) <= MAX_AMOUNT));
    for (const input of inputs) input.setAttribute("aria-invalid", input === wrong);
    if (wrong) {
      setText(byId("link-error"), `${wrong.labels[0].textContent}: give a number from 0 to 1e15, such as 2.5.`);
      wrong.focus();
      return;
    }
    this.#draft.change(this.#links(), Object.fromEntries(typed.map(({ name, value }) => [name, Number(value)])));
    this.#changed();
  }

  #undo(links) {
    this.#draft.undo(links);
    byId("link").focus();
    this.#changed();
  }

  #changed() {
    if (this.selected) this.#showValues();
    this.#showEdits();
    this.#onChange();
  }

  /** Lists the changes, with one row for both directions of a link if they changed alike. */
  #showEdits() {
    const words = (link) => {
      const edit = this.#draft.editOf(link);
      const changed = Object.keys(PHRASES).filter((key) => key in edit);
      return edit.removed ? "removed" : changed.map((key) => PHRASES[key](edit[key])).join(", ");
    };
    const rows = [...this.#draft.duplexLinks.values()]
      .flatMap(({ links }) => (words(links[0]) === words(links.at(-1)) ? [links] : links.map((link) => [link])))
      .filter(([link]) => words(link))
      .map((links) => ({ links, text: `${linksName(links)}: ${words(links[0])}` }));
    fill(byId("edits"), rows, () =>
      rows.map(({ links, text }) => {
        const button = html("button", { type: "button", "aria-label": `Undo ${text}` }, "Undo");
        button.addEventListener("click", () => this.#undo(links));
        return html("li", { class: "row" }, text, button);
      }),
    );
    byId("edit-tools").hidden = !rows.length;
  }
}
