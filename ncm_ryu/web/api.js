// Calls the controller's API. URLs are relative, so the web UI also works under a proxy's prefix.

import { askForToken, token } from "./token.js";

const GET_TIMEOUT_MS = 12_000;

/** A failed request. `status` is 0 if no answer came. `field` is the field at fault, if the controller named one. */
export class ApiError extends Error {
  constructor(status, message, field = "") {
    super(field && message.startsWith(`${field}: `) ? message.slice(field.length + 2) : message);
    this.status = status;
    this.field = field.split(".")[0];
  }
}

/** Sends a request and returns the JSON answer. On 401 it asks the operator for the token, and tries again. */
export async function call(method, path, body) {
  for (;;) {
    const sent = token();
    const { status, text } = await exchange(method, path, body, sent);
    if (status === 401) {
      await askForToken(sent);
      continue;
    }
    if (status === 204) return null;
    const answer = parsed(text);
    if (status < 300 && answer) return answer;
    throw new ApiError(status, answer?.error ?? `the server answered with status ${status}`, answer?.field);
  }
}

async function exchange(method, path, body, bearer) {
  try {
    const response = await fetch(path, {
      method,
      body: body && JSON.stringify(body),
      headers: bearer ? { Authorization: `Bearer ${bearer}` } : {},
      redirect: "error",
      signal: method === "GET" ? AbortSignal.timeout(GET_TIMEOUT_MS) : null,
    });
    return { status: response.status, text: await response.text() };
  } catch {
    throw new ApiError(0, "the controller does not answer; check that ryu-manager ncm_ryu.app is running");
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
