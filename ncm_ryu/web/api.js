// Calls the server's API. URLs are relative, so the web UI also works under a proxy's prefix.

import { html } from "./dom.js";
import { askForToken, token } from "./token.js";

const GET_TIMEOUT_MS = 12_000;
/** How long the browser has to read a file that it saves. */
const DOWNLOAD_MS = 60_000;

/** A failed request. `status` is 0 if no answer came. `field` is the field at fault, if the server named one. */
export class ApiError extends Error {
  constructor(status, message, field = "") {
    super(field && message.startsWith(`${field}: `) ? message.slice(field.length + 2) : message);
    this.status = status;
    this.field = field.split(".")[0];
  }
}

/** Sends a request and returns the JSON answer. `body` is a JSON value or a file, and `signal` can abort the call. */
export async function call(method, path, body, signal) {
  const { status, bytes } = await succeed(method, path, body, signal);
  if (status === 204) return null;
  const answer = parsed(bytes);
  if (!answer) throw new ApiError(status, `the server answered with status ${status}`);
  return answer;
}

/** Posts a request, and has the browser save the answer as a file of this name. */
export async function download(name, path, body) {
  const { bytes } = await succeed("POST", path, body);
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}

/** Returns a successful answer, or throws. On 401 it asks the operator for the token, and tries again. */
async function succeed(method, path, body, signal) {
  for (;;) {
    const sent = token();
    const { status, bytes } = await exchange(method, path, body, sent, signal);
    if (status < 300) return { status, bytes };
    if (status !== 401) {
      const answer = parsed(bytes);
      throw new ApiError(status, answer?.error ?? `the server answered with status ${status}`, answer?.field);
    }
    await askForToken(sent);
  }
}

async function exchange(method, path, body, bearer, signal) {
  try {
    const response = await fetch(path, {
      method,
      body: body instanceof Blob ? body : body && JSON.stringify(body),
      headers: bearer ? { Authorization: `Bearer ${bearer}` } : {},
      redirect: "error",
      signal: signal ?? (method === "GET" ? AbortSignal.timeout(GET_TIMEOUT_MS) : null),
    });
    return { status: response.status, bytes: await response.arrayBuffer() };
  } catch {
    throw new ApiError(0, document.body.dataset.unreachable);
  }
}

function parsed(bytes) {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return null;
  }
}
