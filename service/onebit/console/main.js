// The entry point: shows the view that the address names, and stops the one before.

import { readAddress } from "./address.js";
import { byId, setText } from "./dom.js";
import { openJobs } from "./jobs.js";
import { askForKeys } from "./key.js";
import { openRecover } from "./recover.js";
import { copy } from "./shell.js";
import { openStreams } from "./streams.js";
import { latestOnly } from "./tasks.js";

const OPENERS = { recover: openRecover, jobs: openJobs, streams: openStreams };
const nextVisit = latestOnly();

function route() {
  const { view, wanted } = readAddress();
  for (const link of document.querySelectorAll("nav a")) {
    const current = link.hash === `#${view}`;
    byId(`${link.hash.slice(1)}-view`).hidden = !current;
    link.ariaCurrent = current ? "page" : null;
    if (current) document.title = `${link.textContent} · onebit`;
  }
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  OPENERS[view](nextVisit(), wanted);
}

for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", () => copy(byId(button.dataset.copy), button));
}

askForKeys(() => {
  for (const notice of document.querySelectorAll("[role=alert]")) setText(notice, "");
  document.querySelector("nav [aria-current]").focus();
  route();
});
addEventListener("hashchange", route);
route();
