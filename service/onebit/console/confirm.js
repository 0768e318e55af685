// Asking before something is deleted.

import { call } from "./api.js";
import { byId, setText } from "./dom.js";
import { dialogForm } from "./forms.js";

let asked;

const open = dialogForm(byId("delete-form"), async () => {
  await call(asked.path, { method: "DELETE", read: "text" });
  asked.onDeleted();
});

export function confirmDeletion({ name, consequence, path, onDeleted }) {
  asked = { path, onDeleted };
  setText(byId("delete-title"), `Delete the ${name}?`);
  setText(byId("delete-consequence"), `${consequence} This cannot be undone.`);
  open();
}
