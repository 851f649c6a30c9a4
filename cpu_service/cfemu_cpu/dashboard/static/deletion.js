// Deletes a run, once the user has confirmed it.

import { remove, runPath } from "./api.js";
import { byId, setText } from "./dom.js";

/** Whether the run was deleted. `onConfirmed` comes first, so that nothing asks for the run once it is gone. */
export async function confirmDeletion(id, label, onConfirmed) {
  const dialog = byId("deletion");
  setText(byId("deletion-label"), `${label} (${id})`);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  if (dialog.returnValue !== "delete") return false;
  onConfirmed();
  await remove(runPath(id));
  return true;
}
