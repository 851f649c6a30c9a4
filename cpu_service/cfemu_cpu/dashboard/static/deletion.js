// Asks before a run is deleted.

import { byId, setText } from "./dom.js";

/** Whether the user agreed. */
export async function confirmDeletion(id, label) {
  const dialog = byId("deletion");
  setText(byId("deletion-label"), `${label} (${id})`);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  return dialog.returnValue === "delete";
}
