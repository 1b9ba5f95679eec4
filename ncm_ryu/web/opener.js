// Opens a network on the planning page: the command's own, an example, or a file that is chosen or dropped.

import { call } from "./api.js";
import { byId, fill, html, setText } from "./dom.js";
import { counted, figure } from "./format.js";

const MIB = 2 ** 20;

export class Opener {
  #onOpen;
  #mayDiscard;
  #maxBytes = 0;
  /** The file or the example's name that was tried last. */
  #source = null;
  #attempts = 0;

  /** `onOpen` gets the server's description of a network. `mayDiscard` says whether the present one may be left. */
  constructor(onOpen, mayDiscard) {
    [this.#onOpen, this.#mayDiscard] = [onOpen, mayDiscard];
    byId("open").addEventListener("click", () => byId("file").click());
    byId("file").addEventListener("change", ({ target }) => {
      this.#open(target.files[0]);
      target.value = ""; // Choosing the same file again is then a change too.
    });
    byId("example").addEventListener("change", ({ target }) => this.#open(target.value));
    byId("reading").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#open(this.#source);
    });
    addEventListener("dragover", (event) => event.preventDefault());
    addEventListener("drop", (event) => {
      const [file] = event.dataTransfer.files;
      if (file) event.preventDefault();
      this.#open(file);
    });
  }

  /** Opens the network that the command named. */
  async start() {
    // Laying out a large network may take longer than other reads are given.
    const start = await call("GET", "start", undefined, new AbortController().signal);
    this.#maxBytes = start.max_upload_bytes;
    const options = start.examples.map((name) => html("option", {}, name));
    byId("example").replaceChildren(html("option", { value: "" }, "Examples"), ...options);
    byId("directed").checked = start.reading.directed;
    for (const id of ["cost", "decimal", "encoding"]) byId(id).value = start.reading[id] ?? "";
    this.#show(start.network);
  }

  /** Opens a file, or the example with this name. If that fails, the present network stays. */
  async #open(source) {
    const isFile = source instanceof File;
    const goesOn = Boolean(source) && this.#mayDiscard();
    if (isFile || !goesOn) byId("example").value = "";
    if (!goesOn) return;
    const [attempt, name] = [++this.#attempts, isFile ? source.name : source];
    this.#source = source;
    [byId("reread").hidden, byId("reading-hint").hidden] = [false, true];
    setText(byId("open-error"), "");
    setText(byId("network-title"), `Opening ${name}…`);
    try {
      const body = isFile ? await this.#content(source) : undefined;
      const opened = await call("POST", `${isFile ? "files" : "examples"}?${query(name)}`, body);
      if (attempt === this.#attempts) this.#show(opened);
    } catch (error) {
      if (attempt !== this.#attempts) return;
      setText(byId("open-error"), error.message);
      byId("reading-box").open ||= /--(directed|decimal|encoding)/.test(error.message);
    }
    if (attempt === this.#attempts) setText(byId("network-title"), "Network");
  }

  /** Reads the file before it is sent, so that a failure to read it is not taken for a failure of the server. */
  async #content(file) {
    if (file.size > this.#maxBytes) {
      const [size, limit] = [file.size, this.#maxBytes].map((bytes) => figure(Math.ceil((10 * bytes) / MIB) / 10));
      throw new Error(`${file.name} has ${size} MiB, and the page opens up to ${limit} MiB; give it to ncm plan`);
    }
    try {
      return new Blob([await file.arrayBuffer()]);
    } catch {
      throw new Error(`${file.name} cannot be read; it may be a folder, or have changed, so open it again`);
    }
  }

  #show(opened) {
    const { notes } = opened;
    setText(byId("reading-summary"), `How it was read${notes.length ? `: ${counted(notes.length, "note")}` : ""}`);
    fill(byId("notes"), notes, () => notes.map((note) => html("li", {}, `Note: ${note}.`)));
    this.#onOpen(opened);
  }
}

function query(name) {
  const settings = ["cost", "decimal", "encoding"].map((id) => [id, byId(id).value.trim()]);
  const given = settings.filter(([, value]) => value);
  return new URLSearchParams([["name", name], ["directed", byId("directed").checked], ...given]);
}
