// Asking for an API key.

import { Problem, call, hasKey, service, setKey } from "./api.js";
import { byId } from "./dom.js";
import { attempt } from "./tasks.js";

export function askForKeys(onAccepted) {
  const form = byId("key-form");
  const forget = byId("key-forget");
  const input = form.elements.key;
  forget.hidden = !hasKey();

  service.addEventListener("unauthorized", () => {
    form.hidden = false;
    // A refresh can get here at any time, and must not interrupt typing.
    if (document.activeElement === document.body) input.focus();
  });

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(form.querySelector(".notice"), async () => {
      const key = input.value.trim();
      if (!/^[ -~]+$/.test(key)) {
        throw new Problem("A key has only plain ASCII characters. Check what you pasted.");
      }
      await call("/v1/matrices", { query: { limit: 1 }, key });
      setKey(key);
      form.reset();
      form.hidden = true;
      forget.hidden = false;
      onAccepted();
    });
  });

  forget.addEventListener("click", () => {
    setKey(null);
    // What the key has loaded goes with it.
    location.reload();
  });
}
