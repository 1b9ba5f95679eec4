// Asks for the API's token, and keeps it for this tab alone.

import { byId, setText } from "./dom.js";

const KEY = "ncm-token";
const dialog = byId("token-dialog");
const input = byId("token");
let current = stored((storage) => storage.getItem(KEY));
const waiting = [];

export const token = () => current;

/** Asks the operator for a token, and resolves once there is one to try other than `refused`. */
export function askForToken(refused) {
  if (refused !== current) return Promise.resolve();
  if (!dialog.open) {
    showError(refused ? "The controller refused that token." : "");
    dialog.showModal();
  }
  return new Promise((resolve) => waiting.push(resolve));
}

/** Calls `use` on the session storage. If the browser forbids that, the token lasts only until the next reload. */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

function showError(text) {
  setText(byId("token-error"), text);
  input.setAttribute("aria-invalid", Boolean(text));
}

byId("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  if (!/^[!-~]{16,1024}$/.test(input.value.trim())) {
    showError("A token is 16 to 1,024 ASCII characters with no space.");
    return;
  }
  current = input.value.trim();
  stored((storage) => storage.setItem(KEY, current));
  input.value = "";
  byId("forget").hidden = false;
  dialog.close();
  for (const resolve of waiting.splice(0)) resolve();
});

// Nothing works without the token, so Escape does not dismiss the form.
dialog.addEventListener("close", () => waiting.length && !dialog.open && dialog.showModal());

byId("forget").hidden = !current;
byId("forget").addEventListener("click", () => {
  stored((storage) => storage.removeItem(KEY));
  location.reload();
});
