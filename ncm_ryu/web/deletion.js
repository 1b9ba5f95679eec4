// Deletes a multicast session, once the operator has confirmed it.

import { call } from "./api.js";
import { byId, setText } from "./dom.js";
import { sentence } from "./format.js";

const dialog = byId("delete-dialog");
const button = byId("really-delete");

/** Opens the confirmation dialog, and calls `onDeleted` once the controller has deleted the session. */
export function offerToDelete({ id, group, automatic }, onDeleted) {
  setText(byId("delete-title"), `${automatic ? "Switch off automatic" : "Delete"} session ${id}, to ${group}?`);
  setText(button, automatic ? "Switch it off" : "Delete it");
  setText(byId("delete-error"), "");
  button.onclick = async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    try {
      await call("DELETE", `sessions/${id}`);
      dialog.close();
      onDeleted();
    } catch (error) {
      setText(byId("delete-error"), sentence(error.message));
    } finally {
      button.ariaDisabled = null;
    }
  };
  dialog.showModal();
}

byId("keep").addEventListener("click", () => dialog.close());
